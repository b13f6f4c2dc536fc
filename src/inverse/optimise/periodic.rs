//! The fit of a whole cycle: its start, its steps, the strength of its model error, and draws from its posterior.

use super::conjugate_gradients::{SOLVE_TOLERANCE, conjugate_gradients};
use super::descent::{Report, StopRule};
use super::fit::Fit;
use super::force_strength::STRENGTH;
use super::line_search::LineSearch;
use super::step_rule::{Accepted, Proposal, StepRule};
use crate::activity;
use crate::inverse::models::{ForwardModel, Frame, LinearMisfit, ModelFailure, PeriodicFlow, Sensitivity};
use crate::inverse::options::options;
use crate::inverse::posterior::{LowRankHessian, LowRankOptions};
use crate::inverse::stop::StopReason;
use crate::linear::Vec3;
use crate::linear::vector::{add_scaled, dot, moved, standard_normal};
use crate::parallel;
use crate::physics::combination;

options! {
    /// How closely a cycle is fitted.
    const PERIODIC: PeriodicOptions = {
        /// The sketch of one frame's ports. It only preconditions.
        ports: LowRankOptions = LowRankOptions { rank: 400, uninformed: 1.0, tolerance: 1e-3 },
        /// Conjugate gradients are judged by what this many iterations have gained together.
        recent: usize = 8,
        /// They end if that is under this share of all their gain, or after this many.
        least_share: f64 = 0.02,
        most_iterations: usize = 60,
        /// How far the objective may stay above its minimum for each value of the scan in the fluid, before the strengths are
        /// settled and after.
        tolerances: [f64; 2] = [0.006, 0.002],
        /// The tolerances are in units of the noise, so frames that have none would never meet them.
        creeping: StopRule = StopRule { least_steps: 6, least_gain: 0.0, least_share: 0.1 },
        /// The most choices of the strengths.
        rounds: usize = 5,
        /// The least rate of a frame's model error, over that of the Oseen operator. Steps would take too long below it.
        least_rate: f64 = 0.03,
        /// The iterations of a draw.
        draw_iterations: usize = 40,
    }
}

impl<const D: usize, const B: usize> PeriodicFlow<D, B> {
    pub fn port_sketch(&self) -> Result<LowRankHessian, ModelFailure> {
        let variances = self.steady.unknowns.prior().variances();
        LowRankHessian::new(&self.port_response().misfit(), &variances, &vec![0.0; variances.len()], PERIODIC.ports)
    }

    /// The parameters that put some `sources` on each frame's Oseen operator. The `ports` of each are changed to bring it
    /// nearest to its one of the `targets`, which are images of the ports' response.
    pub fn parameters_for(
        &self,
        sketch: &LowRankHessian,
        sources: &[Vec<f64>],
        mut ports: Vec<Vec<f64>>,
        targets: &[Vec<f64>],
    ) -> Result<Vec<f64>, ModelFailure> {
        let (response, covariance) = (self.port_response(), sketch.covariance(&self.steady.unknowns.prior()));
        let forces = parallel::each(sources, 1, |own| self.force_parameters(own));
        let joined = |ports: &[Vec<f64>]| {
            Vec::from_iter(ports.iter().zip(&forces).flat_map(|(own, force)| [&own[..], force])).concat()
        };
        // The second pass mends the sketch's own error.
        for _ in 0..2 {
            for (frame, state) in self.states(&joined(&ports), 1e-5)?.iter().enumerate() {
                let step = covariance(&sketch.gradient(&moved(&targets[frame], -1.0, &response.image(state, None))));
                add_scaled(&mut ports[frame], response.amplitude / self.scales.amplitudes[frame], &step);
            }
        }
        Ok(joined(&ports))
    }
}

/// Gauss–Newton steps, until the objective is within about this of its minimum.
struct FrameSteps(f64);

impl<const D: usize, const B: usize> StepRule<PeriodicFlow<D, B>> for FrameSteps {
    fn propose(&mut self, fit: &mut Fit<PeriodicFlow<D, B>>) -> Result<Option<Proposal>, ModelFailure> {
        let misfit = fit.linear_misfit()?;
        let gradient = fit.gradient(&misfit, 1e-4)?;
        let direction = fit.solve_for_frames(&misfit, &gradient, self.0, PERIODIC.most_iterations)?;
        Ok(Some(Proposal::newton(fit, direction, gradient)))
    }

