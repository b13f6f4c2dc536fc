//! The flows of a saved state, solved again.

use crate::error::Result;
use crate::forward::{Flow, Resolution};
use crate::inverse::driver::{Equations, Journal, Record, SavedFlow, over_meshes};
use crate::inverse::models::{MeshedModel, ModelFailure, Physics};
use crate::inverse::observation::Likelihood;
use crate::inverse::optimise::{Fit, FitSettings};
use crate::inverse::stop::StopReason;

/// The flow of a slice, of a plane or of a volume.
pub enum AnyFlows {
    Slices(Vec<Flow<2, 1>>),
    Plane(Flow<2, 3>),
    Volume(Flow<3, 4>),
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
                    return solve(flow, physics.clone()).map(AnyFlows::Volume);
                }
                Equations::NavierStokes(physics) => return solve(flow, physics.clone()).map(AnyFlows::Plane),
            }
        }
        if slices.is_empty() { Err(ModelFailure::NoFluid) } else { Ok(AnyFlows::Slices(slices)) }
    }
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
    Ok(fit.model.flow(&fit.state))
}
