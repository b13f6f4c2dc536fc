//! Through-plane flow. Each vessel is fitted on its own, with a wall and a forcing.

use crate::error::Result;
use crate::forward::{Flow, Window};
use crate::geometry::regions::mask_of;
use crate::inverse::driver::{History, Inversion, Journal, Outcome, Setup, Subproblem};
use crate::inverse::initial::{Lumen, peak_speed};
use crate::inverse::models::PoissonPhysics;
use crate::inverse::observation::{Observation, ObservationOperator};
use crate::inverse::parameters::{FORCING, Unknown, WallMean, forcing_unknown};
use crate::inverse::problem::{Estimate, Problem};
use crate::inverse::stop::StopReason;
use crate::text::vessel_list;

/// Vessels whose first outlines come this close, in pixels, are fitted twice.
const TOUCHING: f64 = 3.0;

/// The pixels of all other flow are left out.
pub(crate) fn subproblem<'a>(problem: &'a Problem, lumen: &'a Lumen, vessel: usize) -> Subproblem<'a> {
    let (whole, region) = (Window::whole(&problem.scan.grid), &lumen.regions[vessel]);
    let window = whole.around(region, 3.0 + 0.6 * (region.len() as f64).sqrt());
    let others = lumen.regions.iter().enumerate().filter(|entry| entry.0 != vessel).flat_map(|entry| entry.1);
    let (mask, foreign) =
        (window.crop(&mask_of(&whole.voxels, region)), mask_of(&whole.voxels, others.chain(&lumen.unwanted)));
    let others = window.crop(&foreign).into_iter().map(|foreign| if foreign { f64::NAN } else { 0.0 }).collect();
    Subproblem {
        reads_phase: false,
        is_provisional: false,
        problem,
        lumen,
        window,
        mask,
        others,
        barred: Vec::new(),
        velocity_unit: peak_speed(lumen, region),
        speed: 1.0,
    }
}

/// The Poisson problem, with its forcing. Algorithm 1 knows only a uniform one.
pub(crate) fn set_up(subproblem: &Subproblem, wall: &WallMean) -> Setup<PoissonPhysics> {
    let (window, inside) = (&subproblem.window, (0..subproblem.mask.len()).filter(|&voxel| subproblem.mask[voxel]));
    let flow: f64 = inside.clone().map(|voxel| subproblem.lumen.velocity[window.scan_voxel(voxel)].x).sum();

    let mut forcing = forcing_unknown(wall, flow.signum());
    if subproblem.problem.algorithm_1 {
        forcing = Unknown::single(FORCING.name, forcing.mean.values[0], 2.0 * forcing.mean.values[0].abs());
    }
    Setup {
        physics: PoissonPhysics(subproblem.problem.penalties()),
        unknowns: vec![forcing],
        anchors: inside.map(|voxel| window.voxels.position(voxel)).collect(),
        caps: Vec::new(),
    }
}

/// Fits each vessel, which `fit` is given the number of. One that nobody asked for, apart from the strongest, may fail
/// without ending the run.
pub fn fit_vessels(
    problem: &Problem,
    lumen: &Lumen,
    mut history: History<2, 1>,
    mut fit: impl FnMut(usize, &mut History<2, 1>) -> Result<(Flow<2, 1>, Outcome)>,
) -> Result<Inversion<2, 1>> {
    let mut fitted: Vec<(Flow<2, 1>, Outcome)> = Vec::new();
    let pixel_of = |vessel: usize| problem.scan.grid.lattice().coordinates(lumen.regions[vessel][0])[..2].to_vec();
    let mut unfitted = Vec::new();
    for vessel in 0..lumen.regions.len() {
        if let Some((_, outcome)) = fitted.last_mut().filter(|_| problem.is_stopped()) {
            outcome.stop_reason = StopReason::Interrupted;
            unfitted.push(vessel);
            continue;
        }
        history.vessel = fitted.len();
        match fit(vessel, &mut history) {
            Err(_) if vessel > 0 && problem.is_stopped() => {
                fitted[history.vessel - 1].1.stop_reason = StopReason::Interrupted;
                unfitted.push(vessel);
                history.disown();
            }
            Err(error) if vessel > 0 && problem.vessels.is_empty() => {
                let pixel = pixel_of(vessel);
                history.warnings.push(format!("the flow at pixel {pixel:?} was left out, since {error}"));
                history.disown();
            }
            found => fitted.push(found?),
        }
    }
    if !unfitted.is_empty() {
        let pixels = Vec::from_iter(unfitted.iter().map(|&vessel| format!("{:?}", pixel_of(vessel))));
        history.warnings.push(format!(
            "the run was interrupted before it had fitted {}, at pixel {}; they are missing from the results until --resume adds them",
            vessel_list(&Vec::from_iter(fitted.len()..fitted.len() + unfitted.len())),
            pixels.join(", ")
        ));
    }
    Ok(history.finish(problem, lumen, fitted))
}

