//! The course of one inversion: from the first wall, over ever finer meshes, to the fitted flow.

use super::fit::{Fit, FitSettings, Step};
use super::flow_model::{FlowModel, Physics};
use super::likelihood::Likelihood;
use super::lumen::Lumen;
use super::model::{Model, ModelFailure};
use super::prior::{Kind, Matern, SMOOTHNESS, Scale, Scales};
use super::problem::Outcome;
use super::published::{self, Deviations, TRACTION_SIGMA};
use super::section::is_cut_off;
use super::sensor::Sensor;
use super::start::Wall;
use super::uncertainty::{Estimate, Figures, Optimum};
use super::unknowns::{Field, Unknowns};
use super::{Iteration, Problem, StopReason, WallPrior};
use crate::clock::Stage;
use crate::error::{Error, Result};
use crate::forward::{Bulk, Flow, Memory, Resolution, Window};
use crate::geometry::{Cap, LatticeField, LevelSet as _};
use crate::linear::Vec3;
use crate::linear::vector::quantile;
use crate::physics::NewtonSettings;
use std::time::Instant;

/// How close to its minimum the objective must come at the end: under half a posterior standard deviation.
const TOLERANCE: f64 = 0.1;
const NEWTON_TOLERANCE: f64 = 1e-6;
/// The farthest that one step may move the wall, over the radius.
const MAX_TRAVEL: f64 = 0.3;

/// The peak memory of a run, for each voxel of the window and each cell that the mesh is expected to have.
const BYTES_PER_VOXEL: f64 = 2e3;
const BYTES_PER_CELL: f64 = 35e3;

/// The steps so far, passed on as they are taken.
pub struct History<'a> {
    pub steps: Vec<Iteration>,
    pub vessel: usize,
    began: Instant,
    progress: &'a mut dyn FnMut(&Iteration),
}

impl<'a> History<'a> {
    pub fn new(progress: &'a mut dyn FnMut(&Iteration)) -> Self {
        Self { steps: Vec::new(), vessel: 0, began: Instant::now(), progress }
    }

    fn recorder(&mut self, level: u8, unit: f64, mut counted: usize) -> impl FnMut(Step) {
        move |Step { misfit, prior, travel, cells, linear_iterations }| {
            let (number, vessel, seconds) = (self.steps.len() + 1, self.vessel, self.began.elapsed().as_secs_f64());
            let linear_iterations = linear_iterations - std::mem::replace(&mut counted, linear_iterations);
            let iteration = Iteration {
                number,
                vessel,
                level,
                misfit,
                prior,
                step: travel * unit,
                cells,
                linear_iterations,
                seconds,
            };
            (self.progress)(&iteration);
            self.steps.push(iteration);
        }
    }
}

/// What a model adds to a wall.
pub struct Setup<P> {
    pub physics: P,
    pub loads: Vec<Field>,
    /// The wall's are filled in later.
    pub scales: Scales,
    /// Places in the fluid that is wanted.
    pub anchors: Vec<Vec3>,
    pub caps: Vec<Cap>,
}

/// One vessel, or one tree of vessels, with its data. Velocities are in `velocity_unit`.
pub struct Schedule<'a> {
    pub problem: &'a Problem<'a>,
    pub lumen: &'a Lumen<'a>,
    pub window: Window,
    /// The image's voxels that start as fluid.
    pub mask: Vec<bool>,
    /// The image's voxels that belong to other vessels.
    pub ignored: Vec<bool>,
    /// In m/s.
    pub velocity_unit: f64,
    pub speed: f64,
}

/// The peak of the blurred velocity over some of the scan's voxels, in m/s.
pub fn peak_speed<'a>(lumen: &Lumen, region: impl IntoIterator<Item = &'a usize>) -> f64 {
    let speeds = region.into_iter().map(|&voxel| lumen.velocity[voxel].norm()).filter(|&speed| speed > 0.0);
    quantile(speeds.collect(), 0.95).unwrap_or(lumen.noise.level[0])
}

/// Whether the level set's slope at the wall has left the range in which it serves as a distance.
fn has_drifted(wall: &LatticeField, positions: &[Vec3]) -> bool {
    let astray = positions.iter().filter(|&&x| !(0.5..2.0).contains(&wall.gradient(x).norm()));
    20 * astray.count() > positions.len()
}

