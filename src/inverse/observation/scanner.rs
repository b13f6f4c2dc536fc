//! What a scanner shows of one frame of a polar lumen.
//!
//! The complex signal is `T + K ∗ φ (M exp(iπu/VENC) − T)`. Here `T` is the tissue's signal, `φ` the lumen, `M` the blood's
//! brightness and `K` the point spread. That holds partial volumes, wraps, dephasing within a pixel, and the magnitude's
//! evidence on the wall. A plain velocity image is the mean of `φu` over each pixel, and is given as the imaginary part.

use crate::geometry::Lattice;
use crate::inverse::parameters::{
    BRIGHTNESS, OFFSET, POINT_SPREAD, PolarWall, ProfileBasis, Ray, SATURATION, SHAPE, TISSUE, VELOCITY,
};
use crate::linear::Vec3;
use crate::linear::dense::{add_product, product};
use crate::linear::vector::dot;
use faer::{Mat, MatRef};
use nalgebra::Complex;
use std::array::from_fn;
use std::f64::consts::{PI, TAU};

type Signal = Complex<f64>;

/// The speed below which `|u|` is rounded off, over the peak speed.
const STILL: f64 = 0.02;

/// The phase-contrast part of a scanner.
#[derive(Clone, Copy)]
pub struct Encoding {
    /// The phase of a velocity of one.
    pub phase: f64,
    /// The circle around which the tissue's signal is linear in the angle, between this many knots.
    pub ring: PolarWall,
    pub knots: usize,
}

impl Encoding {
    /// The two knots around `position` with their weights, and the weight of the mean of all. That takes over towards
    /// the centre, where the angle jumps.
    fn tissue_weights(&self, position: Vec3) -> ([(usize, f64); 2], f64) {
        let offset = position - self.ring.centre();
        let (along, outer) = (
            (offset.y.atan2(offset.x) / TAU + 1.0) * self.knots as f64,
            (2.0 * offset.norm() / self.ring.radius() - 0.5).clamp(0.0, 1.0),
        );
        let knot = |step: usize| (along as usize + step) % self.knots;
        (
            [(knot(0), outer * (1.0 - along.fract())), (knot(1), outer * along.fract())],
            (1.0 - outer) / self.knots as f64,
        )
    }

    fn tissue(&self, frame: &[f64], sum: Signal, position: Vec3) -> Signal {
        let (near, of_all) = self.tissue_weights(position);
        near.iter()
            .map(|&(knot, weight)| weight * Complex::new(frame[TISSUE + 2 * knot], frame[TISSUE + 2 * knot + 1]))
            .sum::<Signal>()
            + of_all * sum
    }

    fn add_tissue_weights(&self, position: Vec3, factor: f64, row: &mut [f64]) {
        let (near, of_all) = self.tissue_weights(position);
        row.iter_mut().for_each(|entry| *entry += factor * of_all);
        near.iter().for_each(|&(knot, weight)| row[knot] += factor * weight);
    }
}

/// Some pixels of an image, and the finer lattice on which their signal is added up.
#[derive(Clone)]
pub struct Scanner {
    image: Lattice,
    /// The pixels that are modelled, ascending.
    pub pixels: Vec<usize>,
    /// The first pixel of the box that holds them.
    first: [usize; 2],
    /// The samples along each side of a pixel.
    fineness: usize,
    /// Along each axis, from the samples to the box's pixels: a box, a sinc, and the changes that the point
    /// spread may make to the sinc.
    kernels: [[Mat<f64>; 6]; 2],
    /// `None` for a plain velocity image.
    pub encoding: Option<Encoding>,
}

/// One frame at a scanner's pixels.
pub struct FrameImage {
    pub signal: Vec<Signal>,
    /// The share of fluid in each.
    pub fraction: Vec<f64>,
    /// The derivative by the frame's description, if it was asked for. Each pixel has a real and an imaginary row.
    pub jacobian: Mat<f64>,
}