    fn learn(
        &mut self,
        _: &mut Fit<PeriodicFlow<D, B>>,
        proposal: Proposal,
        step: &Accepted<<PeriodicFlow<D, B> as ForwardModel>::State>,
    ) -> bool {
        // What the step has missed of its promise is the next one's to gain.
        proposal.promised.min(step.gain / step.length) < 5.0 * self.0
            || step.length == 1.0
                && (proposal.promised - step.gain).abs().max(PERIODIC.least_share * step.gain) < self.0
    }
}

impl<const D: usize, const B: usize> Fit<PeriodicFlow<D, B>> {
    fn port_sketch(&self) -> &LowRankHessian {
        self.hessian.as_ref().expect("the fit of a cycle starts with its ports' sketch")
    }

    /// The share of fluid in each voxel, once for each component.
    fn fluid_shares(&self) -> Vec<f64> {
        self.model.means.image(&vec![1.0; self.state.states[0].len()])
    }

    /// The step for a `gradient`, to within about `tolerance` of the linear problem's minimum.
    fn solve_for_frames(
        &self,
        misfit: &LinearMisfit,
        gradient: &[f64],
        tolerance: f64,
        most: usize,
    ) -> Result<Vec<f64>, ModelFailure> {
        let (model, sketch) = (&self.model, self.port_sketch());
        let of_ports = sketch.covariance(&model.steady.unknowns.prior());
        let covariance = |vector: &[f64]| {
            let mut all = Vec::with_capacity(vector.len());
            for (frame, &rate) in model.scales.rates.iter().enumerate() {
                let ((ports, force), variance) = (model.parts(vector, frame), 2.0 / model.curvature(rate));
                all.extend(of_ports(ports));
                all.extend(force.iter().map(|own| variance * own));
            }
            all
        };
        let is_done = |gains: &[f64], _| {
            activity::progress(format_args!("conjugate gradients, iteration {} of at most {most}", gains.len()));
            let recent: f64 = gains.iter().rev().take(PERIODIC.recent).sum();
            let enough =
                if tolerance > 0.0 { tolerance.max(PERIODIC.least_share * gains.iter().sum::<f64>()) } else { 0.0 };
            gains.len() == most || gains.len() >= PERIODIC.recent && recent < enough
        };
        Ok(conjugate_gradients(misfit, &self.prior, &covariance, gradient, &is_done)?.0)
    }

    /// The tolerance of the objective, before the strengths are settled or after.
    fn frame_tolerance(&self, is_settled: bool) -> f64 {
        let fluid: f64 = self.fluid_shares().iter().map(|own| own.abs()).sum();
        PERIODIC.tolerances[usize::from(is_settled)] * fluid * self.model.frame_count() as f64
    }

    /// Descends to the minimum for the present strengths.
    pub fn minimise_frames(&mut self, report: Report<PeriodicFlow<D, B>>) -> Result<StopReason, ModelFailure> {
        let tolerance = self.frame_tolerance(self.calibrated);
        self.descend(&mut FrameSteps(tolerance), LineSearch::newton(tolerance), PERIODIC.creeping, report)
    }

    /// How many values of each frame the scan determines: the trace of the map from data to their fit, by one random probe.
    fn freedoms(&self) -> Result<Vec<f64>, ModelFailure> {
        let (misfit, mut random) =
            (self.model.misfit_of_means(&self.state, &self.likelihood), fastrand::Rng::with_seed(0));
        let (count, mut probe) = (D * misfit.voxels.len(), vec![0.0; misfit.residual.len()]);
        probe[..count].iter_mut().for_each(|own| *own = if random.bool() { 1.0 } else { -1.0 });
        let gradient = misfit.adjoint(&probe, SOLVE_TOLERANCE)?;
        let step = self.solve_for_frames(&misfit, &gradient, self.frame_tolerance(true), PERIODIC.most_iterations)?;
        let (fitted, length) = (misfit.forward(&step, SOLVE_TOLERANCE)?, count / self.model.frame_count());
        Ok(probe[..count]
            .chunks(length)
            .zip(fitted.chunks(length))
            .map(|(probe, fitted)| (-dot(probe, fitted)).max(1.0))
            .collect())
    }

