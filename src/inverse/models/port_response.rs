//! How one frame of a cycle answers to its ports alone. All frames share that, as they share the Oseen operator.

use super::model::{LinearMisfit, Sensitivity, Vectors};
use super::periodic_flow::PeriodicFlow;
use crate::inverse::observation::{Change, Likelihood, Prediction};
use crate::linear::Side;
use crate::linear::vector::{norm, product};
use crate::parallel;
use crate::physics::combination;

/// The derivative of the voxel means and of the rims by the ports' parameters, in a typical frame and in standard deviations.
#[derive(Clone, Copy)]
pub struct PortResponse<'a, const D: usize, const B: usize> {
    model: &'a PeriodicFlow<D, B>,
    pub amplitude: f64,
    /// One over the noise. It is raised for the model error, which also resists a change of the flow.
    weight: f64,
}

fn root_mean_square(values: &[f64]) -> f64 {
    norm(values) / (values.len() as f64).sqrt()
}

impl<const D: usize, const B: usize> PeriodicFlow<D, B> {
    pub fn port_response(&self) -> PortResponse<'_, D, B> {
        let weight = self.curvature(root_mean_square(&self.scales.rates)).sqrt() / self.scales.noise;
        PortResponse { model: self, amplitude: root_mean_square(&self.scales.amplitudes), weight }
    }

    /// About the Hessian's diagonal for the force of a frame whose model error has this `rate`.
    pub fn curvature(&self, rate: f64) -> f64 {
        1.0 + (self.equations.rate / rate).powi(2)
    }

    /// The parameters of a frame's force that put these `sources` on the Oseen operator.
    pub fn force_parameters(&self, sources: &[f64]) -> Vec<f64> {
        combination([1.0 / self.force_units(0)[0]], &[product(&self.roots[1], sources)])
    }

    /// The sources of a `force` per unit mass at the nodes.
    pub fn sources_of(&self, force: &[f64]) -> Vec<f64> {
        product(&self.roots[0], &product(&self.roots[0], force))
    }
}

impl<'a, const D: usize, const B: usize> PortResponse<'a, D, B> {
    /// The image of a flow with this `state`. Some voxel `means` may stand in for its own.
    pub fn image(&self, state: &[f64], means: Option<&[f64]>) -> Vec<f64> {
        let means = means.map_or_else(|| self.model.means.image(state), <[f64]>::to_vec);
        [combination([self.weight], &[means]), self.model.rim_of(state, self.amplitude)].concat()
    }

    pub fn misfit(self) -> LinearMisfit<'a> {
        let prediction =
            Prediction { voxels: Vec::new(), values: self.image(&vec![0.0; self.model.roots[0].len()], None) };
        LinearMisfit::of(Box::new(self), &prediction, &Likelihood::new(D, std::iter::empty()))
    }
}

impl<const D: usize, const B: usize> Sensitivity for PortResponse<'_, D, B> {
    fn forward_all(&self, changes: &[Vec<f64>], tolerance: f64) -> Vectors {
        let sources = parallel::each(changes, 1, |ports| self.model.port_sources(ports, self.amplitude));
        Ok(parallel::each(&self.model.solve_all(&sources, Side::Forward, tolerance)?, 1, |state| {
            self.image(state, None)
        }))
    }

    fn adjoint_all(&self, images: &[Vec<f64>], tolerance: f64) -> Vectors {
        let (model, rest) = (self.model, vec![0.0; self.model.roots[0].len()]);
        let means = model.means.linearise(&rest, false);
        let sources = parallel::each(images, 1, |image| {
            let (voxels, rim) = image.split_at(D * model.means.sites().len());
            let mut sum = Change { state: rest.clone(), ..Change::default() };
            means.add_adjoint(&combination([self.weight], &[voxels]), &mut sum);
            model.add_rim_adjoint(rim, self.amplitude, &mut sum.state);
            sum.state
        });
        let adjoints = model.solve_all(&sources, Side::Transposed, tolerance)?;
        Ok(parallel::each(&adjoints, 1, |adjoint| model.port_gradient(adjoint, self.amplitude)))
    }
}
