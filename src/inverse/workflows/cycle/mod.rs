//! A plane or a volume over a whole cycle.
//!
//! The mean of the frames has the least noise, and its fit gives the wall and the mesh. Within that wall, a quick first answer
//! starts the fit of all frames together.

mod frames;
mod meshes;

pub(crate) use frames::Frames;

use super::navier_stokes::{first_wall, reads_phase, set_up, subproblem};
use crate::error::Result;
use crate::forward::Flow;
use crate::geometry::regions::mask_of;
use crate::inverse::driver::{CineFlow, History, Inversion, Outcome, SavedFlow, Subproblem};
use crate::inverse::initial::{Cine, Lumen, TimeFilter};
use crate::inverse::models::NavierStokesPhysics;
use crate::inverse::parameters::{WALL, WallMean};
use crate::inverse::problem::Problem;
use crate::inverse::stop::StopReason;
use crate::linear::vector::quantile;
use crate::parallel;
use crate::scan::{Noise, Scan};

/// The frames, with the noise of one. There are none if the run was interrupted before it came to them.
pub type FittedFrames<const D: usize, const B: usize> = Option<(Vec<CineFlow<D, B>>, Noise)>;

/// The noise of one frame, as a median over all. It varies from voxel to voxel as that of the mean's `lumen` does.
pub(crate) fn frame_noise(problem: &Problem, cine: &Cine, lumen: &Lumen) -> Noise {
    if let Some(map) = problem.noise_map {
        return Noise::from_map(map);
    }
    let mask = mask_of(&problem.scan.grid.lattice(), lumen.regions.iter().flatten());
    let levels = parallel::each(&cine.scans, 1, |scan: &Scan| Noise::estimate(scan, Some(&mask), problem.noise).level);
    let mut noise = lumen.noise.clone();
    noise.level = [0, 1, 2].map(|c| quantile(levels.iter().map(|own| own[c]).collect(), 0.5).unwrap_or(0.0));
    noise
}

impl Subproblem<'_> {
    /// Records the first `wall` as the one that the frames lie in.
    pub(crate) fn keep_first_wall<const D: usize, const B: usize>(
        &self,
        wall: &WallMean,
        history: &mut History<D, B>,
    ) -> Result<Outcome> {
        let (setup, warnings) = set_up::<D>(self, wall)?;
        let resolution = self.resolution::<D>(wall, setup.anchors, &setup.caps)?;
        let model = self.model::<D, B, _>(setup.physics, self.unknowns(wall, setup.unknowns), resolution);
        let values = model.unknowns.values(&vec![0.0; model.unknowns.parameter_count()]);
        history.warnings.extend(warnings);
        history.open();
        history.close_saved(SavedFlow::uniform(&model, &values), None, StopReason::Converged);
        let matern = model.unknowns.prior().hyperparameters.of(WALL);
        let outcome = Outcome::plain(wall, [matern.sigma.value, matern.length.value], StopReason::Converged);
        Ok(Outcome { unfitted: self.cut_voxels(&setup.caps), ..outcome })
    }

    fn fit_mean<const D: usize, const B: usize>(
        &self,
        first: &WallMean,
        history: &mut History<D, B>,
    ) -> Result<(Flow<D, B>, Outcome)> {
        let mut warnings = Vec::new();
        let set_up =
            |wall: &WallMean| set_up::<D>(self, wall).inspect(|own| warnings.clone_from(&own.1)).map(|own| own.0);
        let fitted = self.fit_steady::<D, B, NavierStokesPhysics>(first, set_up, history)?;
        history.warnings.splice(0..0, warnings);
        Ok(fitted)
    }
}

/// Fits all frames of a plane or a volume, whose mean is the scan of `problem`. The inversion's flow is their mean. `B` is `D + 1`.
pub fn invert_cycle<const D: usize, const B: usize>(
    problem: &Problem,
    cine: &Cine,
    mut history: History<D, B>,
) -> Result<(Inversion<D, B>, FittedFrames<D, B>)> {
    cine.on_mean(problem, |mean| {
        let mut lumen = Lumen::find(mean)?;
        let noise = frame_noise(problem, cine, &lumen);
        let level = noise.level[..D].iter().sum::<f64>() / D as f64;
        let filter = TimeFilter::new(&cine.scans, mean.scan, &lumen.regions.concat(), level);
        if reads_phase(mean, &lumen) {
            lumen.noise = lumen.noise.of_phase();
        }
        // The mean of a pulse is no steady flow.
        let pulsating = Problem { model_error: Some(true), frames: cine.scans.len(), ..*mean };
        let mut subproblem = subproblem(if filter.pulsates { &pulsating } else { mean }, &lumen);
        let wall = first_wall::<D>(&mut subproblem)?;
        let (steady, outcome) = match cine.is_quick {
            true => (None, subproblem.keep_first_wall(&wall, &mut history)?),
            false => subproblem.fit_mean(&wall, &mut history).map(|(flow, outcome)| (Some(flow), outcome))?,
        };
        let frame_noise = if subproblem.reads_phase { noise.of_phase() } else { noise.clone() };
        let (flow, outcome, frames) = match steady {
            Some(flow) if outcome.stop_reason == StopReason::Interrupted => (flow, outcome, None),
            Some(flow) if !filter.pulsates => {
                history.warnings.push(
                    "the frames differ by no more than their noise, so each is given the flow of their mean".into(),
                );
                let uncertainty = outcome.uncertainty.clone().and_then(Result::ok);
                let frame = CineFlow { flow: flow.clone(), uncertainty, departures: outcome.departures.clone() };
                (flow, outcome, Some(vec![frame; cine.scans.len()]))
            }
            steady => Frames::new(&subproblem, cine, &filter, &noise).fit(steady, outcome, &mut history)?,
        };
        Ok((history.finish(mean, &lumen, vec![(flow, outcome)]), frames.map(|frames| (frames, frame_noise))))
    })
}

/// Runs `work` on the fit of a cycle at its start, within the first wall.
#[cfg(test)]
pub(crate) fn with_first_fit<const D: usize, const B: usize>(
    problem: &Problem,
    cine: &Cine,
    work: impl FnOnce(crate::inverse::optimise::Fit<crate::inverse::models::PeriodicFlow<D, B>>),
) {
    let (lumen, mut listener) = (Lumen::find(problem).unwrap(), |_: &_, _: Option<&dyn Fn() -> Flow<D, B>>| ());
    let (mut subproblem, mut history) = (subproblem(problem, &lumen), History::new(None, &mut listener));
    let wall = first_wall::<D>(&mut subproblem).unwrap();
    subproblem.keep_first_wall(&wall, &mut history).unwrap();
    let filter = TimeFilter::new(&cine.scans, problem.scan, &lumen.regions.concat(), 0.0);
    let frames = Frames::new(&subproblem, cine, &filter, &frame_noise(problem, cine, &lumen));
    let meshes = meshes::CycleMeshes::new::<D, B>(&frames, history.saved_flow().unwrap().clone());
    work(meshes.quick(*meshes.levels::<D, B>().start()).unwrap().0);
}
