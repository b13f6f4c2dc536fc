//! How well the images of a cycle explain a cine scan.
//!
//! Each pixel has noise along its signal and across it, which is that of the magnitude and that of the phase. Outside the
//! lumen it also has an unknown signal that is the same in all frames: the tissue's texture, or a vein. That is integrated
//! out, so the wall is placed by what changes over the cycle, and by the texture only as far as that is smooth.

use super::scanner::FrameImage;
use crate::geometry::Lattice;
use crate::inverse::options::options;
use crate::linear::vector::quantile;
use nalgebra::{Complex, Matrix2, Vector2};

options! {
    /// The levels of the noise, which follow the residual. Signals are over the blood's, or the peak speed.
    const NOISE: SignalNoiseOptions = {
        /// The error of the first guess, which stands for the noise until there is a residual.
        first: f64 = 0.1,
        /// The error of the fine lattice, below which a clean scan cannot be fitted.
        least: f64 = 2e-3,
        /// The samples that the usual level counts as, beside one frame's own or one pixel's own.
        frame_prior: f64 = 20.0,
        pixel_prior: f64 = 8.0,
        /// The degrees of freedom of Student's distribution of the texture. Its tails hold a vein, or the lung's edge.
        texture_freedom: f64 = 4.0,
        /// Residuals beyond this many standard deviations count linearly.
        outlier: f64 = 2.5,
        /// A pixel shows the blood's noise if it holds this share of fluid.
        core: f64 = 0.7,
    }
}

/// The median square of the difference of two real, and of two complex, standard normal numbers.
const MEDIAN_CHANGE: [f64; 2] = [0.910, 2.773];

/// What kind of data the frames are.
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum SignalKind {
    /// Velocities, as imaginary parts.
    Velocity,
    /// The magnitude and the phase.
    Complex,
}

pub struct SignalLikelihood {
    /// The data of each frame at the scanner's pixels; NaN where there are none.
    pub data: Vec<Vec<Complex<f64>>>,
    kind: SignalKind,
    /// For each frame and pixel, from an error of the signal to standard deviations.
    pub weights: Vec<Vec<Matrix2<f64>>>,
    /// For each pixel, the standard deviation of its steady signal, and that signal's covariance given all frames.
    pub steady: Vec<(f64, Matrix2<f64>)>,
}

/// The variances of the noise.
struct Variances {
    /// Along the signal and across it, for each frame and pixel.
    changing: Vec<Vec<[f64; 2]>>,
    /// Of each pixel's steady signal.
    steady: Vec<f64>,
}

fn mean(values: impl Iterator<Item = f64>) -> f64 {
    let (sum, count) =
        values.filter(|value| !value.is_nan()).fold((0.0, 0.0), |(sum, count), value| (sum + value, count + 1.0));
    sum / f64::max(count, 1.0)
}

impl SignalLikelihood {
    /// With noise that is wide enough for the first guess, whose images these are.
    pub fn new(data: Vec<Vec<Complex<f64>>>, kind: SignalKind, images: &[FrameImage]) -> Self {
        let mut likelihood = Self { data, kind, weights: Vec::new(), steady: Vec::new() };
        let (variance, pixels) = (likelihood.tissue_variance(images) + NOISE.first.powi(2), images[0].signal.len());
        let steady = (0..pixels)
            .map(|pixel| (NOISE.first * (1.0 - mean(images.iter().map(|image| image.fraction[pixel])))).powi(2));
        likelihood
            .set(Variances { changing: vec![vec![[variance; 2]; pixels]; images.len()], steady: steady.collect() });
        likelihood
    }

    /// The turn that makes a datum real. Its residual's real part is then that of the magnitude.
    fn turn(&self, frame: usize, pixel: usize) -> Complex<f64> {
        Complex::from_polar(1.0, if self.kind == SignalKind::Velocity { 0.0 } else { -self.data[frame][pixel].arg() })
    }

    /// The noise's variance outside the lumen, from the changes between frames.
    fn tissue_variance(&self, images: &[FrameImage]) -> f64 {
        let changes = self.data.windows(2).zip(images).flat_map(|(pair, image)| {
            let outside = (0..image.fraction.len()).filter(|&pixel| image.fraction[pixel] < 0.01);
            outside.map(|pixel| (pair[1][pixel] - pair[0][pixel]).norm_sqr()).filter(|square| *square > 0.0)
        });

        quantile(changes.collect(), 0.5).unwrap_or(0.0) / MEDIAN_CHANGE[usize::from(self.kind == SignalKind::Complex)]
    }

    /// The correlation of that noise between `pixels` that are `stride` apart. The residual in a small lumen understates it,
    /// since the fit takes up its smooth part.
    fn tissue_correlation(&self, images: &[FrameImage], pixels: &[usize], stride: usize) -> f64 {
        let (mut sums, mut differences) = (Vec::new(), Vec::new());
        for (pair, image) in self.data.windows(2).zip(images) {
            let change = |pixel: usize| {
                Some(pair[1][pixel] - pair[0][pixel]).filter(|own| image.fraction[pixel] < 0.01 && own.norm_sqr() > 0.0)
            };
            let neighbours =
                |pixel: usize| change(pixel).zip(change(pixels.binary_search(&(pixels[pixel] + stride)).ok()?));
            for (own, next) in (0..pixels.len()).filter_map(neighbours) {
                sums.push((own + next).norm_sqr());
                differences.push((own - next).norm_sqr());
            }
        }
        // Medians, so that a neighbour that pulses has little say.
        quantile(sums, 0.5)
            .zip(quantile(differences, 0.5))
            .map_or(0.0, |(sum, difference)| (sum - difference) / (sum + difference))
    }

