//! The draws of a steady flow.

use super::baseline::{Baseline, STEP};
use super::draws::{Draw, Uncertainty};
use crate::error::Result;
use crate::fem::Hierarchy;
use crate::forward::Flow;
use crate::inverse::models::{
    FlowModel, FlowSensitivity, ForwardModel, LinearMisfit, MeshedModel, ModelFailure, Physics,
};
use crate::inverse::observation::{Change, Observation, ObservationOperator};
use crate::inverse::optimise::Fit;
use crate::inverse::posterior::{LaplacePosterior, LowRankHessian, LowRankOptions};
use crate::inverse::problem::{Estimate, Problem};
use crate::linear::vector::moved;
use crate::linear::{BATCH, LinearFailure};
use crate::{activity, parallel};
use std::sync::Arc;

impl<const D: usize, const B: usize, P: Physics<D, B>> Fit<FlowModel<D, B, P>> {
    /// The logarithm of the data's probability here, times the prior's over its peak.
    pub fn log_fit(&self) -> f64 {
        self.likelihood.log_probability(&self.state.prediction, self.model.velocity_unit)
            - self.prior.cost(&self.parameters)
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
    /// The Laplace estimate starts from the `inflated` variances, of which none is smaller than the prior's.
    pub fn uncertainty(mut self, problem: &Problem, depth: u8, inflated: &[f64]) -> Result<Uncertainty, ModelFailure> {
        if depth < self.model.resolution.depth {
            let finest = std::mem::replace(&mut self.model.resolution.depth, depth);
            match self.model.solve(&self.parameters, Some(&self.state)) {
                Ok(state) => self.state = state,
                Err(_) => self.model.resolution.depth = finest,
            }
        }

        let (state, sensitivity) = (&self.state, FlowSensitivity::new(&self.model, &self.state)?);
        let (variances, count) = (self.prior.variances(), problem.draws);
        let bfgs = self.bfgs.as_ref().filter(|_| problem.estimate == Estimate::Bfgs);
        let (posterior, information) = match bfgs {
            Some(_) => (LaplacePosterior::new(&variances, self.hessian.as_ref())?, None),
            None => {
                let misfit = LinearMisfit::of(Box::new(&sensitivity), &state.prediction, &self.likelihood);
                let hessian = LowRankHessian::new(&misfit, inflated, &self.parameters, LowRankOptions::FOR_POSTERIOR)?;
                let information = LaplacePosterior::new(&variances, Some(&hessian))?.information();
                (LaplacePosterior::new(inflated, Some(&hessian))?, Some(information))
            }
        };

        let (domain, best) = (state.system.domain(), self.model.flow(state));
        let voxels = ObservationOperator { points: None, ..self.model.operator_at(&state.values) }.of_flow(&best);
        let voxel_changes = voxels.linearise(&best.state, true);
        let baseline = Baseline::new(&best, problem);
        let viscosities = self.model.coefficient_sampling(domain);
        let departure = |number: usize| {
            let mut random = fastrand::Rng::with_seed(number as u64);
            let start = posterior.draw(&mut random);
            self.model.unknowns.expand(&bfgs.map_or(start.clone(), |bfgs| bfgs.draw(start, &mut random)))
        };
        let draw = |departure: &[f64], change: &Change| Draw {
            voxels: voxel_changes.forward(change),
            points: if self.model.operator.points.is_some() { sensitivity.image(change) } else { Vec::new() },
            axis: change.axis,
            viscosity: viscosities.apply::<1>(departure),
            ..baseline.draw(&self.nudged(departure, &change.state))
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
            voxels: voxels.sites().to_vec(),
            points: state.prediction.voxels.clone(),
            information,
            ..baseline.into_uncertainty(draws)
        })
    }
}
