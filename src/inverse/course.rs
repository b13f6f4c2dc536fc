//! The course of one inversion: from the first wall, over ever finer meshes, to the fitted flow.

use super::StopReason;
use super::fit::Fit;
use super::flow_model::{FlowModel, Physics};
use super::history::History;
use super::model::Model;
use super::prior::Kind;
use super::problem::{Outcome, Problem};
use super::published::{self, Deviations, TRACTION_SIGMA};
use super::schedule::{MAX_TRAVEL, Schedule, Setup};
use super::start::Wall;
use super::uncertainty::{Estimate, Figures, Optimum};
use crate::clock::Stage;
use crate::error::Result;
use crate::forward::{Flow, Resolution};
use crate::geometry::{LatticeField, LevelSet as _};
use crate::linear::Vec3;
use crate::linear::vector::quantile;

/// How close to its minimum the objective must come at the end: under half a posterior standard deviation.
pub const TOLERANCE: f64 = 0.1;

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
        (wall_scales, stop_reason): ([f64; 2], StopReason),
        figures: Figures<D, B>,
    ) -> (Flow<D, B>, Outcome) {
        let Problem { estimate, draws, clock, .. } = *self.problem;
        let (flow, log_fit) = (optimum.model.flow(&optimum.state), optimum.log_fit());
        let cut = (0..self.mask.len()).filter(|&voxel| self.is_cut(&optimum.model.resolution.caps, voxel));
        let unfitted = cut.map(|voxel| self.window.scan_voxel(voxel)).collect();
        let estimated = || optimum.uncertainty(depth, estimate, draws, figures).map_err(|cause| cause.to_string());
        let uncertainty = (estimate != Estimate::None).then(|| clock.time(Stage::Posterior, estimated));
        let log_evidence = uncertainty.iter().flatten().find_map(|known| Some(log_fit - known.information?));
        (flow, Outcome { wall_scales, stop_reason, uncertainty, log_evidence, unfitted })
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

    /// Fits the flow on the mesh of level `depth`.
    fn fit_level<const D: usize, const B: usize, P: Physics<D, B>>(
        &self,
        fit: &mut Fit<FlowModel<D, B, P>>,
        depth: u8,
        history: &mut History,
    ) -> Result<StopReason> {
        let mut report = history.recorder(depth, self.window.unit, fit.model.effort(&fit.state).1);
        let (first, last) = (depth == fit.model.resolution.depth, depth == fit.model.resolution.final_depth);
        fit.budget = self.problem.max_iterations;
        fit.model.resolution.depth = depth;
        let mut run = || {
            fit.model.follow(&fit.state);
            fit.refresh()?;
            // A sketch on the finest mesh of a volume costs more than all the rest. It is needed only if the
            // coarser mesh was too poor to judge the scales on.
            if first || !last || D == 2 {
                fit.calibrate(5, &mut report)?;
            } else if fit.likelihood.correlation.value > 1.2 {
                fit.calibrate(1, &mut report)?;
            }
            fit.descend(if last { TOLERANCE } else { 10.0 * TOLERANCE }, &mut report)
        };
        run().map_err(self.failure("fitting the flow"))
    }

    /// Algorithm 1, on the finest mesh throughout.
    fn run_published<const D: usize, const B: usize, P: Physics<D, B>>(
        &self,
        wall: Wall,
        setup: Setup<P>,
        figures: Figures<D, B>,
        history: &mut History,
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
        let mut report = history.recorder(resolution.depth, self.window.unit, 0);
        let run = || {
            let (unknowns, variances) =
                published::unknowns(&resolution, &wall.level_set, setup.loads, &deviations, &scan)?;
            let model = self.model(setup.physics, unknowns, resolution);
            let mut optimum = Optimum::start(model, self.likelihood(&setup.caps).gaussian(), variances)?;
            let stop_reason = optimum.descend(self.problem.max_iterations, &mut report)?;
            Ok(self.conclude(optimum, u8::MAX, ([deviations.wall, 0.0], stop_reason), figures))
        };
        run().map_err(self.failure("fitting the flow"))
    }

    /// `set_up` supplies the model for a wall. `first` is the prior's mean for it.
    pub fn run<const D: usize, const B: usize, P: Physics<D, B>>(
        &self,
        first: Wall,
        mut set_up: impl FnMut(&Wall) -> Result<Setup<P>>,
        figures: Figures<D, B>,
        history: &mut History,
    ) -> Result<(Flow<D, B>, Outcome)> {
        if self.problem.published {
            let setup = set_up(&first)?;
            return self.run_published(first, setup, figures, history);
        }
        let mut fit_coarse = |wall: Wall| {
            let setup = set_up(&wall)?;
            let mut fit = self.begin(wall, setup)?;
            let depth = fit.model.resolution.depth;
            self.fit_level(&mut fit, depth, history).map(|stop_reason| (fit, stop_reason))
        };
        let (mut fit, mut stop_reason) = fit_coarse(first)?;
        // A wall that has come a long way starts again as the mean, since its level set is no longer a distance.
        let band: Vec<Vec3> = fit.state.system.domain().band_centres().collect();
        if has_drifted(&fit.state.wall, &band) {
            (fit, stop_reason) = fit_coarse(self.broad_shape(&fit, &band)?)?;
        }
        let Resolution { depth: coarsest, final_depth, .. } = fit.model.resolution;
        for depth in coarsest + 1..=final_depth {
            stop_reason = self.fit_level(&mut fit, depth, history)?;
        }
        let scales = fit.prior.scales[Kind::Wall as usize];
        let Fit { model, state, likelihood, prior, parameters, bfgs, sketch, .. } = fit;
        let optimum = Optimum {
            model,
            state,
            likelihood,
            variances: prior.variances(),
            parameters,
            bfgs: bfgs.map(|bfgs| (bfgs, sketch)),
        };
        let ending = ([scales.sigma.value, scales.length.value], stop_reason);
        Ok(self.conclude(optimum, final_depth.saturating_sub(1).max(coarsest), ending, figures))
    }
}
