//! The frames of a plane or a volume as data, and the course of their fit.

use super::meshes::CycleMeshes;
use crate::activity;
use crate::error::Result;
use crate::forward::Flow;
use crate::geometry::Separable;
use crate::geometry::regions::mask_of;
use crate::inverse::driver::{CineFlow, History, NodalStates, Outcome, SavedCycle, Subproblem, on_level};
use crate::inverse::initial::{Cine, Lumen, TimeFilter, peak_of};
use crate::inverse::models::{Frame, ModelFailure, PeriodicFlow};
use crate::inverse::optimise::Fit;
use crate::inverse::problem::Problem;
use crate::inverse::stop::StopReason;
use crate::linear::Vec3;
use crate::linear::vector::{quantile, robust_deviation};
use crate::parallel;
use crate::scan::Noise;
use std::f64::consts::FRAC_PI_2;

const TASK: &str = "fitting the cycle";
/// The blurred share of flowing voxels from about four voxels outside a vessel to two.
const AROUND: std::ops::Range<f64> = 0.01..0.1;

pub struct Frames<'a> {
    /// That of their mean.
    pub subproblem: &'a Subproblem<'a>,
    pub cine: &'a Cine,
    /// The mean's, with the noise of one frame.
    lumen: Lumen<'a>,
    /// Each frame's mean velocity in the image's voxels, filtered in time. It and the peak speeds are in the solver's unit.
    pub filtered: Vec<Vec<Vec3>>,
    pub speeds: Vec<f64>,
}

/// The mean flow with how its fit ended, and the frames unless the run was interrupted before it had any.
type Fitted<const D: usize, const B: usize> = (Flow<D, B>, Outcome, Option<Vec<CineFlow<D, B>>>);

impl<'a> Frames<'a> {
    /// `noise` is that of one frame's voxel means.
    pub fn new(subproblem: &'a Subproblem<'a>, cine: &'a Cine, filter: &TimeFilter, noise: &Noise) -> Self {
        let (mean, voxels) = (subproblem.problem.scan, Vec::from_iter(0..subproblem.mask.len()));
        let filtered = parallel::map(cine.scans.len(), 1, |frame| {
            let at = |source| {
                filter.velocity(&cine.scans, mean, frame, source) * noise.signal_share(source)
                    / subproblem.velocity_unit
            };
            Vec::from_iter(voxels.iter().map(|&voxel| at(subproblem.window.scan_voxel(voxel))))
        });
        let peak = |image: &Vec<Vec3>| peak_of(image, voxels.iter().filter(|&&voxel| subproblem.mask[voxel]));
        let noise = if subproblem.reads_phase { noise.of_phase() } else { noise.clone() };
        Self {
            speeds: filtered.iter().map(|image| peak(image).unwrap_or(subproblem.speed)).collect(),
            lumen: Lumen { noise, ..subproblem.lumen.clone() },
            subproblem,
            cine,
            filtered,
        }
    }

    /// Runs `work` on the data of one frame.
    pub fn with_frame<R>(&self, frame: usize, work: impl FnOnce(&Subproblem) -> R) -> R {
        let mean = self.subproblem.problem;
        let problem = Problem { scan: &self.cine.scans[frame], cycle_mean: Some(mean.scan), ..*mean };
        work(&Subproblem { problem: &problem, lumen: &self.lumen, ..self.subproblem.clone() })
    }

