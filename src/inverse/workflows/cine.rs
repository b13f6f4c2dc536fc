//! A slice over the cardiac cycle: one fit for all frames, or one for each if the wall moves.

use super::slice::{fit_vessels, set_up, subproblem};
use crate::error::Result;
use crate::forward::Flow;
use crate::inverse::driver::{Fitted, History, Inversion, Outcome, Subproblem};
use crate::inverse::initial::{Cine, Lumen};
use crate::inverse::models::{ForwardModel, HarmonicPhysics, ModelFailure, Womersley};
use crate::inverse::observation::Likelihood;
use crate::inverse::optimise::Fit;
use crate::inverse::parameters::{FORCING, Group, Unknown, WallMean, with_pulse};
use crate::inverse::posterior::{LaplacePosterior, LowRankHessian, LowRankOptions};
use crate::inverse::problem::Problem;
use crate::inverse::uncertainty::{Baseline, Draw, STEP, Uncertainty};
use crate::linear::vector::{moved, quantile};
use crate::scan::{Noise, Scan};
use crate::{activity, parallel};

/// The limit on harmonics. Higher ones have a layer at the wall that default cells do not resolve.
const MOST_HARMONICS: usize = 12;
/// The least eigenvalue of `−Δ` on a disc of radius one.
const SLOWEST_MODE: f64 = 5.783;

/// The vessels at one time.
#[derive(Default)]
pub struct CineFrame {
    pub flows: Vec<Flow<2, 1>>,
    /// The draws of each flow; empty unless all have them.
    pub uncertainties: Vec<Uncertainty>,
}

/// The fit at its start.
pub(crate) fn begin(frames: &[Subproblem], wall: &WallMean, (period, phases): (f64, &[f64])) -> Result<Fit<Womersley>> {
    let (first, setup) = (&frames[0], set_up(&frames[0], wall));
    let (problem, forcing) = (first.problem, setup.loads[0].mean.values[0].abs());
    let metres = first.window.unit * problem.scan.metres_per_unit;
    let frequency = std::f64::consts::TAU / period * metres * metres / problem.viscosity;
    let resolution = first.resolution::<2>(wall, setup.anchors.clone(), &[])?.starting_below(0.0);
    // As many as the usual step resolves. Those that a gap leaves open keep their prior, which widens the error bars.
    let per_cycle = quantile(Cine::steps(phases), 0.5).map_or(0, |step| (1.0 / step).round() as usize);
    let count = ((per_cycle.max(frames.len()) - 1) / 2).min(MOST_HARMONICS);
    let harmonic = |number: usize| {
        let physics = HarmonicPhysics { penalties: problem.penalties(), frequency: number as f64 * frequency };
        // An amplitude of one then gives about the mean's flow, at any frequency.
        let gain = forcing * (physics.frequency * wall.radius.powi(2) / SLOWEST_MODE).hypot(1.0);
        let part = |trends| Unknown { trends, ..Unknown::single(FORCING.name, 0.0, 1.0) };
        let amplitude = || part(vec![(vec![gain], Group::Single { sigma: 1.0 })]);
        let loads = if number == 0 {
            vec![set_up(first, wall).loads.swap_remove(0), part(Vec::new())]
        } else {
            vec![amplitude(), amplitude()]
        };
        first.model(physics, first.unknowns(wall, loads), resolution.clone())
    };
    let harmonics = (0..=count).map(harmonic).collect();
    let steady = first.model(setup.physics, first.unknowns(wall, setup.loads), resolution.clone());
    let prior = with_pulse(steady.unknowns.prior(), count);
    let likelihood = Likelihood::new(1, frames.iter().flat_map(|frame| frame.samples(&[])));
    let model = Womersley { steady, harmonics, phases: phases.to_vec() };
    first.first_flow(|| Fit::new(model, likelihood, prior, first.settings(wall.radius)))
}

/// The draws of the flows in `best`, which are those of `times`. One draw serves all, so sums over the cycle have their
/// true spread.
fn uncertainties(
    problem: &Problem,
    Fitted { fit, inflated, .. }: &Fitted<Womersley>,
    times: &[Option<usize>],
    best: &[(Flow<2, 1>, Vec<f64>)],
) -> Result<Vec<Uncertainty>, ModelFailure> {
    let hessian = LowRankHessian::new(&fit.linear_misfit()?, inflated, &fit.parameters, LowRankOptions::FOR_POSTERIOR)?;
    let (posterior, count) = (LaplacePosterior::new(inflated, Some(&hessian))?, problem.draws);
    let baseline: Vec<Baseline<2, 1>> = best.iter().map(|(flow, _)| Baseline::new(flow, problem)).collect();
    let (model, state, parameters) = (&fit.model, &fit.state, &fit.parameters);
    let draw = |number: usize| {
        activity::progress(format_args!("draw {number} of {count}"));
        let departure = posterior.draw(&mut fastrand::Rng::with_seed(number as u64));
        let nudged =
            model.solve_on_mesh_of(&moved(parameters, STEP, &departure), state).ok_or(ModelFailure::NoFluid)?;
        let at = |k: usize| {
            let ((flow, new), image) = (model.frame(&nudged, times[k]), &best[k].1);
            Draw {
                voxels: new.iter().zip(image).map(|(new, old)| (new - old) / STEP).collect(),
                ..baseline[k].draw(&flow)
            }
        };
        Ok((0..times.len()).map(at).collect::<Vec<Draw>>().into_iter())
    };
    let mut draws = parallel::map(count, 1, draw).into_iter().collect::<Result<Vec<_>, ModelFailure>>()?;
    let collected = |baseline: Baseline<2, 1>| Uncertainty {
        voxels: Womersley::sites(state).to_vec(),
        ..baseline.into_uncertainty(draws.iter_mut().filter_map(Iterator::next).collect())
    };
    Ok(baseline.into_iter().map(collected).collect())
}

