//! Minimising by the optimiser that was chosen, and adapting the noise and the hyperparameters to the data.

use super::bfgs::Bfgs;
use super::descent::{Report, StopRule};
use super::fit::Fit;
use super::gauss_newton::GaussNewton;
use super::line_search::LineSearch;
use super::quasi_newton::QuasiNewton;
use crate::error::Result;
use crate::inverse::models::{ForwardModel, ModelFailure};
use crate::inverse::options::options;
use crate::inverse::posterior::{LowRankHessian, choose_hyperparameters};
use crate::inverse::problem::Optimiser;
use crate::inverse::stop::StopReason;

options! {
    /// The alternation of descents with choices of the hyperparameters.
    pub const CALIBRATION: CalibrationOptions = {
        /// Before the hyperparameters are settled, a fit need only come within two standard deviations of its minimum.
        tolerance: f64 = 2.0,
        /// A model that cannot explain the data creeps on for ever, until the noise is raised to suit it.
        stop: StopRule = StopRule { least_steps: 10, least_gain: 0.0, least_share: 0.01 },
        /// The most choices on one mesh. Two or three are usual.
        rounds: usize = 5,
        /// Two low-rank Hessians of one problem disagree on the best hyperparameters by up to this much log-evidence.
        settled_gain: f64 = 5.0,
        /// A noise that changes by less than this factor hardly moves the minimum.
        settled_noise: f64 = 1.1,
    }
}

impl<M: ForwardModel> Fit<M> {
    /// Descends until the objective is within about `tolerance` of its minimum. One half stands for one posterior
    /// standard deviation in one direction.
    pub fn minimise(&mut self, tolerance: f64, report: Report<M>) -> Result<StopReason, ModelFailure> {
        if self.settings.method == Optimiser::GaussNewton {
            let stop = if tolerance >= CALIBRATION.tolerance { CALIBRATION.stop } else { StopRule::NEVER };
            return self.descend(&mut GaussNewton::new(tolerance), LineSearch::newton(tolerance), stop, report);
        }
        // A BFGS step that gains little still teaches the curvature.
        let (mut rule, search) =
            (QuasiNewton { tolerance, memory: Bfgs::default() }, LineSearch::newton(1e-6 * tolerance));
        let reason = self.descend(&mut rule, search, StopRule::NEVER, report);
        self.bfgs = Some(rule.memory);
        reason
    }

    /// Chooses the hyperparameters from a new low-rank Hessian, and returns the gain of the log-evidence.
    pub fn choose_hyperparameters(&mut self) -> Result<f64, ModelFailure> {
        let hessian = self.new_hessian()?;
        Ok(self.choose_from(hessian))
    }

    /// Chooses them again for the present residual, with the low-rank Hessian of an earlier mesh if there is one.
    pub fn recalibrate(&mut self, report: Report<M>) -> Result<Vec<StopReason>, ModelFailure> {
        self.match_noise();
        let reason = self.minimise(CALIBRATION.tolerance, report)?;
        self.match_noise();
        if !self.is_stopped()
            && let Some(mut hessian) = self.hessian.take()
        {
            let prediction = M::prediction(&self.state);
            hessian.observe(
                &self.parameters,
                &prediction.voxels,
                &self.likelihood.reweighted(prediction).1,
                self.likelihood.components,
            );
            self.choose_from(hessian);
        }
        Ok(vec![reason])
    }

    fn choose_from(&mut self, mut hessian: LowRankHessian) -> f64 {
        let gain = choose_hyperparameters(&mut self.prior, &mut self.likelihood.correlation, &mut hessian);
        (self.hessian, self.wasted) = (Some(hessian), 0);
        gain
    }

    /// Alternates descent with choosing the noise and the hyperparameters, until they settle or `rounds` are done.
    /// Returns how each descent ended.
    /// It is given up after the first descent if the fit then `is_hopeless`.
    pub fn calibrate(
        &mut self,
        rounds: usize,
        is_hopeless: &dyn Fn(&Self) -> bool,
        report: Report<M>,
    ) -> Result<Vec<StopReason>, ModelFailure> {
        self.match_noise();
        let mut reasons = vec![self.minimise(CALIBRATION.tolerance, report)?];
        for _ in 0..if is_hopeless(self) { 0 } else { rounds } {
            if self.is_stopped() {
                break;
            }
            let noise_change = self.match_noise();
            let Some(gain) = self.unless_stopped(Self::choose_hyperparameters)? else { break };
            reasons.push(self.minimise(CALIBRATION.tolerance, report)?);
            if gain < CALIBRATION.settled_gain && noise_change < CALIBRATION.settled_noise || self.budget == 0 {
                break;
            }
        }
        Ok(reasons)
    }
}
