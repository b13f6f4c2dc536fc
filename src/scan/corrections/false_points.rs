//! False vectors among scattered points, such as the false links of particle tracking.
//!
//! This is the normalised median test of Westerweel and Scarano, "Universal outlier detection for PIV data", with a robust plane
//! in place of the median, since scattered neighbours do not lie evenly around a point.

use crate::linear::Vec3;
use crate::linear::vector::{quantile, robust_deviation};
use crate::parallel;
use crate::scan::Points;
use nalgebra::{Matrix4, Vector4};

/// The neighbours that a point is compared with, for each dimension.
const NEIGHBOURS_PER_DIMENSION: usize = 8;
/// A false vector lies this many standard deviations from their plane: of the noise, or of their own scatter if that is more.
const LIMIT: f64 = 4.0;
/// Each pass leaves better neighbours, and a better estimate of the noise, to the next.
const PASSES: usize = 3;
const REWEIGHTINGS: usize = 8;

/// How far `value` lies from the plane through some `samples`, in standard deviations. Their offsets from its place are scaled to about one.
fn surprise(value: f64, samples: &[(Vec3, f64)], noise: f64) -> Option<f64> {
    let row = |offset: &Vec3| offset.insert_row(0, 1.0);
    let median = quantile(samples.iter().map(|&(_, value)| value).collect(), 0.5)?;
    let mut plane = Vector4::new(median, 0.0, 0.0, 0.0);
    let (mut scatter, mut leverage) = (noise, 0.0);
    for _ in 0..REWEIGHTINGS {
        let residuals = Vec::from_iter(samples.iter().map(|(offset, value)| value - plane.dot(&row(offset))));
        scatter = robust_deviation(&residuals).max(noise);
        // The ridge serves points that lie on a line.
        let mut normal = Matrix4::identity() * 1e-6;
        let mut rhs = Vector4::zeros();
        for ((offset, value), residual) in samples.iter().zip(residuals) {
            // Tukey's biweight.
            let weight = (1.0 - (residual / (LIMIT * scatter)).powi(2)).max(0.0).powi(2);
            normal += weight * row(offset) * row(offset).transpose();
            rhs += weight * value * row(offset);
        }
        let covariance = normal.try_inverse()?;
        plane = covariance * rhs;
        leverage = covariance.m11;
    }
    Some((value - plane.x).abs() / (scatter * (1.0 + leverage).sqrt()))
}

impl Points {
    /// The points of which one `component` is false, if it has this `noise`. Exact zeros are a mask's, and are not judged.
    fn false_in(&self, component: usize, noise: f64) -> Vec<usize> {
        let moving = Vec::from_iter(self.moving(component));
        let tree = self.tree(moving.iter().copied());
        let count = NEIGHBOURS_PER_DIMENSION * self.dimension;
        let judged = |&point: &usize| {
            let near = self.neighbours(&tree, point, count);
            let reach = (self.positions[*near.get(count - 1)?] - self.positions[point]).norm().max(f64::MIN_POSITIVE);
            let sample = |&other: &usize| {
                ((self.positions[other] - self.positions[point]) / reach, self.velocity[other][component])
            };
            let samples = Vec::from_iter(near.iter().map(sample));
            (surprise(self.velocity[point][component], &samples, noise)? > LIMIT).then_some(point)
        };
        parallel::each(&moving, 256, judged).into_iter().flatten().collect()
    }

    /// Marks the false vectors as not measured, and returns their number.
    pub fn discard_false(&mut self) -> usize {
        let mut count = 0;
        for _ in 0..PASSES {
            let noise = self.noise();
            let mut found = Vec::from_iter((0..self.dimension).flat_map(|c| self.false_in(c, noise[c])));
            found.sort_unstable();
            found.dedup();
            if found.is_empty() {
                break;
            }
            count += found.len();
            found.into_iter().for_each(|point| self.velocity[point].as_mut_slice()[..self.dimension].fill(f64::NAN));
        }
        count
    }
}
