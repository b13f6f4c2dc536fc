//! Draws from the posterior, carried through the linearised flow to all that is reported.

use super::flow_model::{FlowModel, FlowState, Physics};
use super::flow_sensitivity::FlowSensitivity;
use super::likelihood::Likelihood;
use super::model::{LinearMisfit, Model, ModelFailure};
use super::optimiser::Bfgs;
use super::posterior::Posterior;
use super::readings::{Readings, STEP};
use super::sensor::{Change, Sensor};
use super::sketch::Sketch;
use crate::fem::Hierarchy;
use crate::forward::Flow;
use crate::linear::vector::moved;
use crate::linear::{BATCH, LinearFailure, Vec3};
use crate::{activity, parallel};
use serde::{Deserialize, Serialize};
use std::sync::Arc;

/// A standard deviation from this many draws is itself uncertain by 9%.
pub const LEAST_DRAWS: usize = 64;
pub(super) const RANK: usize = 200;

/// Where the posterior's covariance comes from.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "kebab-case")]
pub enum Estimate {
    Laplace,
    /// The optimiser's own inverse Hessian, as in the papers.
    Bfgs,
    None,
}

/// The single numbers that are reported of a flow, by name.
pub type Figures<'a, const D: usize, const B: usize> = &'a (dyn Fn(&Flow<D, B>) -> Vec<(String, f64)> + Sync);

/// One draw's departure from the best flow, in the solver's units.
#[derive(Default)]
pub struct Draw {
    pub figures: Vec<f64>,
    /// At each of the wall's points: its move out of the fluid, and the change of the size of its shear stress.
    pub wall: Vec<[f64; 2]>,
    /// The velocity's components in each voxel, and at each scattered point.
    pub voxels: Vec<f64>,
    pub points: Vec<f64>,
    pub axis: f64,
    /// Of the logarithm of the viscosity, in each cell of the mesh that `cell_centres` are of.
    pub viscosity: Vec<f64>,
}

pub struct Uncertainty {
    pub figure_names: Vec<String>,
    pub wall_points: Vec<Vec3>,
    /// The window's voxels, and the scattered points, that the draws have values for.
    pub voxels: Vec<u32>,
    pub points: Vec<u32>,
    pub cell_centres: Vec<Vec3>,
    pub draws: Vec<Draw>,
    /// How far the data have narrowed the prior, in the logarithm; known only for the Laplace estimate.
    pub information: Option<f64>,
}

impl Uncertainty {
    /// The standard deviation of something that each draw gives.
    pub fn deviation(&self, of: impl Fn(&Draw) -> f64) -> f64 {
        (self.draws.iter().map(|draw| of(draw).powi(2)).sum::<f64>() / self.draws.len() as f64).sqrt()
    }
}

/// A finished fit, whatever the optimiser.
pub struct Optimum<const D: usize, const B: usize, P: Physics<D, B>> {
    pub model: FlowModel<D, B, P>,
    pub state: FlowState<D, B, P::Form>,
    pub likelihood: Likelihood,
    pub variances: Vec<f64>,
    /// Those that the Laplace error bars start from. None is smaller.
    pub doubted: Vec<f64>,
    pub parameters: Vec<f64>,
    /// The BFGS optimiser's memory, and the sketch that it started from.
    pub bfgs: Option<(Bfgs, Option<Sketch>)>,
}

impl<const D: usize, const B: usize, P: Physics<D, B>> Optimum<D, B, P> {
    /// The logarithm of the data's probability here, times the prior's over its peak.
    pub fn log_fit(&self) -> f64 {
        let prior: f64 =
            self.parameters.iter().zip(&self.variances).map(|(value, variance)| 0.5 * value * value / variance).sum();
        self.likelihood.log_probability(FlowModel::<D, B, P>::prediction(&self.state), self.model.velocity_unit) - prior
    }

    /// The flow after a small `change` of the unknowns' values and of its own state, on the same mesh.
    fn nudged(&self, values: &[f64], state: &[f64]) -> Flow<D, B> {
        let values = moved(&self.state.values, STEP, values);
        let (mut domain, wall) = ((**self.state.system.domain()).clone(), Arc::new(self.model.unknowns.wall(&values)));
        domain.set_level_set(domain.sample(&*wall));
        let system = self.model.system(Arc::new(Hierarchy::single(domain)), &values);
        self.model.flow_of(
            &system,
            system.at(&moved(&self.state.solution.state, STEP, state)).completed(),
            wall,
            &values,
        )
    }

    /// Works on the mesh of level `depth`. Error bars need far less resolution than the flow does.
    pub fn uncertainty(
        mut self,
        depth: u8,
        estimate: Estimate,
        count: usize,
        figures: Figures<D, B>,
    ) -> Result<Uncertainty, ModelFailure> {
        if depth < self.model.resolution.depth {
            let finest = std::mem::replace(&mut self.model.resolution.depth, depth);
            match self.model.solve(&self.parameters, Some(&self.state)) {
                Ok(state) => self.state = state,
                Err(_) => self.model.resolution.depth = finest,
            }
        }

        let (state, sensitivity) = (&self.state, FlowSensitivity::new(&self.model, &self.state)?);
        let bfgs = self.bfgs.as_ref().filter(|_| estimate == Estimate::Bfgs);
        let (posterior, information) = match bfgs {
            Some((_, start)) => (Posterior::new(&self.variances, start.as_ref())?, None),
            None => {
                let misfit =
                    LinearMisfit::of(Box::new(&sensitivity), FlowModel::<D, B, P>::prediction(state), &self.likelihood);
                let sketch = Sketch::thorough(&misfit, &self.doubted, &self.parameters, RANK)?;
                let information = Posterior::new(&self.variances, Some(&sketch))?.information();
                (Posterior::new(&self.doubted, Some(&sketch))?, Some(information))
            }
        };

        let (domain, best) = (state.system.domain(), self.model.flow(state));
        let voxels = Sensor { points: None, ..self.model.sensor_at(&state.values) }.view(domain, &*state.wall);
        let voxel_changes = voxels.linearise::<D, B>(domain, &*state.wall, &best.state, true);
        let readings = Readings::new(&best, figures);
        let viscosities = self.model.coefficient_sampling(domain);
        let departure = |number: usize| {
            let mut random = fastrand::Rng::with_seed(number as u64);
            let start = posterior.draw(&mut random);
            self.model.unknowns.expand(&bfgs.map_or(start.clone(), |(bfgs, _)| bfgs.draw(start, &mut random)))
        };
        let draw = |departure: &[f64], change: &Change| Draw {
            voxels: voxel_changes.forward(change),
            points: if self.model.sensor.points.is_some() { sensitivity.image(change) } else { Vec::new() },
            axis: change.axis,
            viscosity: viscosities.apply::<1>(departure),
            ..readings.draw(&self.nudged(departure, &change.state))
        };
        let mut draws = Vec::new();
        for first in (0..count).step_by(BATCH) {
            activity::progress(format_args!("draw {first} of {count}"));
            let departures = parallel::map(BATCH.min(count - first), 1, |offset| departure(first + offset));
            let changes = sensitivity.changes(&departures, 1e-4)?;
            let drawn = |k: usize| LinearFailure::check_interruption().map(|()| draw(&departures[k], &changes[k]));
            draws.extend(parallel::map(changes.len(), 1, drawn).into_iter().collect::<Result<Vec<_>, _>>()?);
        }
        Ok(Uncertainty {
            voxels: voxels.sites.clone(),
            points: state.view.sites.clone(),
            information,
            ..readings.into_uncertainty(draws)
        })
    }
}
