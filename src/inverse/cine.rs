//! A slice over the cardiac cycle: one fit for all frames, or one for each if the wall moves.

use super::course::TOLERANCE;
use super::fit::Fit;
use super::history::{History, Listener};
use super::likelihood::Likelihood;
use super::lumen::Lumen;
use super::model::{LinearMisfit, Model, ModelFailure};
use super::modes::Shell;
use super::posterior::Posterior;
use super::prior::{Group, Kind, Matern, Scale};
use super::readings::{Readings, STEP};
use super::saved::{Restart, SavedFlow};
use super::schedule::Schedule;
use super::sketch::Sketch;
use super::slice::{Vessels, schedule, set_up};
use super::start::Wall;
use super::uncertainty::{Draw, Figures, RANK};
use super::unknowns::Field;
use super::womersley::{Pulse, Womersley};
use super::{Cine, Inversion, Outcome, Problem, StopReason, Uncertainty};
use crate::activity;
use crate::error::Result;
use crate::forward::Flow;
use crate::linear::vector::{moved, quantile};
use crate::parallel;
use crate::scan::{Noise, Scan};

/// Higher ones have a layer at the wall that default cells do not resolve.
const MOST_HARMONICS: usize = 12;
/// The least eigenvalue of `−Δ` on a disc of radius one.
const SLOWEST_MODE: f64 = 5.783;

/// The vessels at one time.
#[derive(Default)]
pub struct Instant {
    pub flows: Vec<Flow<2, 1>>,
    /// Of each flow, or of none.
    pub uncertainties: Vec<Uncertainty>,
}

/// The fit at its start.
pub(super) fn begin(frames: &[Schedule], wall: Wall, (period, phases): (f64, &[f64])) -> Result<Fit<Womersley>> {
    let (first, setup) = (&frames[0], set_up(&frames[0], &wall));
    let (problem, forcing) = (first.problem, setup.loads[0].mean.values[0].abs());
    let metres = first.window.unit * problem.scan.metres_per_unit;
    let frequency = std::f64::consts::TAU / period * metres * metres / problem.viscosity;
    let resolution = first.resolution::<2>(&wall, setup.anchors.clone(), &[])?.starting_below(0.0);
    // As many as the usual step resolves. Those that a gap leaves open keep their prior, which widens the error bars.
    let per_cycle = quantile(Cine::steps(phases), 0.5).map_or(0, |step| (1.0 / step).round() as usize);
    let count = ((per_cycle.max(frames.len()) - 1) / 2).min(MOST_HARMONICS);
    let harmonic = |number: usize| {
        let physics = Pulse { penalties: problem.penalties(), frequency: number as f64 * frequency };
        // An amplitude of one then gives about the mean's flow, at any frequency.
        let gain = forcing * (physics.frequency * wall.radius.powi(2) / SLOWEST_MODE).hypot(1.0);
        let part = || Field { trends: vec![(vec![gain], Group::Single { sigma: 1.0 })], ..Field::single(0.0, 1.0) };
        let mean =
            || vec![set_up(first, &wall).loads.swap_remove(0), Field { trends: Vec::new(), ..Field::single(0.0, 1.0) }];
        let loads = if number == 0 { mean() } else { vec![part(), part()] };
        first.model(physics, first.unknowns(&wall, loads), resolution.clone())
    };
    let harmonics = (0..=count).map(harmonic).collect();
    let steady = first.model(setup.physics, first.unknowns(&wall, setup.loads), resolution.clone());
    let mut scales = first.scales(setup.scales, wall.radius);
    // The pulse is a smooth function of the phase, so its high harmonics are kept only as far as the data show them.
    scales[Kind::Pulse as usize] = Matern { sigma: Scale::about(1.0, 1.5), length: Scale::about(0.7, 1.0) };
    let mut prior = steady.unknowns.prior(scales);
    let shell = |number: usize| Shell { count: 2, wavenumber: number as f64, measure: 2.0, dimension: 1 };
    prior.groups.extend((1..=count).map(|number| Group::Shell { kind: Kind::Pulse, shell: shell(number) }));
    let likelihood = Likelihood::new(1, frames.iter().flat_map(|frame| frame.samples(&[])));
    let model = Womersley { steady, harmonics, phases: phases.to_vec() };
    first.first_flow(|| Fit::new(model, likelihood, prior, first.settings(wall.radius)))
}

/// Of the flows in `best`, which are those of `times`. One draw serves all, so sums over the cycle have their true spread.
fn uncertainties(
    fit: &Fit<Womersley>,
    times: &[Option<usize>],
    best: &[(Flow<2, 1>, Vec<f64>)],
    (count, figures): (usize, Figures<2, 1>),
) -> std::result::Result<Vec<Uncertainty>, ModelFailure> {
    let (misfit, variances) = (LinearMisfit::new(&fit.model, &fit.state, &fit.likelihood)?, fit.prior.variances());
    let posterior = Posterior::new(&variances, Some(&Sketch::thorough(&misfit, &variances, &fit.parameters, RANK)?))?;
    let readings: Vec<Readings<2, 1>> = best.iter().map(|(flow, _)| Readings::new(flow, figures)).collect();
    let (model, state, parameters) = (&fit.model, &fit.state, &fit.parameters);
    let draw = |number: usize| {
        activity::progress(format_args!("draw {number} of {count}"));
        let departure = posterior.draw(&mut fastrand::Rng::with_seed(number as u64));
        let nudged =
            model.solve_on_mesh_of(&moved(parameters, STEP, &departure), state).ok_or(ModelFailure::NoFluid)?;
        let at = |k: usize| {
            let ((flow, new), image) = (model.flow(&nudged, times[k]), &best[k].1);
            Draw {
                voxels: new.iter().zip(image).map(|(new, old)| (new - old) / STEP).collect(),
                ..readings[k].draw(&flow)
            }
        };
        Ok((0..times.len()).map(at).collect::<Vec<Draw>>().into_iter())
    };
    let mut draws = parallel::map(count, 1, draw).into_iter().collect::<std::result::Result<Vec<_>, ModelFailure>>()?;
    let collected = |readings: Readings<2, 1>| Uncertainty {
        voxels: Womersley::sites(state).to_vec(),
        ..readings.into_uncertainty(draws.iter_mut().filter_map(Iterator::next).collect())
    };
    Ok(readings.into_iter().map(collected).collect())
}

