//! Minimising misfit plus prior, and adapting the prior and the noise to the data.

use super::StopReason;
use super::evidence::choose_scales;
use super::likelihood::Likelihood;
use super::model::{LinearMisfit, Model, ModelFailure, Sensitivity};
use super::optimiser::{Bfgs, Optimiser, gauss_newton_step};
use super::prior::Prior;
use super::sketch::Sketch;
use crate::activity;
use crate::linear::LinearFailure;
use crate::linear::vector::{add_scaled, dot, moved, product, scale};
use serde::{Deserialize, Serialize};
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};
use std::time::Duration;

const SKETCH_RANK: usize = 150;
/// Two sketches of one problem disagree on the best scales by up to this much log-evidence.
const SETTLED: f64 = 5.0;
/// Before the scales are settled, a fit need only come this close to its minimum.
const ROUGH_TOLERANCE: f64 = 2.0;

/// After this many steps, such a fit also ends once three together gain under this share of all.
const LONG_DESCENT: usize = 10;
const CREEP: f64 = 0.01;

/// The outcome of one step.
#[derive(Clone, Copy, Debug)]
pub struct Step {
    pub misfit: f64,
    pub prior: f64,
    /// The farthest that the wall moved.
    pub travel: f64,
    pub cells: usize,
    /// Since the model was made.
    pub linear_iterations: usize,
}

/// Where a fit stands.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Point {
    parameters: Vec<f64>,
    /// The standard deviation and the length of each kind of field.
    scales: Vec<[f64; 2]>,
    inflation: [f64; 3],
    correlation: f64,
    /// Whether these were settled on the present mesh.
    pub calibrated: bool,
}

#[derive(Clone, Debug, Default)]
pub struct FitSettings {
    pub method: Optimiser,
    /// The farthest that one step may move the wall.
    pub max_travel: f64,
    /// Once it is set, no further step is taken.
    pub stop: Arc<AtomicBool>,
}

/// A model with its data and prior, at the best parameters so far.
pub struct Fit<M: Model> {
    pub model: M,
    pub likelihood: Likelihood,
    pub prior: Prior,
    pub parameters: Vec<f64>,
    pub state: M::State,
    /// The steps that may still be taken.
    pub budget: usize,
    pub calibrated: bool,
    settings: FitSettings,
    pub sketch: Option<Sketch>,
    /// The memory of the last descent, if it was by BFGS.
    pub bfgs: Option<Bfgs>,
    /// Conjugate-gradient iterations that a fresh sketch would have saved.
    wasted: usize,
}

/// A point that the line search accepted.
struct Accepted<S> {
    state: S,
    length: f64,
    decrease: f64,
}

impl<M: Model> Fit<M> {
    /// Starts at the prior's mean.
    pub fn new(model: M, likelihood: Likelihood, prior: Prior, settings: FitSettings) -> Result<Self, ModelFailure> {
        Self::at(vec![0.0; prior.variances().len()], model, likelihood, prior, settings)
    }

    pub fn at(
        parameters: Vec<f64>,
        model: M,
        likelihood: Likelihood,
        prior: Prior,
        settings: FitSettings,
    ) -> Result<Self, ModelFailure> {
        let state = model.solve(&parameters, None)?;
        Ok(Self {
            model,
            likelihood,
            prior,
            parameters,
            state,
            budget: 0,
            calibrated: false,
            settings,
            sketch: None,
            bfgs: None,
            wasted: 0,
        })
    }

    pub fn point(&self) -> Point {
        Point {
            parameters: self.parameters.clone(),
            scales: self.prior.scales.iter().map(|own| [own.sigma.value, own.length.value]).collect(),
            inflation: self.likelihood.inflation,
            correlation: self.likelihood.correlation.value,
            calibrated: self.calibrated,
        }
    }

    /// Moves to a point, unless that has other unknowns. The state must then be refreshed.
    pub fn restore(&mut self, point: &Point) -> bool {
        if point.parameters.len() != self.parameters.len() {
            return false;
        }
        for (own, &[sigma, length]) in self.prior.scales.iter_mut().zip(&point.scales) {
            (own.sigma.value, own.length.value) = (sigma, length);
        }
        (self.likelihood.inflation, self.likelihood.correlation.value) = (point.inflation, point.correlation);
        (self.parameters, self.calibrated) = (point.parameters.clone(), point.calibrated);
        true
    }

    pub fn is_stopped(&self) -> bool {
        self.settings.stop.load(Ordering::Relaxed)
    }