    /// The noise of the phase in the lumen, in radians, as the changes of the tissue around it show that. Unlike an estimate
    /// from neighbouring pixels, this holds for noise that a filter has smoothed.
    pub fn phase_noise(&self, images: &[FrameImage]) -> f64 {
        let each = |kept: fn(f64) -> bool| {
            (1..images.len()).flat_map(move |frame| {
                (0..self.steady.len())
                    .filter(move |&pixel| kept(images[frame].fraction[pixel]))
                    .map(move |pixel| (frame, pixel))
            })
        };
        let change = |(frame, pixel): (usize, usize)| {
            let [before, now] = [frame - 1, frame].map(|frame| self.data[frame][pixel]);
            ((now - before) * Complex::from_polar(1.0, -(now + before).arg())).im.powi(2)
        };
        let variance = quantile(each(|share| share < 0.01).map(change).filter(|square| *square > 0.0).collect(), 0.5)
            .unwrap_or(0.0)
            / MEDIAN_CHANGE[0];
        (variance
            * mean(
                each(|share| share > NOISE.core)
                    .map(|(frame, pixel)| images[frame].signal[pixel].norm_sqr().max(0.01).recip()),
            ))
        .sqrt()
    }

    fn set(&mut self, Variances { changing, steady }: Variances) {
        let weight = |frame: usize, pixel: usize| {
            let ([along, across], turn) = (changing[frame][pixel], self.turn(frame, pixel));
            let along = if self.kind == SignalKind::Velocity { 0.0 } else { along.powf(-0.5) };
            let weight =
                Matrix2::new(along * turn.re, -along * turn.im, turn.im / across.sqrt(), turn.re / across.sqrt());
            if self.data[frame][pixel].is_nan() { Matrix2::zeros() } else { weight }
        };
        let weights: Vec<Vec<_>> =
            (0..changing.len()).map(|frame| (0..steady.len()).map(|pixel| weight(frame, pixel)).collect()).collect();
        let of_pixel = |(pixel, variance): (usize, f64)| {
            // In a velocity image, tissue is at rest: a steady signal beside the wall is the wall's own evidence.
            let variance = if self.kind == SignalKind::Velocity { 0.0 } else { variance } + 1e-12;
            let precision: Matrix2<f64> = weights.iter().map(|own| own[pixel].tr_mul(&own[pixel])).sum();
            (variance.sqrt(), (precision + Matrix2::identity() / variance).try_inverse().unwrap_or_default())
        };
        self.steady = steady.iter().copied().enumerate().map(of_pixel).collect();
        self.weights = weights;
    }

    /// Sets the noise from the residual of `images`, which lie at the `pixels` of `lattice`. The fit has taken up
    /// `fitted` degrees of freedom of the velocity, and the phase's noise is known to be `least` or more.
    pub fn match_residual(
        &mut self,
        images: &[FrameImage],
        (lattice, pixels): (&Lattice, &[usize]),
        fitted: f64,
        least: f64,
    ) {
        self.set(self.variances(images, (lattice, pixels), fitted, least));
    }