fn descend(
    fit: &mut Fit<Womersley>,
    restart: Option<Restart>,
    budget: usize,
    history: &mut History<2, 1>,
) -> std::result::Result<StopReason, ModelFailure> {
    let (level, restart) = (fit.model.steady.resolution.depth, restart.filter(|restart| fit.restore(&restart.point)));
    if restart.is_some() {
        fit.refresh()?;
    }
    let saved = |fit: &Fit<Womersley>| SavedFlow::new(&fit.model.steady, Womersley::mean(&fit.state));
    let place = |fit: &Fit<Womersley>| Some(Restart { mean: None, level, point: fit.point(), ended: None });
    history.enter_level(level, 0);
    let mut report =
        |fit: &Fit<Womersley>, step| history.step(step, saved(fit), place(fit), &|| fit.model.flow(&fit.state, None).0);
    fit.budget = budget;
    let rough = if fit.calibrated { Vec::new() } else { fit.calibrate(5, &mut report)? };
    fit.calibrated |= !fit.is_stopped();
    let reason = restart.and_then(|restart| restart.ended).map_or_else(|| fit.descend(TOLERANCE, &mut report), Ok)?;
    history.descended("calibration", rough);
    history.descended("fit", [reason]);
    history.close(saved(fit), place(fit), reason);
    Ok(reason)
}

/// Adds one vessel to `instants`, and returns its mean flow.
fn fit_cycle(
    frames: &[Schedule],
    (wall, timing): (Wall, (f64, &[f64])),
    figures: Figures<2, 1>,
    history: &mut History<2, 1>,
    instants: &mut [Instant],
) -> Result<(Flow<2, 1>, Outcome)> {
    let (restart, problem) = (history.open(), frames[0].problem);
    let mut fit = begin(frames, wall.clone(), timing)?;
    let descent = activity::doing("fitting the flow", || descend(&mut fit, restart, problem.max_iterations, history));
    let mut stop_reason = descent.map_err(frames[0].failure("fitting the flow"))?;
    let times: Vec<Option<usize>> = (0..frames.len()).map(Some).chain([None]).collect();
    let mut flows = parallel::each(&times, 1, |&time| fit.model.flow(&fit.state, time));
    let mut found =
        problem.error_bars(&mut stop_reason, || uncertainties(&fit, &times, &flows, (problem.draws, figures)));
    let uncertainty = found
        .as_mut()
        .map(|found| found.as_mut().map(|all| all.swap_remove(frames.len())).map_err(|cause| cause.clone()));
    let mean = flows.swap_remove(frames.len()).0;
    instants.iter_mut().zip(flows).for_each(|(instant, (flow, _))| instant.flows.push(flow));
    instants
        .iter_mut()
        .zip(found.into_iter().flatten().flatten())
        .for_each(|(instant, own)| instant.uncertainties.push(own));
    let Matern { sigma, length } = fit.prior.scales[Kind::Wall as usize];
    Ok((
        mean,
        Outcome {
            uncertainty,
            inflation: fit.likelihood.inflation,
            ..Outcome::plain(&wall, [sigma.value, length.value], stop_reason)
        },
    ))
}

/// `problem` holds the mean of the frames, and the noise of one. The result is the mean flow, then each frame with its noise.
pub fn invert_cine(
    problem: &Problem,
    cine: &Cine,
    figures: Figures<2, 1>,
    listener: Listener<2, 1>,
) -> Result<(Inversion<2, 1>, Vec<Instant>, Noise)> {
    let lumen = cine.at_first_sight(problem, |shown| Lumen::find(shown).map(|lumen| lumen.of_case(problem)))?;
    let mut noisy = lumen.clone();
    let fluid = crate::geometry::regions::mask_of(&problem.scan.grid.lattice(), lumen.regions.iter().flatten());
    let level = |scan: &Scan| {
        problem.noise_map.map_or_else(|| Noise::estimate(scan, Some(&fluid), problem.noise), Noise::from_map).level[0]
    };
    noisy.noise.level = [cine.scans.iter().map(level).sum::<f64>() / cine.scans.len() as f64; 3];
    let problems: Vec<Problem> = cine.scans.iter().map(|scan| Problem { scan, ..*problem }).collect();
    let (mut vessels, mut instants) =
        (Vessels::new(problem, &lumen, listener), Vec::from_iter(problems.iter().map(|_| Instant::default())));
    vessels.fit_each(&mut |vessel, history| {
        let steady = schedule(problem, &lumen, vessel);
        let frames: Vec<Schedule> = problems.iter().map(|problem| schedule(problem, &noisy, vessel)).collect();
        let wall = steady.first_wall::<2>()?;
        if let Some(period) = cine.period.filter(|_| !cine.moving) {
            return fit_cycle(&frames, (wall, (period, &cine.phases)), figures, history, &mut instants);
        }
        let mut run =
            |schedule: &Schedule| schedule.run(wall.clone(), |wall| Ok(set_up(schedule, wall)), figures, history);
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
    Ok((vessels.inversion(), instants, noisy.noise))
}