    /// Moves each frame's strength towards the evidence's peak by MacKay's rule, and returns the typical factor of the change.
    fn renew_rates(&mut self) -> Result<f64, ModelFailure> {
        let (freedoms, old) = (self.freedoms()?, self.model.scales.rates.clone());
        let renewed = |((error, freedom), rate): ((&[f64], f64), &f64)| {
            let factor =
                (dot(error, error) / freedom).powf(STRENGTH.power).clamp(1.0 / STRENGTH.stride, STRENGTH.stride);
            (rate * factor).max(PERIODIC.least_rate * self.model.equations.rate)
        };
        let rates = Vec::from_iter(self.model.errors(&self.state).zip(freedoms).zip(&old).map(renewed));
        let squares: f64 = rates.iter().zip(&old).map(|(new, old)| (new / old).ln().powi(2)).sum();
        self.model.scales.rates = rates;
        self.refresh().inspect_err(|_| self.model.scales.rates = old.clone())?;
        Ok((squares / old.len() as f64).sqrt().exp())
    }

    /// Alternates descents with choosing the noise and the strengths, and returns how each descent ended.
    pub fn calibrate_frames(&mut self, report: Report<PeriodicFlow<D, B>>) -> Result<Vec<StopReason>, ModelFailure> {
        let mut reasons = Vec::new();
        for _ in 0..PERIODIC.rounds {
            reasons.push(self.minimise_frames(report)?);
            self.match_noise();
            if self.budget == 0
                || self.unless_stopped(Self::renew_rates)?.is_none_or(|change| change < STRENGTH.settled)
            {
                break;
            }
        }
        self.calibrated = !self.is_stopped();
        Ok(reasons)
    }

    /// The change of the ports alone that best removes a `residual` of the voxel means.
    ///
    /// Each draw ends with it. A frame's flow rate is among the last things that conjugate gradients find, and they alone would
    /// leave it with no error at all.
    fn ports_answer(&self, residual: &[f64]) -> Result<Vec<f64>, ModelFailure> {
        let (model, count) = (&self.model, self.model.frame_count());

        let rest = vec![0.0; self.state.states[0].len()];
        let target =
            |own: &[f64]| model.port_response().image(&rest, Some(&combination([-model.scales.noise], &[own])));
        let targets = Vec::from_iter(residual.chunks(residual.len() / count).map(target));
        model.parameters_for(
            self.port_sketch(),
            &vec![rest; count],
            vec![vec![0.0; model.frame_lengths()[0]]; count],
            &targets,
        )
    }

    /// The frames' departures in `count` draws from the Laplace posterior. Each is the linear answer to fresh noise in the data and in
    /// the prior, and to an offset of all frames with these standard deviations.
    pub fn frame_draws(&self, count: usize, offset: Vec3) -> Result<Vec<Vec<Frame>>, ModelFailure> {
        let (misfit, variances) = (self.model.misfit_of_means(&self.state, &self.likelihood), self.prior.variances());
        let fractions = self.fluid_shares();
        let draw = |number: usize| {
            let mut random = fastrand::Rng::with_seed(number as u64);
            let mut noise = Vec::from_iter(misfit.residual.iter().map(|_| standard_normal(&mut random)));
            let shift = offset.map(|own| if random.bool() { own } else { -own }) / self.model.scales.noise;
            for (place, own) in noise.iter_mut().enumerate().take(D * misfit.voxels.len()) {
                *own += shift[place % D] * fractions[place % fractions.len()];
            }
            let mean = Vec::from_iter(variances.iter().map(|variance| variance.sqrt() * standard_normal(&mut random)));
            let gradient = moved(&misfit.adjoint(&noise, SOLVE_TOLERANCE)?, 1.0, &self.prior.gradient(&mean));
            let mut step = self.solve_for_frames(&misfit, &gradient, 0.0, PERIODIC.draw_iterations)?;
            add_scaled(&mut noise, 1.0, &misfit.forward(&step, SOLVE_TOLERANCE)?);
            add_scaled(&mut step, 1.0, &self.ports_answer(&noise[..D * misfit.voxels.len()])?);
            Ok(self.model.frames(&step, self.model.states(&step, 1e-5)?))
        };
        (0..count).map(|number| activity::doing(format!("draw {} of {count}", number + 1), || draw(number))).collect()
    }
}
