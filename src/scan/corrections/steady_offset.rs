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
    let terms = Terms::new(&frames[0].grid.lattice(), shape.degree()?);
    let at_rest = Vec::from_iter((0..phases.len()).filter(|&pixel| precisions[pixel] > 0.0));
    let median = |of: &dyn Fn(usize) -> f64| quantile(at_rest.iter().map(|&pixel| of(pixel)).collect(), 0.5);
    let (usual, mut offset, mut weights, mut scatter) =
        (median(&|pixel| precisions[pixel])?, vec![0.0; phases.len()], Vec::new(), 1.0);
    // Least absolute deviations first, in which no bright vein outweighs the tissue.
    for round in 0..30 {
        let error = |pixel: usize| (phases[pixel] - offset[pixel]).abs();
        scatter = (1.48 * median(&|pixel| error(pixel) * precisions[pixel].sqrt())?).max(1.0);
        let weight = |pixel: usize| match precisions[pixel] {
            precision if round < 10 => precision.min(usual) / error(pixel).max(1e-3),
            precision => precision * (1.0 - precision * (error(pixel) / (TUKEY * scatter)).powi(2)).max(0.0).powi(2),
        };
        weights = Vec::from_iter((0..phases.len()).map(weight));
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
        let venc = frames[0].venc?[0];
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