    fn variances(
        &self,
        images: &[FrameImage],
        (lattice, pixels): (&Lattice, &[usize]),
        fitted: f64,
        least: f64,
    ) -> Variances {
        let (frames, count, is_complex) = (images.len(), pixels.len(), self.kind != SignalKind::Velocity);
        let share = |frame: usize, pixel: usize| images[frame].fraction[pixel].clamp(0.0, 1.0);
        let residual = |frame: usize, pixel: usize| images[frame].signal[pixel] - self.data[frame][pixel];
        let solid = Vec::from_iter((0..count).map(|pixel| 1.0 - mean((0..frames).map(|frame| share(frame, pixel)))));
        let steady = Vec::from_iter((0..count).map(|pixel| {
            let part = |of: fn(Complex<f64>) -> f64| mean((0..frames).map(|frame| of(residual(frame, pixel))));
            Complex::new(part(|own| own.re), part(|own| own.im)) * f64::from(is_complex)
        }));
        let changing = |frame: usize, pixel: usize| {
            let own = (residual(frame, pixel) - steady[pixel] * solid[pixel]) * self.turn(frame, pixel);
            [own.re, own.im]
        };
        let core = |frame: usize| {
            (0..count).filter(move |&pixel| share(frame, pixel) > NOISE.core && !self.data[frame][pixel].is_nan())
        };
        let samples: f64 = (0..frames).map(|frame| core(frame).count() as f64).sum();
        let tissue = self.tissue_variance(images);
        // The blood's noise differs between frames: turbulence and ghosts come with the pulse.
        let blood =
            [(0, 1.0, NOISE.least), (1, (1.0 - fitted / samples).max(0.5), least.max(NOISE.least).max(tissue.sqrt()))]
                .map(|(part, left, least)| {
                    let squares = |frame: usize| core(frame).map(move |pixel| changing(frame, pixel)[part].powi(2));
                    let usual = mean((0..frames).flat_map(squares));
                    let own = |frame: usize| {
                        let sum: f64 = squares(frame).map(|square| square.min(9.0 * usual)).sum();
                        ((sum + NOISE.frame_prior * usual) / (core(frame).count() as f64 + NOISE.frame_prior) / left)
                            .max(least * least)
                    };
                    Vec::from_iter((0..frames).map(own))
                });
        let usual = blood.each_ref().map(|own| mean(own.iter().copied()));
        let tissue = tissue.max(if is_complex { usual[0].min(usual[1]) } else { usual[1] });
        // A neighbour that pulses is noise, in the pixels that this lumen never reaches.
        let outside = Vec::from_iter((0..count).map(|pixel| {
            let own = mean((0..frames).map(|frame| changing(frame, pixel).iter().map(|own| own * own).sum()))
                / (1.0 + f64::from(is_complex));
            let never = (0..frames).map(|frame| 1.0 - share(frame, pixel)).fold(1.0, f64::min);
            tissue + never * never * (own - tissue).max(0.0) * frames as f64 / (frames as f64 + NOISE.pixel_prior)
        }));
        // Zero-filling and filters correlate the noise, which then averages out less over the lumen.
        let along = |axis: usize| {
            let products = |frame: usize| {
                let next = move |pixel: usize| {
                    pixels
                        .binary_search(&(pixels[pixel] + lattice.stride(axis)))
                        .ok()
                        .filter(|&other| share(frame, other) > NOISE.core)
                };
                let variance = blood[1][frame];
                core(frame).filter_map(move |pixel| {
                    Some(changing(frame, pixel)[1] * changing(frame, next(pixel)?)[1] / variance)
                })
            };
            1.0 + 2.0
                * mean((0..frames).flat_map(products))
                    .max(self.tissue_correlation(images, pixels, lattice.stride(axis)))
                    .clamp(0.0, 1.0)
        };
        let correlation = along(0) * along(1);
        let variance = |frame: usize, pixel: usize| {
            [0, 1].map(|part| {
                let variance = correlation
                    * (share(frame, pixel) * blood[part][frame] + (1.0 - share(frame, pixel)) * outside[pixel]);
                variance * (changing(frame, pixel)[part].abs() / (NOISE.outlier * variance.sqrt())).max(1.0)
            })
        };
        let squares = (0..count).filter(|&pixel| solid[pixel] > NOISE.core).map(|pixel| steady[pixel].norm_sqr());
        let (texture, freedom) = (
            (quantile(squares.collect(), 0.5).unwrap_or(0.0) / (MEDIAN_CHANGE[1] / 2.0)).max(tissue / frames as f64),
            NOISE.texture_freedom,
        );
        Variances {
            changing: (0..frames).map(|frame| (0..count).map(|pixel| variance(frame, pixel)).collect()).collect(),
            steady: (0..count)
                .map(|pixel| solid[pixel].powi(2) * (freedom * texture + steady[pixel].norm_sqr()) / (freedom + 2.0))
                .collect(),
        }
    }

    /// Takes out of some standardised `errors` what a steady signal in each pixel can explain. They hold a pair for each
    /// pixel of each frame, and then a pair for each steady signal. The map is an orthogonal projection.
    pub fn project(&self, errors: &mut [f64]) {
        let (count, frames, pairs) = (self.steady.len(), self.weights.len(), errors.as_chunks_mut::<2>().0);
        for (pixel, (deviation, covariance)) in self.steady.iter().enumerate() {
            let weight =
                |frame: usize| self.weights.get(frame).map_or(Matrix2::identity() / *deviation, |own| own[pixel]);
            let pull: Vector2<f64> =
                (0..=frames).map(|frame| weight(frame).tr_mul(&Vector2::from(pairs[frame * count + pixel]))).sum();
            for frame in 0..=frames {
                let pair = &mut pairs[frame * count + pixel];
                *pair = (Vector2::from(*pair) - weight(frame) * covariance * pull).into();
            }
        }
    }

    /// The residual in standard deviations. Half its square is the negative log-likelihood.
    pub fn residual(&self, images: &[FrameImage]) -> Vec<f64> {
        let of_frame = |frame: usize| {
            let errors = images[frame]
                .signal
                .iter()
                .zip(&self.data[frame])
                .map(|(signal, datum)| if datum.is_nan() { 0.0.into() } else { signal - datum });
            errors
                .zip(&self.weights[frame])
                .flat_map(|(error, weight)| <[f64; 2]>::from(weight * Vector2::new(error.re, error.im)))
        };
        let mut residual: Vec<f64> =
            (0..images.len()).flat_map(of_frame).chain(vec![0.0; 2 * self.steady.len()]).collect();
        self.project(&mut residual);
        residual
    }
}