impl Schedule<'_> {
    fn failure(&self, doing: &str) -> impl Fn(ModelFailure) -> Error {
        let remedy = "Check fluid.viscosity and the scan's units: a Reynolds number that is too high has no steady flow. \
                      Otherwise raise solver.max_newton_steps or lower mesh.cell.";
        move |cause| self.problem.failure(doing, cause, remedy)
    }

    /// Whether one of `caps` cuts a voxel of the window, whose data are then those of a vessel that goes on.
    fn is_cut(&self, caps: &[Cap], voxel: usize) -> bool {
        let image = &self.window.image;
        caps.iter().any(|cap| is_cut_off(cap, image.position(voxel), 0.5 * cap.normal.abs().dot(&image.spacing)))
    }

    fn likelihood(&self, caps: &[Cap]) -> Likelihood {
        let (scan, noise) = (self.problem.scan, &self.lumen.noise);
        if let Some(points) = &scan.points {
            let sample = |velocity: &Vec3| {
                [0, 1, 2].map(|c| (velocity[c] / self.velocity_unit, noise.level[c] / self.velocity_unit))
            };
            return Likelihood::new(
                scan.components,
                points.velocity.iter().flat_map(|velocity| sample(velocity).into_iter().take(scan.components)),
            );
        }
        let sample = |(voxel, c): (usize, usize)| {
            let source = self.window.scan_voxel(voxel);
            let value = if self.ignored[voxel] || self.is_cut(caps, voxel) {
                f64::NAN
            } else {
                noise.signal_share(source) * scan.velocity[source][c]
            };
            (value / self.velocity_unit, noise.level[c] * noise.factor(source) / self.velocity_unit)
        };
        Likelihood::new(
            scan.components,
            (0..self.mask.len()).flat_map(|voxel| (0..scan.components).map(move |c| (voxel, c))).map(sample),
        )
    }

    fn resolution<const D: usize>(&self, wall: &Wall, anchors: Vec<Vec3>, caps: &[Cap]) -> Result<Resolution<D>> {
        let (problem, radius, unit) = (self.problem, wall.radius, self.window.unit);
        // For a slice, a plane and a volume. Cells far below a voxel would resolve what the scan cannot show.
        let (per_radius, per_voxel) = [(16.0, 8.0), (32.0, 8.0), (10.0, 3.0)][problem.scan.components - 1];
        let usual =
            (radius / per_radius).clamp(1.0 / per_voxel, 1.0).min(radius / 4.0) * f64::from(problem.scheme.order);
        let volume = self.mask.iter().filter(|&&inside| inside).count() as f64;
        let bulk = Bulk { radius, area: wall.level_set.zero_crossings().len() as f64, volume };
        let length = |size: f64| format!("{:.2e} {}", size * unit, problem.scan.length_unit);
        let cell = bulk.cell::<D>(
            problem.scheme,
            problem.interior_error,
            problem.cell.map(|cell| cell / unit),
            usual,
            Memory {
                available: problem.memory,
                fixed: 1e8 + BYTES_PER_VOXEL * self.mask.len() as f64,
                per_cell: BYTES_PER_CELL,
            },
            &length,
        );
        let cell = cell.map_err(|fault| fault.at(problem.source, "mesh.cell"))?;
        let resolution =
            Resolution::new(self.window.voxels.extent(), problem.scheme, cell, radius, self.speed, anchors.into());
        Ok(Resolution {
            interior_error: problem.interior_error,
            revolved: self.window.axis.is_some(),
            caps: caps.into(),
            ..resolution
        })
    }

    fn model<const D: usize, const B: usize, P>(
        &self,
        physics: P,
        unknowns: Unknowns,
        resolution: Resolution<D>,
    ) -> FlowModel<D, B, P> {
        let scan = self.problem.scan;
        FlowModel {
            physics,
            unknowns,
            sensor: Sensor::new(self.window, &scan.grid, scan.points.as_ref(), scan.components),
            velocity_unit: self.velocity_unit,
            resolution,
            newton: NewtonSettings { tolerance: NEWTON_TOLERANCE, max_steps: self.problem.max_newton_steps },
            holds_rim: !self.problem.published,
            linear_iterations: 0.into(),
            clock: self.problem.clock.clone(),
        }
    }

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

    fn wall_scales(&self, radius: f64) -> Matern {
        let given = |length: Option<f64>| length.map(|length| Scale::fixed(length / self.window.unit));
        let usual = if *self.lumen.prior == WallPrior::Magnitude { 0.2 } else { 0.1 * radius };
        let sigma = given(self.problem.wall_sigma).unwrap_or(Scale::about(usual, 1.5));
        // A user's wide σ allows large moves. It does not ask for a rough wall, so the length grows with it.
        let length = 1.5 * radius * (sigma.value / usual).max(1.0).powf(1.0 / SMOOTHNESS);
        Matern { sigma, length: given(self.problem.wall_length).unwrap_or(Scale::about(length, 0.7)) }
    }

    pub fn first_wall<const D: usize>(&self) -> Result<Wall> {
        self.problem
            .clock
            .time(Stage::Start, || Wall::first::<D>(self.problem, &self.window, self.lumen.prior, &self.mask))
    }

    /// The fit at its start: the prior's mean, on the coarsest mesh.
    pub fn begin<const D: usize, const B: usize, P: Physics<D, B>>(
        &self,
        wall: Wall,
        setup: Setup<P>,
    ) -> Result<Fit<FlowModel<D, B, P>>> {
        let (problem, mut all_scales) = (self.problem, setup.scales);
        let resolution = self.resolution(&wall, setup.anchors, &setup.caps)?;
        let scales = self.wall_scales(wall.radius);
        let bias = problem.wall_sigma.is_none().then_some(2.5 * scales.sigma.value);
        let unknowns = Unknowns::new(wall.level_set, wall.radius, bias, setup.loads);
        all_scales[Kind::Wall as usize] = scales;
        let prior = unknowns.prior(all_scales);
        let model = self.model(setup.physics, unknowns, resolution);
        let settings = FitSettings { method: problem.method, max_travel: MAX_TRAVEL * wall.radius };
        Fit::new(model, self.likelihood(&setup.caps), prior, settings).map_err(self.failure("finding the first flow"))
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