    /// Runs `work` so that a request to stop cuts it short; `None` if that happened. The parameters and the state must
    /// agree wherever it may fail.
    pub fn unless_stopped<R>(
        &mut self,
        work: impl FnOnce(&mut Self) -> Result<R, ModelFailure>,
    ) -> Result<Option<R>, ModelFailure> {
        match activity::interruptible(&self.settings.stop.clone(), Duration::ZERO, || work(self)) {
            Err(_) if self.is_stopped() => Ok(None),
            outcome => outcome.map(Some),
        }
    }

    /// Returns the largest factor by which a component's noise changed.
    pub fn match_noise(&mut self) -> f64 {
        self.likelihood.match_residual(M::prediction(&self.state))
    }

    pub fn new_sketch(&self) -> Result<Sketch, ModelFailure> {
        Sketch::new(
            &LinearMisfit::new(&self.model, &self.state, &self.likelihood)?,
            &self.prior,
            &self.parameters,
            SKETCH_RANK,
        )
    }

    /// Solves again after the model has changed.
    pub fn refresh(&mut self) -> Result<(), ModelFailure> {
        self.state = self
            .model
            .solve(&self.parameters, Some(&self.state))
            .or_else(|_| self.model.solve(&self.parameters, None))?;
        Ok(())
    }

    /// The same on a finer mesh. What made up for a coarse mesh's error may have no flow there. The fit then starts
    /// again from the prior's mean, and the failure that made it do so is returned.
    pub fn refine(&mut self) -> Result<Option<ModelFailure>, ModelFailure> {
        let Err(failure) = self.refresh() else { return Ok(None) };
        let mean = vec![0.0; self.parameters.len()];
        self.state = self.model.solve(&mean, Some(&self.state)).or_else(|_| self.model.solve(&mean, None))?;
        self.parameters = mean;
        Ok(Some(failure))
    }

    pub fn objective(&self, parameters: &[f64], state: &M::State) -> f64 {
        self.likelihood.misfit(M::prediction(state)) + self.prior.cost(parameters)
    }

    pub fn gradient(&self, misfit: &LinearMisfit, tolerance: f64) -> Result<Vec<f64>, ModelFailure> {
        let mut gradient = misfit.adjoint(&misfit.residual, tolerance)?;
        add_scaled(&mut gradient, 1.0, &self.prior.gradient(&self.parameters));
        Ok(gradient)
    }

    /// Backtracks from `length` until the objective falls by a share of what `slope` promises, or until less
    /// than `tolerance` is promised. A step for which the flow cannot be solved counts as too long.
    fn search(&self, direction: &[f64], slope: f64, mut length: f64, tolerance: f64) -> Option<Accepted<M::State>> {
        let start = self.objective(&self.parameters, &self.state);
        for _ in 0..12 {
            let parameters = moved(&self.parameters, length, direction);
            let Ok(state) = self.model.solve(&parameters, Some(&self.state)) else {
                length *= 0.3;
                continue;
            };
            let promised = -slope * length;
            let judged =
                |state: M::State| Accepted { decrease: start - self.objective(&parameters, &state), state, length };
            let mut trial = judged(state);
            // A new mesh shifts the objective a little, which can hide the gain of a short step.
            if trial.decrease < 0.05 * promised
                && let Some(state) = self.model.solve_on_mesh_of(&parameters, &self.state)
            {
                trial = judged(state);
            }
            if trial.decrease >= 0.05 * promised {
                return Some(trial);
            }
            // The minimum of the parabola through what is known.
            length *= (0.5 * promised / (promised - trial.decrease)).clamp(0.1, 0.5);
            if -slope * length < tolerance {
                break;
            }
        }
        None
    }

    /// Steps until the objective is within about `tolerance` of its minimum. One half stands for one posterior
    /// standard deviation in one direction.
    pub fn descend(&mut self, tolerance: f64, report: &mut dyn FnMut(&Self, Step)) -> Result<StopReason, ModelFailure> {
        let mut bfgs = (self.settings.method == Optimiser::Bfgs).then(Bfgs::default);
        let outcome = self.unless_stopped(|fit| fit.descend_with(&mut bfgs, tolerance, report));
        self.bfgs = bfgs;
        Ok(outcome?.unwrap_or(StopReason::Interrupted))
    }