/// For each vessel that touches another, what a first fit of it shows in the scan's pixels, in m/s.
fn first_fits(problem: &Problem, lumen: &Lumen) -> Vec<Vec<(usize, f64)>> {
    let (pixels, rough) = (problem.scan.grid.lattice(), Problem { estimate: Estimate::None, ..*problem });
    let touch = |own: &[usize], other: &[usize]| {
        own.iter().any(|&a| other.iter().any(|&b| (pixels.position(a) - pixels.position(b)).norm() <= TOUCHING))
    };
    let image = |vessel: usize| {
        let (own, subproblem) = (&lumen.regions[vessel], subproblem(&rough, lumen, vessel));
        lumen.regions.iter().find(|other| *other != own && touch(own, other))?;
        let wall = subproblem.first_wall::<2>().ok()?;
        let mut unheard = |_: &Journal, _: Option<&dyn Fn() -> Flow<2, 1>>| ();
        let (flow, _) = subproblem
            .fit_steady(&wall, |wall| Ok(set_up(&subproblem, wall)), &mut History::new(None, &mut unheard))
            .ok()?;
        let view = ObservationOperator::new(flow.window, &problem.scan.grid, None, 1).of_flow(&flow);
        let seen = view.sites().iter().zip(view.image(&flow.state));
        Some(seen.map(|(&site, mean)| (flow.window.scan_voxel(site as usize), mean * flow.velocity_unit)).collect())
    };
    (0..lumen.regions.len()).map(|vessel| image(vessel).unwrap_or_default()).collect()
}

pub fn invert_slice(problem: &Problem, history: History<2, 1>) -> Result<Inversion<2, 1>> {
    let lumen = Lumen::find(problem)?;
    let firsts = first_fits(problem, &lumen);
    fit_vessels(problem, &lumen, history, |vessel, history| {
        // With a neighbour's own flow taken out, its pixels show that this vessel is not there.
        let (mut subproblem, mut known) = (subproblem(problem, &lumen, vessel), vec![None; problem.scan.grid.len()]);
        for &(pixel, velocity) in firsts.iter().enumerate().filter(|entry| entry.0 != vessel).flat_map(|entry| entry.1)
        {
            *known[pixel].get_or_insert(0.0) += velocity;
        }
        subproblem
            .others
            .iter_mut()
            .zip(subproblem.window.crop(&known))
            .for_each(|(other, known)| *other = known.unwrap_or(*other));
        let mut own = vec![0.0_f64; known.len()];
        firsts[vessel].iter().for_each(|&(pixel, velocity)| own[pixel] = velocity.abs());
        let is_theirs = |pixel: usize| {
            !firsts[vessel].is_empty()
                && known[pixel]
                    .is_some_and(|theirs: f64| theirs.abs() > own[pixel].max(0.05 * subproblem.velocity_unit))
        };
        subproblem.barred =
            (0..subproblem.mask.len()).filter(|&voxel| is_theirs(subproblem.window.scan_voxel(voxel))).collect();
        subproblem.fit_steady(&subproblem.first_wall::<2>()?, |wall| Ok(set_up(&subproblem, wall)), history)
    })
}