    /// How far the zero of a phase image may be off at the vessel: what the still tissue around it reads on average, with the
    /// error of that mean.
    fn offset_error(&self) -> Vec3 {
        let Subproblem { problem: Problem { scan, .. }, lumen, velocity_unit, .. } = *self.subproblem;
        let voxels = scan.grid.lattice();
        let flowing = mask_of(&voxels, lumen.regions.iter().flatten().chain(&lumen.unwanted));
        let nearness =
            Separable::gaussian(&voxels, 2.0).mean(&Vec::from_iter(flowing.iter().map(|&own| f64::from(own))));
        let is_around = |&voxel: &usize| {
            scan.venc.is_some()
                && AROUND.contains(&nearness[voxel])
                && !flowing[voxel]
                && scan.velocity[voxel][0].is_normal()
        };
        let around = Vec::from_iter((0..voxels.len()).filter(is_around));
        let error = |c: usize| {
            let values = Vec::from_iter(around.iter().map(|&voxel| scan.velocity[voxel][c]));
            let scatter = robust_deviation(&values) * (FRAC_PI_2 / values.len().max(1) as f64).sqrt();
            quantile(values, 0.5).unwrap_or(0.0).hypot(scatter) / velocity_unit
        };
        Vec3::from_fn(|c, _| error(c))
    }

    /// The time of one cycle, in s.
    pub fn period(&self) -> f64 {
        self.cine.period.expect("a case refuses the cycle of a plane or a volume without its period")
    }

    fn saved<const D: usize, const B: usize>(
        &self,
        fit: &Fit<PeriodicFlow<D, B>>,
        states: &[Vec<f64>],
        ended: Option<StopReason>,
    ) -> SavedCycle {
        SavedCycle {
            level: fit.model.steady.resolution.depth,
            times: self.cine.phases.iter().map(|phase| phase * self.period()).collect(),
            weights: self.cine.weights(),
            rates: fit.calibrated.then(|| fit.model.scales.rates.clone()),
            ended: ended.filter(|&reason| reason != StopReason::Interrupted),
            states: NodalStates::new(fit.model.domain(), states),
        }
    }

    /// Some `frames`, followed by their mean.
    pub fn with_mean(&self, mut frames: Vec<Frame>) -> Vec<Frame> {
        frames.push(Frame::combination(&self.cine.weights(), &Vec::from_iter(&frames)));
        frames
    }

    /// Calibrates `fit` unless it is, and brings it to the minimum on its mesh.
    fn descend<const D: usize, const B: usize>(
        &self,
        fit: &mut Fit<PeriodicFlow<D, B>>,
        history: &mut History<D, B>,
    ) -> Result<StopReason, ModelFailure> {
        let level = fit.model.steady.resolution.depth;
        let mut report = |fit: &Fit<PeriodicFlow<D, B>>, step| {
            let mean =
                || fit.model.flow(&self.with_mean(fit.model.frames_of(&fit.parameters, &fit.state))[self.speeds.len()]);
            history.note_cycle(step, self.saved(fit, &fit.state.states, None), &mean);
        };
        fit.budget = self.subproblem.problem.max_iterations;
        let (rough, reason) = activity::doing(on_level(TASK, level), || {
            let rough = if fit.calibrated { Vec::new() } else { fit.calibrate_frames(&mut report)? };
            fit.minimise_frames(&mut report).map(|reason| (rough, reason))
        })?;
        history.descended(level, "calibration", rough);
        history.descended(level, "fit", [reason]);
        history.close_cycle(self.saved(fit, &fit.state.states, Some(reason)));
        Ok(reason)
    }

    /// The fit on each mesh that it has reached, coarsest first, and how the last ended.
    fn over_meshes<const D: usize, const B: usize>(
        &self,
        meshes: &CycleMeshes,
        history: &mut History<D, B>,
    ) -> Result<(Vec<Fit<PeriodicFlow<D, B>>>, StopReason), ModelFailure> {
        let (problem, mut fits) = (self.subproblem.problem, Vec::<Fit<PeriodicFlow<D, B>>>::new());
        let (mut reason, earlier) = (StopReason::Converged, history.journal.cycle.clone());
        for level in meshes.levels::<D, B>() {
            // The error bars need the coarser mesh even if an earlier run has left it behind.
            let saved = earlier.as_ref().filter(|saved| saved.level >= level);
            let start = || match (saved, fits.last()) {
                (Some(saved), _) => meshes.resumed(level, saved),
                (None, Some(coarser)) => meshes.refined(level, coarser),
                (None, None) => meshes.quick(level).map(|own| own.0),
            };
            let mut fit = match problem.starting("starting the cycle", start) {
                Err(_) if problem.is_stopped() => return Ok((fits, StopReason::Interrupted)),
                started => started?,
            };
            reason = match saved.map(|saved| (saved.level > level, saved.ended)) {
                Some((true, _)) => fit.minimise_frames(&mut |_, _| ())?,
                _ => self.descend(&mut fit, history)?,
            };
            fits.push(fit);
        }
        Ok((fits, reason))
    }

