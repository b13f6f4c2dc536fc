//! Whether a scan departs from a fit that takes its equations to be exact.

use super::subproblem::Subproblem;
use crate::inverse::models::MeshedModel;
use crate::inverse::optimise::Fit;
use crate::inverse::options::options;
use crate::linear::vector::robust_deviation;

options! {
    /// What a residual must show for the equations to be doubted.
    const DEPARTURE: DepartureOptions = {
        /// The standard deviations by which neighbours' residuals must be more alike than the noise is. That gains about 8 in log
        /// evidence for a smooth error.
        significant: f64 = 4.0,
        /// The error that the mesh itself leaves in the velocity, over `U (h/R)²`.
        mesh_error: f64 = 0.4,
        /// A departure under this share of the peak speed is as likely to be a corner that the wall cannot follow.
        least: f64 = 0.01,
    }
}

impl Subproblem<'_> {
    /// Whether a provisional `fit` that has reached its minimum should make way for one with a model error.
    pub fn gives_up<const D: usize, const B: usize, M: MeshedModel<D, B>>(&self, fit: &Fit<M>) -> bool {
        self.departs(fit, 0.0)
    }

    /// Whether it should do so after its first descent. The hyperparameters may yet mend a departure that is below the noise.
    pub fn is_hopeless<const D: usize, const B: usize, M: MeshedModel<D, B>>(&self, fit: &Fit<M>) -> bool {
        self.departs(fit, 1.0)
    }

    /// Whether neighbouring voxels of the fluid share more of their residual than both the noise and the mesh's error explain, and
    /// at `least` this many standard deviations. Scattered points have no neighbours, and never do.
    fn departs<const D: usize, const B: usize, M: MeshedModel<D, B>>(&self, fit: &Fit<M>, least: f64) -> bool {
        let (image, count, noise) = (&self.window.image, self.problem.scan.components, &self.lumen.noise);
        if !self.is_provisional || fit.is_stopped() || self.problem.scan.points.is_some() {
            return false;
        }
        let residuals = fit.likelihood.residuals(M::prediction(&fit.state));
        let next = |voxel: usize| {
            image
                .neighbours(voxel)
                .filter(move |&other| other > voxel && self.mask[other])
                .map(move |other| [voxel, other])
        };
        let values = |pair: [usize; 2]| (0..count).map(move |c| pair.map(|voxel| count * voxel + c));
        let pairs = (0..image.len()).filter(|&voxel| self.mask[voxel]).flat_map(next).flat_map(values);
        let pairs =
            Vec::from_iter(pairs.map(|pair| pair.map(|place| residuals[place])).filter(|[a, b]| !(a + b).is_nan()));
        let (deviation, pair_count) = (robust_deviation(pairs.as_flattened()), pairs.len().max(1) as f64);
        let clipped = |value: f64| value.clamp(-3.0 * deviation, 3.0 * deviation);
        let shared = pairs.iter().map(|&[a, b]| clipped(a) * clipped(b)).sum::<f64>() / pair_count
            - self.noise_at_rest().covariance();
        let resolution = fit.model.resolution();
        let nodes_per_radius = resolution.radius / resolution.cell() * f64::from(resolution.scheme.order);
        let mesh_error = self.speed * (DEPARTURE.mesh_error / nodes_per_radius.powi(2)).max(DEPARTURE.least);
        let level = noise.level[..count].iter().sum::<f64>() / (count as f64 * self.velocity_unit);
        shared * pair_count.sqrt() > DEPARTURE.significant * deviation.powi(2)
            && shared.sqrt() > least.max(mesh_error / level)
    }
}
