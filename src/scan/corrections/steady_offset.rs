//! The offset of a cine scan's phase. Eddy currents repeat in every frame, so all frames show one offset together.

use super::Background;
use super::background::{LARGEST, SIGNIFICANT, Terms};
use crate::linear::vector::quantile;
use crate::scan::Scan;
use nalgebra::Complex;
use std::f64::consts::PI;

/// A pixel is at rest if its signal varies over the cycle by under this many times the usual variance.
const AT_REST: f64 = 2.0;
/// Its mean signal must be this many times its noise, or its phase is random.
const LEAST_SIGNAL: f64 = 3.0;
/// Tukey's limit, in robust standard deviations. A vein's steady flow lies beyond it.
const TUKEY: f64 = 4.0;
/// The random sets of pixels that are tried. With a third of the pixels in veins, several hold none.
const TRIALS: usize = 200;

/// A cine's phase as the scanner gave it, less its offset.
#[derive(Clone, Debug)]
pub struct PhaseContrast {
    /// Each frame's velocity in m/s, not unwrapped; NaN where there are no data.
    pub velocities: Vec<Vec<f64>>,
    /// The root mean square of the offset, and its standard deviation; in m/s.
    pub offset_size: f64,
    pub offset_deviation: f64,
}

/// Each pixel's mean phase, and its precision; zero unless the pixel is at rest.
fn mean_phases(frames: &[Scan], venc: f64) -> Option<(Vec<f64>, Vec<f64>)> {
    let count = frames.len() as f64;
    let moments = |pixel: usize| {
        let signal = |scan: &Scan| {
            Some(Complex::from_polar(scan.magnitude.as_ref()?[pixel], PI * scan.velocity[pixel][0] / venc))
        };
        let signals = frames.iter().map(signal).collect::<Option<Vec<_>>>()?;
        let mean = signals.iter().sum::<Complex<f64>>() / count;
        Some((mean, signals.iter().map(|own| (own - mean).norm_sqr()).sum::<f64>() / count))
    };
    let moments = (0..frames[0].grid.len()).map(moments).collect::<Option<Vec<_>>>()?;
    let usual =
        quantile(moments.iter().map(|own| own.1).filter(|&variance| variance > 0.0).collect(), 0.5).unwrap_or(0.0);
    let weighted = |&(mean, variance): &(Complex<f64>, f64)| {
        let precision = (2.0 * count * mean.norm_sqr() / variance.max(usual)).min(1e12);
        // A blanked background has no offset to show.
        let counts =
            variance <= AT_REST * usual && precision > LEAST_SIGNAL.powi(2) && mean.im != 0.0 && mean.norm_sqr() > 0.0;
        if counts { (mean.arg(), precision) } else { (0.0, 0.0) }
    };
    Some(moments.iter().map(weighted).unzip())
}

/// The offset in radians, its size and its standard deviation; `None` unless tissue at rest shows it.
fn fitted(
    frames: &[Scan],
    (phases, precisions): (Vec<f64>, Vec<f64>),
    shape: Background,
) -> Option<(Vec<f64>, f64, f64)> {
    let pixels = frames[0].grid.lattice();
    let terms = Terms::new(&pixels, shape.degree()?);
    let at_rest = Vec::from_iter((0..phases.len()).filter(|&pixel| precisions[pixel] > 0.0));

    let errors = |offset: &[f64]| {
        Vec::from_iter((0..phases.len()).map(|pixel| (phases[pixel] - offset[pixel]).abs() * precisions[pixel].sqrt()))
    };
    let spread =
        |errors: &[f64]| 1.48 * quantile(at_rest.iter().map(|&pixel| errors[pixel]).collect(), 0.5).unwrap_or(0.0);
    let usual = quantile(at_rest.iter().map(|&pixel| precisions[pixel]).collect(), 0.5)?;
    // The least median of squares first, which no large vein at the image's edge can tilt.
    let mut random = fastrand::Rng::with_seed(0);
    let trial = |_| {
        let mut weights = vec![0.0; phases.len()];
        (0..3 * terms.len())
            .map(|_| at_rest[random.usize(..at_rest.len())])
            .for_each(|pixel| weights[pixel] = precisions[pixel]);
        let offset = terms.fit(&phases, &weights);
        (spread(&errors(&offset)), offset)
    };
    let (mut scatter, mut offset) = (0..TRIALS).map(trial).min_by(|a, b| a.0.total_cmp(&b.0))?;
    let mut weights = Vec::new();
    for _ in 0..10 {
        let errors = errors(&offset);
        scatter = spread(&errors).max(1.0);
        // A vein's slow rim is within the noise, but lies beside pixels that are not.
        let worst = |pixel: usize| pixels.neighbours(pixel).map(|other| errors[other]).fold(errors[pixel], f64::max);
        weights = Vec::from_iter(
            (0..phases.len())
                .map(|pixel| precisions[pixel] * (1.0 - (worst(pixel) / (TUKEY * scatter)).powi(2)).max(0.0).powi(2)),
        );
        offset = terms.fit(&phases, &weights);
    }
    let (total, count) = (weights.iter().sum::<f64>(), terms.len() as f64);
    let size = (offset.iter().zip(&weights).map(|(own, weight)| weight * own * own).sum::<f64>() / total).sqrt();
    // Tissue is flat: it scatters by less than three times one frame's noise, or a hundredth of the VENC.
    let is_tissue =
        size < LARGEST * PI && (scatter < 3.0 * (frames.len() as f64).sqrt() || scatter < 0.01 * PI * usual.sqrt());
    let is_clear = shape != Background::Automatic || is_tissue && total * size * size > SIGNIFICANT * scatter * scatter;
    (at_rest.len() as f64 >= 10.0 * count && total > 0.0 && is_clear)
        .then(|| (offset, size, scatter * (count / total).sqrt()))
}

impl PhaseContrast {
    /// From the `frames` of a slice before any correction; `None` unless they have a VENC and a magnitude.
    pub fn new(frames: &[Scan], shape: Background) -> Option<Self> {
        let venc = frames.first()?.venc?[0];
        let (offset, size, deviation) =
            fitted(frames, mean_phases(frames, venc)?, shape).unwrap_or((vec![0.0; frames[0].grid.len()], 0.0, 0.0));
        let corrected =
            |scan: &Scan| scan.velocity.iter().zip(&offset).map(|(own, offset)| own[0] - offset * venc / PI).collect();
        Some(Self {
            velocities: frames.iter().map(corrected).collect(),
            offset_size: size * venc / PI,
            offset_deviation: deviation * venc / PI,
        })
    }

    /// Gives frames that were corrected one by one this offset in place of their own. They keep their wraps undone, and
    /// their pixels of random phase at rest.
    pub fn rebase(&self, frames: &mut [Scan]) {
        for (scan, measured) in frames.iter_mut().zip(&self.velocities) {
            let turn = scan.venc.map_or(f64::MAX, |venc| 2.0 * venc[0]);
            for ([own, ..], measured) in scan.velocity.iter_mut().zip(measured).filter(|pixel| pixel.0[0] != 0.0) {
                *own = measured + turn * ((*own - measured) / turn).round();
            }
        }
    }
}
