//! Solids that the first wall lacks, found as a resistance to the flow and then made part of the wall.

mod bounded;
mod porous;
mod solids;
#[cfg(test)]
mod tests;
mod threshold;

use super::fit::Fit;
use super::history::History;
use super::model::ModelFailure;
use super::modes::Modes;
use super::prior::Kind;
use super::saved::SavedFlow;
use super::schedule::Schedule;
use super::start::Wall;
use super::unknowns::{Field, Unknowns};
use super::volume::set_up;
use super::{Inference, Outcome, Problem, StopReason};
use crate::activity;
use crate::error::Result;
use crate::fem::Scheme;
use crate::forward::{Flow, Window};
use crate::geometry::regions::mask_of;
use crate::geometry::{Lattice, LatticeField, Separable};
use crate::linear::Vec3;
use porous::Porous;
use serde::{Deserialize, Serialize};
use solids::Cells;
use std::time::Duration;

/// A cell is surely fluid if the scan's speed there is over this share of the peak, and this many times the noise.
/// The blurred scan must show half that share, or a spike would leave a hole in a solid.
const SURE_SHARE: f64 = 0.3;
const SURE_NOISES: f64 = 4.0;
/// The steps of each descent. Between two, the noise and the stabilisation are matched to the flow.
const ROUNDS: [usize; 3] = [12, 20, 20];
/// The wall of a solid that was found is this many times less sure than the first wall.
const DOUBT: f64 = 5.0;

/// How far the search for obstructions goes.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Search {
    /// It ends with the resistance.
    Alone,
    /// Its solids become part of the wall, which is then fitted.
    Sharpened,
}

#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Obstructions {
    pub window: Window,
    pub cells: Lattice,
    /// Of each cell, over the density, in 1/s.
    pub resistance: Vec<f32>,
    /// In the same unit; `None` if the scan is explained best with no solid.
    pub threshold: Option<f64>,
    /// The solid cells after thresholding, gap filling and cluster filtering, ascending.
    pub solids: [Vec<usize>; 3],
    /// The cells within the first wall that the flow does not reach, ascending.
    pub left_out: Vec<usize>,
    pub iterations: usize,
}

impl Obstructions {
    /// `first`, with the solids added.
    pub(super) fn seeded<const D: usize>(&self, problem: &Problem, first: &Wall) -> Result<Wall> {
        if self.solids[2].is_empty() {
            return Ok(first.clone());
        }
        let (lattice, wall, solid) = (self.cells, &first.level_set, mask_of(&self.cells, &self.solids[2]));
        // Beyond the wall nothing is known, so a solid runs on through it.
        let known =
            |cell: usize| if wall.value(lattice.position(cell)) < 0.0 { f64::from(solid[cell]) } else { f64::NAN };
        let edge = lattice.spacing.x;
        let share = LatticeField {
            lattice,
            values: Separable::gaussian(&lattice, 0.7 * edge).mean(&Vec::from_iter((0..solid.len()).map(known))),
        };
        let joined = LatticeField::from_fn(wall.lattice, |x| wall.value(x).max(2.0 * edge * (share.value(x) - 0.5)));
        let near = LatticeField { lattice, values: Separable::gaussian(&lattice, 2.0 * edge).mean(&share.values) };
        let doubt = LatticeField::from_fn(wall.lattice, |x| 1.0 + (DOUBT - 1.0) * (8.0 * near.value(x)).tanh()).values;
        Ok(Wall { doubt, ..Wall::from_level_set::<D>(problem, &self.window, &joined, 0.4 * edge, &[])? })
    }
}

fn cells(schedule: &Schedule, wall: &Wall, lattice: Lattice, meshed: &[usize]) -> Cells {
    let (scan, noise) = (schedule.problem.scan, &schedule.lumen.noise);
    let least_speed = SURE_SHARE * schedule.speed * schedule.velocity_unit;
    let is_sure = |&cell: &usize| {
        let voxel = schedule.window.scan_voxel_at(lattice.position(cell));
        let level = noise.level[..scan.components].iter().copied().fold(0.0, f64::max) * noise.factor(voxel);
        Vec3::from(scan.velocity[voxel]).norm() > least_speed.max(SURE_NOISES * level)
            && schedule.lumen.velocity[voxel].norm() > 0.5 * least_speed
    };
    let (meshed, depth) = (mask_of(&lattice, meshed), (0.15 * wall.radius).max(1.2 * lattice.spacing.x));
    Cells {
        open: (0..lattice.len()).filter(|cell| meshed[*cell] && !is_sure(cell)).collect(),
        deep: lattice.positions().into_iter().map(|x| wall.level_set.value(x) < -depth).collect(),
        outward: lattice
            .positions()
            .into_iter()
            .map(|x| wall.level_set.gradient(x).try_normalize(0.0).unwrap_or_default())
            .collect(),
        lattice,
        meshed,
    }
}