/// The samples of one row of the fine lattice that hold fluid: their columns, and some numbers for each.
struct SampleRow {
    columns: Vec<usize>,
    values: Vec<f64>,
}

impl Scanner {
    /// For a lumen of about this `radius`. A small one needs more samples in each pixel.
    pub fn new(image: Lattice, pixels: Vec<usize>, radius: f64, encoding: Option<Encoding>) -> Self {
        let along = |a: usize| pixels.iter().map(move |&pixel| image.coordinates(pixel)[a]);
        let (first, fineness) = (
            from_fn(|a| along(a).min().unwrap_or(0)),
            (24.0 / radius).ceil().clamp(if radius < 14.0 { 4.0 } else { 3.0 }, 8.0) as usize,
        );
        let sinc = |x: f64| if x == 0.0 { 1.0 } else { (PI * x).sin() / (PI * x) };
        let shape = |number: usize, x: f64| match number {
            0 => f64::from(x.abs() < 0.5),
            1 => sinc(x),
            2 => f64::from(x.abs() < 0.5) - sinc(x),
            // A cosine over k-space. The first makes Hann's window, and with the others it can cut k-space off sooner.
            _ => 0.25 * (sinc(x - (number - 2) as f64) + sinc(x + (number - 2) as f64)) - 0.5 * sinc(x),
        };
        let kernels = from_fn(|a| {
            let (count, step) = (along(a).max().unwrap_or(0) + 1 - first[a], 1.0 / fineness as f64);
            from_fn(|number| {
                Mat::from_fn(count, count * fineness, |i, k| {
                    step * shape(number, i as f64 + 0.5 - (k as f64 + 0.5) * step)
                })
            })
        });
        Self { image, pixels, first, fineness, kernels, encoding }
    }

    /// The same pixels, as a plain velocity image.
    pub fn plain(&self) -> Self {
        Self { encoding: None, ..self.clone() }
    }

    /// Applies a kernel along each axis to `count` of the numbers at the samples, from the number `first` on. The result
    /// has a row for each pixel.
    fn filtered(&self, rows: &[SampleRow], [across, down]: [&Mat<f64>; 2], first: usize, count: usize) -> Mat<f64> {
        let width = across.nrows();
        let mut halfway = Mat::<f64>::zeros(width * count, rows.len());
        for (number, row) in rows.iter().enumerate().filter(|row| !row.1.columns.is_empty()) {
            let values =
                MatRef::from_row_major_slice(&row.values, row.columns.len(), row.values.len() / row.columns.len());
            let weights = Mat::from_fn(width, row.columns.len(), |i, k| across[(i, row.columns[k])]);
            let target = faer::MatMut::from_column_major_slice_mut(halfway.col_as_slice_mut(number), width, count);
            add_product(target, 1.0, weights.as_ref(), values.subcols(first, count));
        }
        let whole = product(halfway.as_ref(), down.transpose());
        let places = Vec::from_iter(self.pixels.iter().map(|&pixel| self.image.coordinates(pixel)));
        Mat::from_fn(places.len(), count, |pixel, k| {
            whole[(places[pixel][0] - self.first[0] + width * k, places[pixel][1] - self.first[1])]
        })
    }

