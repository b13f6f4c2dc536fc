//! The course of one inversion: from the first wall, over ever finer meshes, to the fitted flow.

use super::fit::Fit;
use super::flow_model::{FlowModel, Physics};
use super::history::History;
use super::model::Model;
use super::prior::Kind;
use super::problem::{Outcome, Problem};
use super::published::{self, Deviations, TRACTION_SIGMA};
use super::saved::{Equations, Restart, SavedFlow};
use super::schedule::{MAX_TRAVEL, Schedule, Setup};
use super::start::Wall;
use super::uncertainty::{Figures, Optimum};
use super::{StopReason, WallPrior};
use crate::activity;
use crate::error::Result;
use crate::forward::{Flow, Resolution};
use crate::geometry::{LatticeField, LevelSet as _};
use crate::linear::Vec3;
use crate::linear::vector::quantile;
use std::sync::Arc;
use std::time::Duration;

/// How close to its minimum the objective must come at the end: under half a posterior standard deviation.
pub const TOLERANCE: f64 = 0.1;

/// A mean that was drawn from the velocities has followed their noise, so the evidence finds it better than it is.
/// The error bars take the wall's σ this many times wider.
const SECOND_USE: f64 = 2.0;

/// Whether the level set's slope at the wall has left the range in which it serves as a distance.
fn has_drifted(wall: &LatticeField, positions: &[Vec3]) -> bool {
    let astray = positions.iter().filter(|&&x| !(0.5..2.0).contains(&wall.gradient(x).norm()));
    20 * astray.count() > positions.len()
}