/// The flow with no resistance, on uniform cut cells.
fn begin<const D: usize, const B: usize>(schedule: &Schedule, wall: &Wall) -> Result<Porous<D, B>> {
    let cell = (wall.radius / if D == 2 { 20.0 } else { 8.0 }).max(0.7).min(wall.radius / 4.0) * schedule.window.unit;
    let problem =
        Problem { scheme: Scheme::CUT_CELL, cell: Some(cell), inference: Inference::Known, ..*schedule.problem };
    let schedule = &Schedule { problem: &problem, ..schedule.clone() };
    let (mut setup, _) = set_up::<D>(schedule, wall)?;
    let resolution = schedule.resolution::<D>(wall, setup.anchors, &setup.caps)?.starting_below(0.0);
    let (brick, depth) = (resolution.brick, resolution.depth);
    let lattice = Lattice::of_voxels([0, 1, 2].map(|a| brick.count(depth, a) as usize), brick.size(depth));
    setup.physics.resistance_field = Some(setup.loads.len());
    // These modes are the cells themselves, and bring no prior of their kind.
    let resistance = Field {
        modes: Some((Kind::Wall, Modes::points(&lattice))),
        ..Field::known(LatticeField::from_fn(lattice, |_| 0.0))
    };
    let fields = [Field::known(wall.level_set.clone())].into_iter().chain(setup.loads).chain([resistance]);
    let model = schedule.model(setup.physics, Unknowns::of(fields.collect()), resolution);
    let (prior, parameters) = (model.unknowns.prior(setup.scales), vec![0.0; model.unknowns.parameter_count()]);
    let fit = schedule.first_flow(|| {
        Fit::at(parameters, model, schedule.likelihood(&setup.caps), prior, schedule.settings(wall.radius))
    })?;
    let meshed = fit.state.system.domain().mesh.cells.iter().map(|cell| lattice.nearest(brick.centre(cell.octant)));
    let cells = cells(schedule, wall, lattice, &meshed.collect::<Vec<_>>());
    Ok(Porous::new(fit, cells))
}

/// Returns how its last descent ended.
fn fit<const D: usize, const B: usize>(
    porous: &mut Porous<D, B>,
    budget: usize,
    history: &mut History<D, B>,
) -> std::result::Result<StopReason, ModelFailure> {
    history.enter_level(porous.fit.model.resolution.depth, 0);
    let mut reason = StopReason::Converged;
    for steps in ROUNDS {
        porous.fit.model.follow(&porous.fit.state);
        porous.fit.refresh()?;
        porous.fit.match_noise();
        reason = porous.descend(steps.min(budget), &mut |Porous { fit, .. }, step| {
            history.step(step, SavedFlow::new(&fit.model, &fit.state), None, &|| fit.model.flow(&fit.state));
        })?;
        history.descended("obstructions", [reason]);
    }
    Ok(reason)
}

/// Adds the obstructions within `wall` to the journal. Returns the flow through the resistance that they have.
pub(super) fn search<const D: usize, const B: usize>(
    schedule: &Schedule,
    wall: &Wall,
    history: &mut History<D, B>,
) -> Result<(Flow<D, B>, Outcome)> {
    const TASK: &str = "looking for obstructions";
    let (problem, mut porous) = (schedule.problem, begin::<D, B>(schedule, wall)?);
    let search =
        || activity::interruptible(problem.stop, Duration::ZERO, || fit(&mut porous, problem.max_iterations, history));
    let mut stop_reason = match activity::doing(TASK, search) {
        Err(_) if problem.is_stopped() => StopReason::Interrupted,
        outcome => outcome.map_err(schedule.failure(TASK))?,
    };
    let rate = schedule.velocity_unit / (schedule.window.unit * problem.scan.metres_per_unit);
    let resistance =
        porous.solidity(&porous.variables).into_iter().map(|own| (rate * porous.resistance(own).0) as f32).collect();
    let decide = || activity::interruptible(problem.stop, Duration::ZERO, || threshold::decide(&mut porous));
    let (threshold, solids) = activity::doing("choosing the solids", decide);
    if problem.is_stopped() {
        stop_reason = StopReason::Interrupted;
    }
    let Cells { lattice, meshed, .. } = &porous.cells;
    let is_left_out = |&cell: &usize| !meshed[cell] && wall.level_set.value(lattice.position(cell)) < 0.0;
    let found = Obstructions {
        window: schedule.window,
        cells: *lattice,
        left_out: (0..lattice.len()).filter(is_left_out).collect(),
        resistance,
        threshold: threshold.map(|threshold| rate * porous.resistance(threshold).0),
        solids: solids.map(|solid| (0..solid.len()).filter(|&cell| solid[cell]).collect()),
        iterations: history.journal.steps.len(),
    };
    history.journal.obstructions = (stop_reason != StopReason::Interrupted).then_some(found);
    let Fit { model, state, .. } = &porous.fit;
    history.close(SavedFlow::new(model, state), None, stop_reason);
    let unfitted = schedule.cut_voxels(&model.resolution.caps);
    Ok((model.flow(state), Outcome { unfitted, ..Outcome::plain(wall, [0.0; 2], stop_reason) }))
}
