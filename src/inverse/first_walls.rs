//! The walls that a run starts from, for the user to look at when no flow is found in them.

use super::lumen::Lumen;
use super::schedule::Schedule;
use super::start::Wall;
use super::{Problem, slice, volume};
use crate::error::Result;
use crate::fem::{Domain, MeshPlan, Scheme};
use crate::forward::{Resolution, Window};
use std::sync::Arc;

/// All of a wall, on cells of about one voxel.
fn meshed<const D: usize>(schedule: &Schedule, wall: &Wall) -> Option<(Window, Domain<D>)> {
    let resolution =
        Resolution::<D>::new(schedule.window.voxels.extent(), Scheme::CUT_CELL, 1.0, wall.radius, 1.0, Arc::default());
    let plan = MeshPlan { anchors: None, ..resolution.starting_below(0.0).plan() };
    Some((schedule.window, Domain::new(&plan, &wall.level_set)?))
}

/// The first wall of each vessel of a slice, or the only one of another model, with the window that it lies in.
pub fn first_walls<const D: usize>(problem: &Problem) -> Result<Vec<(Window, Domain<D>)>> {
    let lumen = Lumen::find(problem)?;
    let schedules = match problem.scan.components {
        1 => (0..lumen.regions.len()).map(|vessel| slice::schedule(problem, &lumen, vessel)).collect(),
        _ => vec![volume::schedule(problem, &lumen)],
    };
    Ok(schedules.iter().filter_map(|schedule| meshed(schedule, &schedule.first_wall::<D>().ok()?)).collect())
}
