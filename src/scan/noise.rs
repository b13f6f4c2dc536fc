//! The noise of the velocity, estimated from the scan itself.

use super::Scan;
use crate::linear::vector::quantile;

/// Two estimates that differ by more than this factor come from different kinds of noise.
const DIFFERENT: f64 = 1.5;
/// Fewer samples than this say too little about a region.
const LEAST_SAMPLES: usize = 12;
/// No model fits a scan more closely than this share of its peak speed, even one without noise.
const FLOOR: f64 = 5e-4;

/// Component `c` of a voxel has the standard deviation `level[c] * factor(voxel)`, in m/s.
#[derive(Clone, Debug)]
pub struct Noise {
    pub level: [f64; 3],
    factors: Option<Vec<f64>>,
}

impl Noise {
    pub fn uniform(level: [f64; 3]) -> Self {
        Self { level, factors: None }
    }

    /// From each voxel's standard deviation. The level is their median.
    pub fn from_map(map: &[f64]) -> Self {
        let median = quantile(map.iter().copied().filter(|value| !value.is_nan()).collect(), 0.5).unwrap_or(1.0);
        Self { level: [median; 3], factors: Some(map.iter().map(|value| value / median).collect()) }
    }

    pub fn factor(&self, voxel: usize) -> f64 {
        self.factors.as_ref().map_or(1.0, |factors| factors[voxel])
    }

    /// Estimates the noise, or only how it varies if its level is `given`.
    ///
    /// If the noise outside `lumen` is like that inside, all voxels share one level. Otherwise the level is
    /// the lumen's, and where the outside is noisier and there is a magnitude, noise goes as its inverse.
    pub fn estimate(scan: &Scan, lumen: Option<&[bool]>, given: Option<[f64; 3]>) -> Self {
        let within = |inside: bool| lumen.and_then(|lumen| deviation(scan, |voxel| lumen[voxel] == inside));
        let (inner, outer) = (within(true), within(false));
        let size = |level: [f64; 3]| crate::linear::vector::norm(&level);
        let ratio = inner.zip(outer).map_or(1.0, |(inner, outer)| size(outer) / size(inner));
        let alike = (1.0 / DIFFERENT..DIFFERENT).contains(&ratio);
        let measured = inner.filter(|_| !alike).or_else(|| deviation(scan, |_| true)).unwrap_or_default();
        let peak =
            scan.velocity.as_flattened().iter().fold(f64::MIN_POSITIVE.sqrt(), |peak, value| peak.max(value.abs()));
        let level = given.unwrap_or(measured.map(|value| value.max(FLOOR * peak)));
        let factors =
            scan.magnitude.as_ref().zip(lumen).filter(|_| ratio >= DIFFERENT).and_then(|(magnitude, lumen)| {
                let inside = magnitude.iter().zip(lumen).filter(|(value, inside)| **inside && **value > 0.0);
                let typical = quantile(inside.map(|entry| *entry.0).collect(), 0.5)?;
                Some(magnitude.iter().map(|value| (typical / value.max(1e-3 * typical)).max(1.0)).collect())
            });
        Self { level, factors }
    }
}

/// A robust standard deviation, from the product of second differences along all axes. That filter removes any
/// flow that is linear along one axis. It uses the voxels whose whole neighbourhood is `wanted` and has data.
fn deviation(scan: &Scan, wanted: impl Fn(usize) -> bool) -> Option<[f64; 3]> {
    let dims = scan.grid.dims;
    let mut level = [0.0; 3];
    for (component, level) in level.iter_mut().enumerate().take(scan.components) {
        let mut values: Vec<f64> =
            (0..scan.grid.len()).map(|v| if wanted(v) { scan.velocity[v][component] } else { f64::NAN }).collect();
        for axis in (0..3).filter(|&axis| dims[axis] >= 3) {
            let stride: usize = dims[..axis].iter().product();
            let inner = |voxel: usize| (1..dims[axis] - 1).contains(&(voxel / stride % dims[axis]));
            let difference = |v: usize| (values[v - stride] - 2.0 * values[v] + values[v + stride]) / 6.0_f64.sqrt();
            values = (0..values.len()).map(|voxel| if inner(voxel) { difference(voxel) } else { f64::NAN }).collect();
        }
        values.retain(|value| !value.is_nan());
        if values.len() < LEAST_SAMPLES {
            return None;
        }
        // Exact zeros are a background that was blanked, not one without noise.
        let sizes = values.into_iter().map(f64::abs).filter(|&size| size > 0.0).collect();
        *level = quantile(sizes, 0.5).map_or(0.0, |median| median / 0.674_49);
    }
    Some(level)
}