    fn descend_with(
        &mut self,
        bfgs: &mut Option<Bfgs>,
        tolerance: f64,
        report: &mut dyn FnMut(&Self, Step),
    ) -> Result<StopReason, ModelFailure> {
        // Levenberg–Marquardt: after a step had to be shortened, the next sees a stiffer prior. That shortens
        // it in the directions that the data hardly fix, and leaves the rest whole.
        let (mut damping, mut gains) = (1.0, Vec::new());
        while self.budget > 0 {
            if self.is_stopped() {
                return Ok(StopReason::Interrupted);
            }
            LinearFailure::check_interruption()?;
            activity::progress("finding the next step");
            let misfit = LinearMisfit::new(&self.model, &self.state, &self.likelihood)?;
            let gradient = self.gradient(&misfit, 1e-5)?;
            let mut direction = match bfgs {
                // The prior alone is too poor a start: the sketch that chose its scales takes over once there is one.
                Some(bfgs) => match &self.sketch {
                    Some(sketch) => bfgs.step(&gradient, &sketch.covariance(&self.prior)),
                    None => bfgs.step(&gradient, &|vector| product(&self.prior.variances(), vector)),
                },
                None => {
                    let sketch = match self.sketch.take().filter(|sketch| self.wasted <= sketch.rank()) {
                        Some(sketch) => sketch,
                        None => {
                            self.wasted = 0;
                            Sketch::new(&misfit, &self.prior, &self.parameters, SKETCH_RANK)?
                        }
                    };
                    let (prior, sketch) = (self.prior.narrowed(damping), self.sketch.insert(sketch));
                    let (step, iterations) = gauss_newton_step(&misfit, &prior, sketch, &gradient, tolerance)?;
                    self.wasted += iterations.saturating_sub(8);
                    step
                }
            };
            drop(misfit);
            let slope = dot(&gradient, &direction);
            if -0.5 * slope * damping < tolerance {
                return Ok(StopReason::Converged);
            }
            let travel = self.model.wall_travel(&self.state, &direction);
            let longest = (self.settings.max_travel / travel).min(1.0);
            // A BFGS step that gains little still teaches the curvature.
            let least = if bfgs.is_some() { 1e-6 * tolerance } else { tolerance };
            let Some(accepted) = self.search(&direction, slope, longest, least) else {
                LinearFailure::check_interruption()?;
                return Ok(StopReason::of_failed_search(-0.5 * slope));
            };
            scale(&mut direction, accepted.length);
            add_scaled(&mut self.parameters, 1.0, &direction);
            self.state = accepted.state;
            self.budget -= 1;
            let (cells, linear_iterations) = self.model.effort(&self.state);
            let (misfit, prior) =
                (self.likelihood.misfit(M::prediction(&self.state)), self.prior.cost(&self.parameters));
            report(self, Step { misfit, prior, travel: travel * accepted.length, cells, linear_iterations });
            gains.push(accepted.decrease);
            // A model that cannot explain the data creeps on for ever, until the noise is raised to suit it.
            let is_creeping = gains.len() >= LONG_DESCENT
                && gains.iter().rev().take(3).sum::<f64>() < CREEP * gains.iter().sum::<f64>();
            match bfgs {
                None if is_creeping && tolerance >= ROUGH_TOLERANCE => return Ok(StopReason::Creeping),
                Some(bfgs) => bfgs.record(direction, accepted.length),
                // The next step would gain less still, so it need not be computed.
                None if accepted.length == 1.0 && damping * accepted.decrease.max(-0.5 * slope) < 5.0 * tolerance => {
                    return Ok(StopReason::Converged);
                }
                None if accepted.length < 1.0 => damping *= (1.0 / accepted.length).min(10.0),
                None => damping = (damping / 4.0).max(1.0),
            }
        }
        Ok(StopReason::IterationLimit)
    }

    /// Alternates descent with choosing the noise and the prior's scales, until they settle or `rounds` are done.
    /// Returns how each descent ended.
    pub fn calibrate(
        &mut self,
        rounds: usize,
        report: &mut dyn FnMut(&Self, Step),
    ) -> Result<Vec<StopReason>, ModelFailure> {
        self.match_noise();
        let mut reasons = vec![self.descend(ROUGH_TOLERANCE, report)?];
        for _ in 0..rounds {
            if self.is_stopped() {
                break;
            }
            let noise_change = self.match_noise();
            let Some(mut sketch) = self.unless_stopped(|fit| fit.new_sketch())? else { break };
            let gain = choose_scales(&mut self.prior, &mut self.likelihood.correlation, &mut sketch);
            (self.sketch, self.wasted) = (Some(sketch), 0);
            reasons.push(self.descend(ROUGH_TOLERANCE, report)?);
            if gain < SETTLED && noise_change < 1.1 || self.budget == 0 {
                break;
            }
        }
        Ok(reasons)
    }
}