    /// Appends the numbers of one sample: its share of fluid and its signal. With `derivatives` there follow those of the
    /// signal by the wall, the velocity, the brightness and the saturation, and the weights of the tissue's knots that it displaces.
    fn sample(
        &self,
        frame: &[f64],
        tissue_sum: Signal,
        (position, distance, ray): (Vec3, f64, Ray),
        derivatives: bool,
        values: &mut Vec<f64>,
    ) {
        let Ray { turn, radius, slope, terms } = ray;
        // The step from fluid to solid is spread over two samples, which makes the image smooth in the wall.
        let (rho, steepness) = (distance / radius, self.fineness as f64);
        let beyond = ((distance - radius) * steepness).max(-1.0);
        let (share, share_slope) = (0.5 - beyond + 0.5 * beyond * beyond.abs(), (beyond.abs() - 1.0) * steepness);
        let basis = ProfileBasis::at(rho, turn);
        let velocity = dot(&basis.values, &frame[VELOCITY]);
        let (twice, levels) = (turn * turn, frame.get(BRIGHTNESS).unwrap_or(&[]));
        let shading =
            [1.0, rho * turn.re, rho * turn.im, 2.0 * rho * rho - 1.0, rho * rho * twice.re, rho * rho * twice.im];
        // The signal less the tissue's, and its derivatives by the brightness, the velocity and the saturation.
        let (excess, by_level, by_velocity, by_saturation) = match &self.encoding {
            None => (Signal::i() * velocity, Signal::from(0.0), Signal::i(), None),
            Some(encoding) => {
                let (depth, scale, speed) =
                    (frame[SATURATION.start], frame[SATURATION.end - 1].exp(), velocity.hypot(STILL));
                let (turned, stale) = (Complex::from_polar(1.0, encoding.phase * velocity), (-speed / scale).exp());
                let (fresh, left) = (dot(&shading, levels) * turned, 1.0 - depth * stale);
                let by_velocity =
                    fresh * Complex::new(depth * stale * velocity / (speed * scale), encoding.phase * left);
                let by_saturation = [-stale * fresh, -depth * stale * speed / scale * fresh];
                (
                    left * fresh - encoding.tissue(frame, tissue_sum, position),
                    left * turned,
                    by_velocity,
                    Some(by_saturation),
                )
            }
        };
        values.extend([share, share * excess.re, share * excess.im]);
        if !derivatives {
            return;
        }
        let shading_by_rho = [0.0, turn.re, turn.im, 4.0 * rho, 2.0 * rho * twice.re, 2.0 * rho * twice.im];
        let shading_by_angle = [0.0, -shading[2], shading[1], 0.0, -2.0 * shading[5], 2.0 * shading[4]];
        let [by_rho, by_angle] =
            [(&basis.by_rho, shading_by_rho), (&basis.by_angle, shading_by_angle)].map(|(profile, shading)| {
                share
                    * (by_velocity * dot(profile, &frame[VELOCITY]) + by_level * dot(&shading[..levels.len()], levels))
            });
        let by_wall = (0..SHAPE).map(|number| {
            // The changes of the distance from the centre, of the angle, and of the logarithm of the wall's radius.
            let (outward, angle) = [(-turn.re, turn.im / distance), (-turn.im, -turn.re / distance)]
                .get(number)
                .copied()
                .unwrap_or_default();
            let growth = if number < 2 { slope * angle } else { terms[number - 2] };
            share_slope * (outward - radius * growth) * excess
                + by_rho * (outward / radius - rho * growth)
                + by_angle * angle
        });
        let by_profile = basis.values.iter().map(|value| share * value * by_velocity);
        let by_brightness = shading[..levels.len()].iter().map(|value| share * value * by_level);
        values.extend(
            by_wall
                .chain(by_profile)
                .chain(by_brightness)
                .chain(by_saturation.into_iter().flatten().map(|own| share * own))
                .flat_map(|own| [own.re, own.im]),
        );
        if let Some(encoding) = &self.encoding {
            let start = values.len();
            values.resize(start + encoding.knots, 0.0);
            encoding.add_tissue_weights(position, -share, &mut values[start..]);
        }
    }

    fn samples(&self, frame: &[f64], tissue_sum: Signal, derivatives: bool) -> Vec<SampleRow> {
        let (wall, step) = (PolarWall::of(frame), 1.0 / self.fineness as f64);
        let (coordinate, reach) = (
            |a: usize, k: usize| {
                self.image.origin[a] + self.image.spacing[a] * (self.first[a] as f64 - 0.5 + (k as f64 + 0.5) * step)
            },
            wall.reach() + step,
        );
        let row = |down: usize| {
            let mut row = SampleRow { columns: Vec::new(), values: Vec::new() };
            let positions = (0..self.kernels[0][0].ncols())
                .map(|across| (across, Vec3::new(coordinate(0, across), coordinate(1, down), 0.0)));
            for (across, position) in positions.filter(|entry| (entry.1 - wall.centre()).norm() < reach) {
                let (distance, ray) = wall.towards(position);
                if distance < ray.radius + step {
                    row.columns.push(across);
                    self.sample(frame, tissue_sum, (position, distance, ray), derivatives, &mut row.values);
                }
            }
            row
        };
        (0..self.kernels[1][0].ncols()).map(row).collect()
    }