    /// Fits the frames within the wall that `history` has last recorded. That is the one of the `steady` flow of their mean, which
    /// ended with `outcome`. With no such flow, the quick answer is the last.
    pub fn fit<const D: usize, const B: usize>(
        &self,
        steady: Option<Flow<D, B>>,
        outcome: Outcome,
        history: &mut History<D, B>,
    ) -> Result<Fitted<D, B>> {
        let (problem, failure) = (self.subproblem.problem, self.subproblem.failure(TASK));
        let meshes = CycleMeshes::new::<D, B>(self, history.saved_flow().expect("the wall has been recorded").clone());

        let Some(steady) = steady else {
            let level = *meshes.levels::<D, B>().start();
            let (fit, frames) =
                problem.starting("finding the quick answer", || meshes.quick::<D, B>(level)).map_err(failure)?;
            history.close_cycle(self.saved(&fit, &Vec::from_iter(frames.iter().map(|own| own.state.clone())), None));
            history.warnings.push("this is the quick answer, which has the first wall and no error bars; run without --quick or cine.quick for the fit".into());
            let mut flows = parallel::each(&self.with_mean(frames), 1, |frame| fit.model.flow(frame));
            return Ok((
                flows.remove(self.speeds.len()),
                outcome,
                Some(flows.into_iter().map(CineFlow::from).collect()),
            ));
        };

        let (mut fits, reason) = self.over_meshes(&meshes, history).map_err(failure)?;
        let mut stop_reason = outcome.stop_reason.worse(reason);
        let Some(finest) = fits.last() else { return Ok((steady, Outcome { stop_reason, ..outcome }, None)) };
        let frames = self.with_mean(finest.model.frames_of(&finest.parameters, &finest.state));
        let (flows, prediction) =
            (parallel::each(&frames, 1, |frame| finest.model.flow(frame)), &finest.state.prediction);
        let readings = Vec::from_iter(self.subproblem.readings(&prediction.voxels, &prediction.values));
        let (inflation, finer) = (finest.likelihood.inflation, Some(&flows[..]).filter(|_| fits.len() > 1));
        fits.truncate(1);
        let found = problem.error_bars(&mut stop_reason, || match &outcome.uncertainty {
            Some(Ok(of_wall)) => fits[0]
                .uncertainties(problem, (&self.cine.weights(), self.offset_error()), finer, (&steady, of_wall))
                .map_err(|cause| cause.to_string()),
            other => Err(other.iter().filter_map(|own| own.clone().err()).collect()),
        });
        let (mut uncertainties, uncertainty) = match found {
            Some(Ok(mut all)) => {
                let of_mean = all.pop().map(Ok);
                (all.into_iter(), of_mean)
            }
            other => (Vec::new().into_iter(), other.and_then(Result::err).map(Err)),
        };
        let mut readings = readings.chunks(readings.len() / self.speeds.len()).filter(|_| meshes.reads_phase());
        let frame = |flow| CineFlow {
            flow,
            uncertainty: uncertainties.next(),
            departures: readings.next().unwrap_or_default().to_vec(),
        };
        let mut frames = Vec::from_iter(flows.into_iter().map(frame));
        let mean = frames.remove(self.speeds.len()).flow;
        Ok((mean, Outcome { stop_reason, uncertainty, inflation, departures: Vec::new(), ..outcome }, Some(frames)))
    }
}