impl Schedule<'_> {
    /// The flow of `optimum`, and its posterior on the mesh of level `depth`.
    fn conclude<const D: usize, const B: usize, P: Physics<D, B>>(
        &self,
        optimum: Optimum<D, B, P>,
        depth: u8,
        mut outcome: Outcome,
        figures: Figures<D, B>,
    ) -> (Flow<D, B>, Outcome) {
        let Problem { estimate, draws, .. } = *self.problem;
        let (flow, log_fit) = (optimum.model.flow(&optimum.state), optimum.log_fit());
        let unfitted = self.cut_voxels(&optimum.model.resolution.caps);
        let inflation = optimum.likelihood.inflation;
        let estimated = || optimum.uncertainty(depth, estimate, draws, figures);
        let uncertainty = self.problem.error_bars(&mut outcome.stop_reason, estimated);
        let log_evidence = uncertainty.iter().flatten().find_map(|known| Some(log_fit - known.information?));
        (flow, Outcome { uncertainty, log_evidence, inflation, unfitted, ..outcome })
    }

    /// The wall of `fit` as a new mean, in which any detail would be believed without evidence. It drops what one
    /// step can restore, and more beside still fluid, where the scan could not correct it.
    fn broad_shape<const D: usize, const B: usize, P: Physics<D, B>>(
        &self,
        fit: &Fit<FlowModel<D, B, P>>,
        band: &[Vec3],
    ) -> Result<Wall> {
        let Fit { model, state, .. } = fit;
        let feet: Vec<Vec3> = band.iter().map(|&x| state.wall.foot(x)).collect();
        let flow = model.flow(state);
        let shears: Vec<f64> = flow.wall_shear(&feet).iter().map(Vec3::norm).collect();
        let least = 0.25 * quantile(shears.clone(), 0.5).unwrap_or(0.0);
        let held: Vec<Vec3> =
            feet.into_iter().zip(shears).filter_map(|(x, shear)| (shear > least).then_some(x)).collect();
        let tolerance = (MAX_TRAVEL * model.resolution.radius).max(1.5);
        Wall::from_level_set::<D>(self.problem, &self.window, &state.wall, tolerance, &held)
    }

    /// Fits the flow on the mesh of level `depth`. `mean` is the prior's, unless that is the first wall.
    fn fit_level<const D: usize, const B: usize, P: Physics<D, B> + Clone + Into<Equations>>(
        &self,
        fit: &mut Fit<FlowModel<D, B, P>>,
        (depth, first): (u8, bool),
        mean: &Option<Arc<Wall>>,
        history: &mut History<D, B>,
    ) -> Result<StopReason> {
        history.enter_level(depth, fit.model.effort(&fit.state).1);
        let (last, before) = (depth == fit.model.resolution.final_depth, fit.model.resolution.depth);
        (fit.budget, fit.model.resolution.depth) = (self.problem.max_iterations, depth);
        let mut run = || {
            fit.model.follow(&fit.state);
            let Some(given_up) = fit.unless_stopped(Fit::refine)? else {
                fit.model.resolution.depth = before;
                return Ok(StopReason::Interrupted);
            };
            fit.calibrated &= depth == before;
            history.warnings.extend(given_up.map(|cause| {
                format!(
                    "the fit so far had no flow on the mesh of level {depth} ({cause}), and began again there from the first wall; \
                     it may have found a poorer minimum, so compare a run with a smaller mesh.cell"
                )
            }));
            let mut report = |fit: &Fit<FlowModel<D, B, P>>, step| {
                let restart = Restart { mean: mean.clone(), level: depth, point: fit.point(), ended: None };
                history
                    .step(step, SavedFlow::new(&fit.model, &fit.state), Some(restart), &|| fit.model.flow(&fit.state));
            };
            // A sketch on the finest mesh of a volume costs more than all the rest. It is needed only if the
            // coarser mesh was too poor to judge the scales on.
            let rounds = if first || !last || D == 2 { 5 } else { usize::from(fit.likelihood.correlation.value > 1.2) };
            let rough = if rounds > 0 && !fit.calibrated { fit.calibrate(rounds, &mut report)? } else { Vec::new() };
            fit.calibrated |= !fit.is_stopped();
            let reason = fit.descend(if last { TOLERANCE } else { 10.0 * TOLERANCE }, &mut report)?;
            history.descended("calibration", rough);
            history.descended("fit", [reason]);
            Ok(reason)
        };
        let task = format!("fitting the flow on the mesh of level {depth}");
        activity::doing(&task, &mut run).map_err(self.failure(&task))
    }

    /// Solves on each mesh up to that of `restart`, from its point. Returns whether that suits the fit.
    fn climb<const D: usize, const B: usize, P: Physics<D, B>>(
        &self,
        fit: &mut Fit<FlowModel<D, B, P>>,
        restart: &Restart,
    ) -> Result<bool> {
        let Resolution { depth: coarsest, final_depth, .. } = fit.model.resolution;
        if !(coarsest..=final_depth).contains(&restart.level) || !fit.restore(&restart.point) {
            return Ok(false);
        }
        let run = || {
            fit.refresh()?;
            for depth in coarsest + 1..=restart.level {
                if depth == restart.level && restart.ended.is_none() {
                    fit.sketch = Some(fit.new_sketch()?);
                }
                fit.model.follow(&fit.state);
                fit.model.resolution.depth = depth;
                fit.refresh()?;
            }
            Ok(true)
        };
        self.problem.starting("resuming the fit", run).map_err(self.failure("resuming the fit"))
    }

    /// Algorithm 1, on the finest mesh throughout.
    fn run_published<const D: usize, const B: usize, P: Physics<D, B> + Clone + Into<Equations>>(
        &self,
        wall: Wall,
        setup: Setup<P>,
        figures: Figures<D, B>,
        history: &mut History<D, B>,
    ) -> Result<(Flow<D, B>, Outcome)> {
        let voxels = &self.window.voxels;
        let largest_edge = voxels.axes().map(|axis| voxels.spacing[axis]).fold(0.0, f64::max);
        let deviations = Deviations {
            wall: self.problem.wall_sigma.map_or(largest_edge, |sigma| sigma / self.window.unit),
            inlet: self.lumen.noise.level.map(|level| level / self.velocity_unit),
            outlet: TRACTION_SIGMA * (self.speed / 2.0).powi(2),
        };
        let resolution = self.resolution(&wall, setup.anchors, &setup.caps)?.starting_below(0.0);
        let scan = |x: Vec3, component: usize| {
            let value = self.problem.scan.velocity[self.window.scan_voxel(voxels.nearest(x))][component];
            if value.is_nan() { 0.0 } else { value / self.velocity_unit }
        };
        history.enter_level(resolution.depth, 0);
        let run = || {
            let (unknowns, variances) =
                published::unknowns(&resolution, &wall.level_set, setup.loads, &deviations, &scan)?;
            let model = self.model(setup.physics, unknowns, resolution);
            let start = || Optimum::start(model, self.likelihood(&setup.caps).gaussian(), variances);
            let (mut optimum, stop) = (self.problem.starting("finding the first flow", start)?, self.problem.stop);
            let descend = || {
                optimum.descend(self.problem.max_iterations, stop, &mut |Optimum { model, state, .. }, step| {
                    history.step(step, SavedFlow::new(model, state), None, &|| model.flow(state));
                })
            };
            let stop_reason = match activity::interruptible(stop, Duration::ZERO, descend) {
                Err(_) if self.problem.is_stopped() => StopReason::Interrupted,
                outcome => outcome?,
            };
            history.descended("fit", [stop_reason]);
            history.close(SavedFlow::new(&optimum.model, &optimum.state), None, stop_reason);
            Ok(self.conclude(optimum, u8::MAX, Outcome::plain(&wall, [deviations.wall, 0.0], stop_reason), figures))
        };
        activity::doing("fitting the flow", run).map_err(self.failure("fitting the flow"))
    }

    /// `set_up` supplies the model for a wall. `first` is the prior's mean for it.
    pub fn run<const D: usize, const B: usize, P: Physics<D, B> + Clone + Into<Equations>>(
        &self,
        first: Wall,
        mut set_up: impl FnMut(&Wall) -> Result<Setup<P>>,
        figures: Figures<D, B>,
        history: &mut History<D, B>,
    ) -> Result<(Flow<D, B>, Outcome)> {
        let restart = history.open();
        if self.problem.published {
            let setup = set_up(&first)?;
            return self.run_published(first, setup, figures, history);
        }
        let mut begin = |wall: &Wall| self.begin(wall.clone(), set_up(wall)?);
        let mut mean = restart.as_ref().and_then(|restart| restart.mean.clone());
        let mut fit = begin(mean.as_deref().unwrap_or(&first))?;
        let mut coarsest = fit.model.resolution.depth;
        let ended = match restart {
            Some(restart) if self.climb(&mut fit, &restart)? => restart.ended,
            _ => None,
        };
        let stop_reason = match ended {
            Some(reason) => reason,
            None => {
                let depth = fit.model.resolution.depth;
                let mut reason = self.fit_level(&mut fit, (depth, depth == coarsest), &mean, history)?;
                // A wall that has come a long way starts again as the mean, since its level set is no longer a distance.
                let band: Vec<Vec3> = fit.state.system.domain().band_centres().collect();
                // One that the magnitude placed is better than any that the fit could put in its place.
                let may_restart = depth == coarsest && mean.is_none() && *self.lumen.prior != WallPrior::Magnitude;
                if may_restart && !fit.is_stopped() && has_drifted(&fit.state.wall, &band) {
                    let broad = self.problem.starting("smoothing the wall", || self.broad_shape(&fit, &band));
                    match broad.and_then(|wall| Ok((begin(&wall)?, wall))) {
                        Err(_) if fit.is_stopped() => reason = StopReason::Interrupted,
                        again => {
                            let (again, wall) = again?;
                            (coarsest, fit, mean) = (again.model.resolution.depth, again, Some(Arc::new(wall)));
                            reason = self.fit_level(&mut fit, (coarsest, true), &mean, history)?;
                        }
                    }
                }
                for depth in fit.model.resolution.depth + 1..=fit.model.resolution.final_depth {
                    reason = if fit.is_stopped() {
                        StopReason::Interrupted
                    } else {
                        self.fit_level(&mut fit, (depth, false), &mean, history)?
                    };
                }
                reason
            }
        };
        let Resolution { depth: level, final_depth, .. } = fit.model.resolution;
        let is_from_flow = mean.is_some() || *self.lumen.prior == WallPrior::Velocity;
        let mut doubted = fit.prior.clone();
        if is_from_flow && (self.problem.wall_sigma.is_none() || self.problem.wall_length.is_none()) {
            doubted.scales[Kind::Wall as usize].sigma.value *= SECOND_USE;
        }
        history.close(
            SavedFlow::new(&fit.model, &fit.state),
            Some(Restart { mean, level, point: fit.point(), ended: None }),
            stop_reason,
        );
        let scales = fit.prior.scales[Kind::Wall as usize];
        let Fit { model, state, likelihood, prior, parameters, bfgs, sketch, .. } = fit;
        let optimum = Optimum {
            model,
            state,
            likelihood,
            variances: prior.variances(),
            doubted: doubted.variances(),
            parameters,
            bfgs: bfgs.map(|bfgs| (bfgs, sketch)),
        };
        let ending = Outcome::plain(&first, [scales.sigma.value, scales.length.value], stop_reason);
        Ok(self.conclude(optimum, final_depth.saturating_sub(1).max(coarsest), ending, figures))
    }
}