    /// The image of the `frame` that is described, with its Jacobian if `derivatives` are wanted.
    pub fn image(&self, frame: &[f64], derivatives: bool) -> FrameImage {
        let frame = if self.encoding.is_some() { frame } else { &frame[..VELOCITY.end] };
        let tissue_sum = frame.get(TISSUE..).unwrap_or(&[]).chunks(2).map(|own| Complex::new(own[0], own[1])).sum();
        let (rows, [across, down]) = (self.samples(frame, tissue_sum, derivatives), &self.kernels);
        let fraction = self.filtered(&rows, [&across[0], &down[0]], 0, 1).col_as_slice(0).to_vec();

        let spread = [0, 1].map(|a| match frame.get(POINT_SPREAD) {
            Some(shares) => (0..4).fold(self.kernels[a][1].clone(), |sum, k| {
                sum + faer::Scale(shares[4 * a + k]) * &self.kernels[a][2 + k]
            }),
            None => self.kernels[a][0].clone(),
        });
        let (own, knots) = (frame.len().min(SATURATION.end), self.encoding.map_or(0, |encoding| encoding.knots));
        let sums = self.filtered(&rows, spread.each_ref(), 1, if derivatives { 2 + 2 * own + knots } else { 2 });
        let complex = |matrix: &Mat<f64>, pixel: usize, k: usize| {
            Complex::new(matrix[(pixel, 2 * k)], matrix[(pixel, 2 * k + 1)])
        };
        let (position, offset) = (
            |pixel: usize| self.image.position(self.pixels[pixel]),
            Complex::from_polar(1.0, frame.get(OFFSET).copied().unwrap_or(0.0)),
        );
        let tissue = |pixel: usize| {
            self.encoding.map_or(Signal::from(0.0), |encoding| encoding.tissue(frame, tissue_sum, position(pixel)))
        };
        let signal =
            Vec::from_iter((0..self.pixels.len()).map(|pixel| offset * (complex(&sums, pixel, 0) + tissue(pixel))));
        let mut jacobian = Mat::zeros(2 * signal.len(), if derivatives { frame.len() } else { 0 });
        let mut set = |pixel: usize, place: usize, value: Signal| {
            let value = offset * value;
            (jacobian[(2 * pixel, place)], jacobian[(2 * pixel + 1, place)]) = (value.re, value.im);
        };
        for place in (0..own).filter(|_| derivatives) {
            (0..signal.len()).for_each(|pixel| set(pixel, place, complex(&sums, pixel, 1 + place)));
        }
        if let Some(encoding) = self.encoding.filter(|_| derivatives) {
            for (k, place) in POINT_SPREAD.enumerate() {
                let mut kernels = spread.each_ref();
                kernels[k / 4] = &self.kernels[k / 4][2 + k % 4];
                let changed = self.filtered(&rows, kernels, 1, 2);
                (0..signal.len()).for_each(|pixel| set(pixel, place, complex(&changed, pixel, 0)));
            }
            for (pixel, value) in signal.iter().enumerate() {
                set(pixel, OFFSET, Signal::i() * value / offset);
                let mut weights = Vec::from_iter((0..knots).map(|knot| sums[(pixel, 2 + 2 * own + knot)]));
                encoding.add_tissue_weights(position(pixel), 1.0, &mut weights);
                for (knot, weight) in weights.into_iter().enumerate() {
                    set(pixel, TISSUE + 2 * knot, weight.into());
                    set(pixel, TISSUE + 2 * knot + 1, Signal::i() * weight);
                }
            }
        }
        FrameImage { signal, fraction, jacobian }
    }
}