/// Adds one vessel to `instants`, and returns its mean flow.
fn fit_cycle(
    frames: &[Subproblem],
    steady: &Subproblem,
    (wall, timing): (&WallMean, (f64, &[f64])),
    history: &mut History<2, 1>,
    instants: &mut [CineFrame],
) -> Result<(Flow<2, 1>, Outcome)> {
    let (problem, fitted) = (steady.problem, steady.fit(wall, &mut |wall| begin(frames, wall, timing), history)?);
    let (fit, mut stop_reason) = (&fitted.fit, fitted.outcome.stop_reason);
    let times: Vec<Option<usize>> = (0..frames.len()).map(Some).chain([None]).collect();
    let mut flows = parallel::each(&times, 1, |&time| fit.model.frame(&fit.state, time));
    let mut found = problem.error_bars(&mut stop_reason, || uncertainties(problem, &fitted, &times, &flows));
    let uncertainty = found
        .as_mut()
        .map(|found| found.as_mut().map(|all| all.swap_remove(frames.len())).map_err(|cause| cause.clone()));
    let mean = flows.swap_remove(frames.len()).0;
    instants.iter_mut().zip(flows).for_each(|(instant, (flow, _))| instant.flows.push(flow));
    instants
        .iter_mut()
        .zip(found.into_iter().flatten().flatten())
        .for_each(|(instant, own)| instant.uncertainties.push(own));
    Ok((mean, Outcome { uncertainty, stop_reason, ..fitted.outcome }))
}

/// Fits each vessel over the cycle. `problem` holds the mean of the frames, and the noise of one. The result is the
/// mean flow, then each frame with its noise.
pub fn invert_cine(
    problem: &Problem,
    cine: &Cine,
    history: History<2, 1>,
) -> Result<(Inversion<2, 1>, Vec<CineFrame>, Noise)> {
    let lumen = cine.at_first_sight(problem, |shown| Lumen::find(shown).map(|lumen| lumen.of_case(problem)))?;
    let mut noisy = lumen.clone();
    let fluid = crate::geometry::regions::mask_of(&problem.scan.grid.lattice(), lumen.regions.iter().flatten());
    let level = |scan: &Scan| {
        problem.noise_map.map_or_else(|| Noise::estimate(scan, Some(&fluid), problem.noise), Noise::from_map).level[0]
    };
    noisy.noise.level = [cine.scans.iter().map(level).sum::<f64>() / cine.scans.len() as f64; 3];
    let problems: Vec<Problem> = cine.scans.iter().map(|scan| Problem { scan, ..*problem }).collect();
    let mut instants = Vec::from_iter(problems.iter().map(|_| CineFrame::default()));
    let mean = fit_vessels(problem, &lumen, history, |vessel, history| {
        let steady = subproblem(problem, &lumen, vessel);
        let frames: Vec<Subproblem> = problems.iter().map(|problem| subproblem(problem, &noisy, vessel)).collect();
        let wall = steady.first_wall::<2>()?;
        if let Some(period) = cine.period.filter(|_| !cine.moving) {
            return fit_cycle(&frames, &steady, (&wall, (period, &cine.phases)), history, &mut instants);
        }
        let mut run =
            |subproblem: &Subproblem| subproblem.fit_steady(&wall, |wall| Ok(set_up(subproblem, wall)), history);
        let ((flow, mut outcome), each) = (run(&steady)?, frames.iter().map(&mut run).collect::<Result<Vec<_>>>()?);
        for (frame, (instant, (flow, own))) in instants.iter_mut().zip(each).enumerate() {
            outcome.stop_reason = outcome.stop_reason.worse(own.stop_reason);
            instant.flows.push(flow);
            // The frames' errors are independent, so their draws must not be paired by their seeds.
            instant.uncertainties.extend(own.uncertainty.into_iter().flatten().map(|mut own| {
                let count = own.draws.len();
                own.draws.rotate_left(frame % count);
                own
            }));
        }
        Ok((flow, outcome))
    })?;
    instants
        .iter_mut()
        .filter(|own| own.uncertainties.len() < own.flows.len())
        .for_each(|own| own.uncertainties.clear());
    Ok((mean, instants, noisy.noise))
}
