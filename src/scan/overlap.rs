//! PIV's interrogation windows, where they are wider than the step between vectors. Neighbours then share noise and flow.
use super::Scan;
use super::noise::{FLOOR, deviation_at};
use crate::linear::vector::norm;

/// The widths that are tried, in steps: from an overlap of 25% to one of 80%.
const WIDTHS: std::ops::Range<f64> = 1.33..5.0;
/// The most by which the logarithm of a second difference may depart from what a window gives. Real windows are weighted.
const TOLERANCE: f64 = 0.25;

/// The correlation of the noise of two vectors that are `lag` steps apart, for windows that are `width` steps wide.
pub fn shared_noise(width: f64, lag: usize) -> f64 {
    (1.0 - lag as f64 / width).max(0.0)
}

/// The weights of the voxel means from `−reach` to `reach` in such a window. They add the variance that it has beyond a voxel's.
pub fn window_weights(width: f64, reach: usize) -> impl Iterator<Item = (isize, f64)> {
    let half = (width / 2.0 - 1.0 / (1.5 * width)).clamp(0.5, reach as f64 + 0.5);
    let weight = move |offset: isize| (offset, (half + 0.5 - offset.abs() as f64).min(1.0) / (2.0 * half));
    (-(reach as isize)..=reach as isize).map(weight).filter(|own| own.1 > 0.0)
}

/// The width of the windows, and the factor by which they hide the noise from next neighbours; `None` if they do not overlap.
///
/// Second differences of the noise grow with their lag up to that width, and then stay. Those of a flow go on growing.
pub(super) fn find(scan: &Scan) -> Option<(f64, f64)> {
    let sizes =
        Vec::from_iter((1..=6).map_while(|lag| deviation_at(scan, [lag; 3], |_| true)).map(|level| norm(&level)));
    let peak = scan.velocity.as_flattened().iter().fold(0.0, |peak: f64, own| peak.max(own.abs()));
    let first = *sizes.first().filter(|&&first| first > FLOOR * peak)?;
    let judged = |width: f64| {
        let share = |lag: usize| 1.0 - (4.0 * shared_noise(width, lag) - shared_noise(width, 2 * lag)) / 3.0;
        let own = sizes.get(..=width.ceil() as usize)?;
        let levels = Vec::from_iter(own.iter().zip(1..).map(|(size, lag)| (size / share(lag)).ln()));
        let plateau = (levels[own.len() - 1] + levels[own.len() - 2]) / 2.0;
        let error = levels.iter().map(|level| (level - plateau).abs()).fold(0.0, f64::max);
        let is_level = (levels[own.len() - 1] - plateau).abs() < TOLERANCE / 3.0;
        (is_level && error < TOLERANCE && sizes[1] > 1.3 * first).then(|| (error, width, plateau.exp() / first))
    };
    let widths =
        std::iter::successors(Some(WIDTHS.start), |width| Some(1.03 * width)).take_while(|own| WIDTHS.contains(own));
    let best = widths.filter_map(judged).min_by(|a, b| a.0.total_cmp(&b.0))?;
    is_alike_along_axes(scan).then_some((best.1, best.2))
}

/// Whether neighbours share as much noise along x as along y, as square windows do.
fn is_alike_along_axes(scan: &Scan) -> bool {
    let size = |lags| deviation_at(scan, lags, |_| true).map(|level| norm(&level));
    size([2, 1, 1]).zip(size([1, 2, 1])).is_some_and(|(x, y)| (x / y).ln().abs() < TOLERANCE)
}
