//! The course of the fit: descents, with the noise and the hyperparameters chosen between them.

use super::flows::Output;
use super::start::Frames;
use crate::activity;
use crate::error::Result;
use crate::forward::Flow;
use crate::inverse::driver::{CineVessel, History, Outcome, Subproblem};
use crate::inverse::initial::Cine;
use crate::inverse::models::{ModelFailure, MovingLumen};
use crate::inverse::optimise::{CALIBRATION, DenseNewton, Fit, LineSearch};
use crate::inverse::options::options;
use crate::inverse::parameters::{CycleUnknowns, Family, PolarWall};
use crate::inverse::posterior::{EVIDENCE, Quadratic};
use crate::inverse::stop::StopReason;

options! {
    /// The rounds of the fit.
    const ROUNDS: RoundOptions = {
        /// How close to its minimum each descent comes. The first has only a guess at the noise, and the last ends within
        /// one standard deviation in one direction of a thousand.
        tolerances: [f64; 6] = [30.0, 30.0, 10.0, 5.0, 5.0, 0.5],
        /// The moves of the hyperparameters after each descent.
        moves: usize = 2,
    }
}

/// Switches off each of some sets of families in turn, unless the evidence for it is clear.
fn drop_if_idle<'a>(
    unknowns: &mut CycleUnknowns,
    quadratic: &Quadratic,
    sets: impl IntoIterator<Item = &'a [Family]>,
) -> Result<(), ModelFailure> {
    let evidence = |unknowns: &CycleUnknowns| quadratic.log_evidence(&unknowns.variances(&unknowns.hyperparameters));
    let mut best = evidence(unknowns)?;
    for families in sets {
        unknowns.off.extend(families);
        match evidence(unknowns)? {
            without if without + EVIDENCE.clear_gain > best => best = without,
            _ => unknowns.off.retain(|family| !families.contains(family)),
        }
    }
    Ok(())
}

/// Chooses the hyperparameters and the noise after the descent with this number, and solves again with them.
fn calibrate(
    frames: &Frames,
    fit: &mut Fit<MovingLumen>,
    quadratic: &Quadratic,
    round: usize,
) -> Result<(), ModelFailure> {
    activity::progress("choosing the hyperparameters");
    let (unknowns, mut informed) = (&mut fit.model.unknowns, Vec::new());
    for _ in 0..ROUNDS.moves {
        let mut best = unknowns.hyperparameters;
        informed = quadratic.raise_evidence(&mut best, CycleUnknowns::spreads(), |trial| unknowns.variances(trial))?;
        // The first descent's noise is too high to judge the finer families by.
        unknowns.hyperparameters = if round > 0 { best } else { break };
    }
    if round == 1 && fit.model.scanner.encoding.is_some() {
        unknowns.off.retain(|&family| family != Family::Saturation);
        drop_if_idle(unknowns, quadratic, [&[Family::Saturation][..]])?;
    }
    if round + 2 == ROUNDS.tolerances.len() {
        let motion = Some(&Family::MOTION[..]).filter(|_| !frames.cine.moving && !frames.cine.is_rigid);
        drop_if_idle(unknowns, quadratic, Family::MODEL_ERROR.rchunks(1).chain(motion))?;
    } else {
        unknowns.follow(&PolarWall::of(&unknowns.frame(&unknowns.weights(None), &fit.parameters)));
    }
    let of_velocity = [&[Family::Pulse][..], &Family::MODEL_ERROR].concat();
    let fitted = unknowns.only(&of_velocity, &informed).iter().sum();
    fit.prior = unknowns.prior();
    frames.follow(fit, fitted);
    fit.refresh()
}

/// Fits one round vessel to all frames. Returns its mean flow, and its cycle.
pub fn fit_moving_lumen(
    subproblem: &Subproblem,
    cine: &Cine,
    history: &mut History<2, 1>,
) -> Result<(Flow<2, 1>, Outcome, CineVessel)> {
    const TASK: &str = "fitting the cycle";
    let (frames, problem) = (Frames::new(subproblem, cine), subproblem.problem);
    let output = Output::new(&frames)?;
    history.open_anew();
    let mut fit = subproblem.first_flow(|| frames.begin())?;
    let (mut reason, mut rule) = (StopReason::Converged, DenseNewton { tolerance: 0.0, quadratic: None });
    let rounds = |fit: &mut Fit<MovingLumen>| {
        for (round, tolerance) in ROUNDS.tolerances.into_iter().enumerate() {
            if let Some(quadratic) = &rule.quadratic {
                calibrate(&frames, fit, quadratic, round - 1)?;
            }
            (fit.budget, rule.tolerance) = (problem.max_iterations, tolerance);
            reason = fit.descend(&mut rule, LineSearch::newton(tolerance), CALIBRATION.stop, &mut |fit, step| {
                output.report(fit, step, history)
            })?;
            history.descended(
                output.level(),
                if round + 1 < ROUNDS.tolerances.len() { "calibration" } else { "fit" },
                [reason],
            );
            if reason == StopReason::Interrupted {
                break;
            }
        }
        Ok(())
    };
    if activity::doing(TASK, || fit.unless_stopped(rounds)).map_err(subproblem.failure(TASK))?.is_none() {
        reason = StopReason::Interrupted;
    }
    history.close_saved(output.saved(&fit), None, reason);
    let draws = || {
        let posterior = rule.quadratic.as_ref().ok_or(ModelFailure::NoFluid)?.posterior(&fit.prior.variances())?;
        Ok::<_, ModelFailure>(Vec::from_iter(
            (0..problem.draws).map(|seed| posterior.draw(&mut fastrand::Rng::with_seed(seed as u64))),
        ))
    };
    let draws = problem.error_bars(&mut reason, draws);
    activity::doing("deriving the frames", || output.results(&fit, draws, reason)).map_err(subproblem.failure(TASK))
}
