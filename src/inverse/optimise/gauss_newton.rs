//! Gauss–Newton steps, with Levenberg–Marquardt damping.

use super::fit::Fit;
use super::step_rule::{Accepted, GRADIENT_TOLERANCE, Proposal, StepRule};
use crate::error::Result;
use crate::inverse::models::{ForwardModel, LinearMisfit, ModelFailure, Sensitivity};
use crate::inverse::options::options;
use crate::inverse::parameters::Prior;
use crate::inverse::posterior::{LowRankHessian, LowRankOptions};
use crate::linear::vector::{add_scaled, dot, moved, scale};

options! {
    /// The inner solve of a step, and the damping.
    const GAUSS_NEWTON: GaussNewtonOptions = {
        /// The limit on conjugate gradients. An inexact step is still a descent direction.
        most_iterations: usize = 30,
        /// Conjugate gradients stop when what is left to gain is under these shares of their gain so far and of the
        /// descent's tolerance.
        forcing: [f64; 2] = [0.01, 0.3],
        /// The relative tolerance of their linear solves, whose errors only bend the step.
        solve_tolerance: f64 = 1e-3,
        /// Iterations beyond these count as wasted by a stale low-rank Hessian. It is renewed once they have cost as
        /// much as that will.
        free_iterations: usize = 8,
        /// The most that a shortened step multiplies the damping by, and what a whole one divides it by.
        damping: [f64; 2] = [10.0, 4.0],
        /// A whole step that gains under this many tolerances is the last, since the next would gain far less.
        last_step: f64 = 5.0,
    }
}

/// Solves `(JᵀW²J + C⁻¹) step = −gradient` by conjugate gradients, preconditioned by the sketch.
/// It stops when little is left to gain, beside what it has gained or beside `tolerance`.
/// Also returns the iterations.
pub(super) fn solve_for_step(
    misfit: &LinearMisfit,
    prior: &Prior,
    hessian: &LowRankHessian,
    gradient: &[f64],
    tolerance: f64,
) -> Result<(Vec<f64>, usize), ModelFailure> {
    let ([of_gain, of_tolerance], accuracy) = (GAUSS_NEWTON.forcing, GAUSS_NEWTON.solve_tolerance);
    let covariance = hessian.covariance(prior);
    let (mut step, mut residual) = (vec![0.0; gradient.len()], gradient.to_vec());
    scale(&mut residual, -1.0);
    let mut direction = covariance(&residual);
    let (mut size, mut gained, mut iterations) = (dot(&residual, &direction), 0.0, 0);
    while iterations < GAUSS_NEWTON.most_iterations
        && size > (of_gain * gained + of_tolerance * tolerance) * f64::from(iterations > 0)
    {
        let mut curved = misfit.adjoint(&misfit.forward(&direction, accuracy)?, accuracy)?;
        add_scaled(&mut curved, 1.0, &prior.gradient(&direction));
        let curvature = dot(&direction, &curved);
        if curvature <= 0.0 {
            break;
        }
        add_scaled(&mut step, size / curvature, &direction);
        add_scaled(&mut residual, -size / curvature, &curved);
        gained += size * size / curvature;
        let preconditioned = covariance(&residual);
        let previous = std::mem::replace(&mut size, dot(&residual, &preconditioned));
        direction = moved(&preconditioned, size / previous, &direction);
        iterations += 1;
    }
    Ok((step, iterations))
}

pub struct GaussNewton {
    tolerance: f64,
    /// After a step had to be shortened, the next sees a prior that is this many times stiffer. That shortens it in the
    /// directions that the data hardly fix, and leaves the rest whole.
    damping: f64,
}

impl GaussNewton {
    pub fn new(tolerance: f64) -> Self {
        Self { tolerance, damping: 1.0 }
    }
}

impl<M: ForwardModel> StepRule<M> for GaussNewton {
    fn propose(&mut self, fit: &mut Fit<M>) -> Result<Option<Proposal>, ModelFailure> {
        let misfit = LinearMisfit::new(&fit.model, &fit.state, &fit.likelihood)?;
        let gradient = fit.gradient(&misfit, GRADIENT_TOLERANCE)?;
        let hessian = match fit.hessian.take().filter(|hessian| fit.wasted <= hessian.rank()) {
            Some(hessian) => hessian,
            None => {
                fit.wasted = 0;
                LowRankHessian::new(&misfit, &fit.prior.variances(), &fit.parameters, LowRankOptions::FOR_STEPS)?
            }
        };
        let (prior, hessian) = (fit.prior.narrowed(self.damping), fit.hessian.insert(hessian));
        let (direction, iterations) = solve_for_step(&misfit, &prior, hessian, &gradient, self.tolerance)?;
        fit.wasted += iterations.saturating_sub(GAUSS_NEWTON.free_iterations);
        Ok(Some(Proposal::newton(fit, direction, gradient))
            .filter(|step| step.promised * self.damping >= self.tolerance))
    }

    fn learn(&mut self, _: &mut Fit<M>, proposal: Proposal, accepted: &Accepted<M::State>) -> bool {
        let ([most, relief], is_whole) = (GAUSS_NEWTON.damping, accepted.length == 1.0);
        let left = self.damping * accepted.gain.max(proposal.promised);
        self.damping =
            if is_whole { (self.damping / relief).max(1.0) } else { self.damping * (1.0 / accepted.length).min(most) };
        is_whole && left < GAUSS_NEWTON.last_step * self.tolerance
    }
}
