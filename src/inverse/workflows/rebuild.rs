//! The flows of a saved state, solved again.

use crate::error::Result;
use crate::fem::{Domain, Hierarchy};
use crate::forward::{Flow, Resolution};
use crate::inverse::driver::{Equations, Journal, Record, SavedCycle, SavedFlow, over_meshes};
use crate::inverse::models::{ModelFailure, NavierStokesPhysics, Physics};
use crate::inverse::observation::Likelihood;
use crate::inverse::optimise::{Fit, FitSettings};
use crate::inverse::stop::StopReason;
use crate::parallel;
use crate::physics::combination;
use std::sync::Arc;

/// The flow of each vessel of a slice; or that of a plane or of a volume, followed by any frames that it is the mean of.
pub enum AnyFlows {
    Slices(Vec<Flow<2, 1>>),
    Plane(Vec<Flow<2, 3>>),
    Volume(Vec<Flow<3, 4>>),
}

impl Journal {
    /// Solves the flow of each vessel on its finest mesh. That of a cine scan is its first: the mean.
    pub fn flows(&self) -> Result<AnyFlows, ModelFailure> {
        let mut slices = Vec::new();
        for Record { vessel, flow, .. } in self.fits.values() {
            match &flow.equations {
                _ if *vessel != Some(slices.len()) => {}
                Equations::Poisson(physics) => slices.push(solve(flow, physics.clone())?),
                Equations::NavierStokes(physics) if flow.window.voxels.dims[2] > 1 => {
                    return self.of_vessel(flow, physics).map(AnyFlows::Volume);
                }
                Equations::NavierStokes(physics) => return self.of_vessel(flow, physics).map(AnyFlows::Plane),
            }
        }
        if slices.is_empty() { Err(ModelFailure::NoFluid) } else { Ok(AnyFlows::Slices(slices)) }
    }

    fn of_vessel<const D: usize, const B: usize>(
        &self,
        saved: &SavedFlow,
        physics: &NavierStokesPhysics,
    ) -> Result<Vec<Flow<D, B>>, ModelFailure> {
        self.cycle.as_ref().map_or_else(|| Ok(vec![solve(saved, physics.clone())?]), |cycle| frames(saved, cycle))
    }
}

/// The flows of a `cycle` within the wall of `saved`: their mean, and then each frame.
fn frames<const D: usize, const B: usize>(
    saved: &SavedFlow,
    cycle: &SavedCycle,
) -> Result<Vec<Flow<D, B>>, ModelFailure> {
    let model = saved.vessel::<D, B>(cycle.level);
    let values = model.unknowns.values(&[]);
    let wall = Arc::new(model.unknowns.wall(&values));
    let domain = Domain::new(&model.resolution.plan(), &*wall).ok_or(ModelFailure::NoFluid)?;
    let mut states = cycle.states.on(&domain);
    states.insert(0, combination(cycle.weights.clone(), &states));
    let system = model.system(Arc::new(Hierarchy::single(domain)), &values);
    Ok(parallel::each(&states, 1, |state| model.flow_of(&system, state.clone(), wall.clone(), &values)))
}

/// A saved flow is a fit with no data and no parameters.
fn solve<const D: usize, const B: usize, P: Physics<D, B>>(
    saved: &SavedFlow,
    physics: P,
) -> Result<Flow<D, B>, ModelFailure> {
    let model = saved.model(physics);
    let (prior, Resolution { depth: first, final_depth, .. }) = (model.unknowns.prior(), model.resolution.clone());
    let mut fit = Fit::new(model, Likelihood::new(1, std::iter::empty()), prior, FitSettings::default())?;
    let levels = (first + 1).min(final_depth)..=final_depth;
    over_meshes(&mut fit, levels, "solving the flow", |_, _| Ok(StopReason::Converged))?;
    Ok(fit.model.reported_flow(&fit.state))
}
