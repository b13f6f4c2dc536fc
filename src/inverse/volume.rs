//! The inversion of a plane or a volume, for a wall, inlet velocities and outlet tractions.

use super::axis::{fold, folded_velocity};
use super::history::{History, Listener};
use super::lumen::{LEAST_VOXELS, Lumen};
use super::modes::Modes;
use super::obstructions;
use super::ports::{Port, Ports, find_ports};
use super::prior::{Group, Kind, Matern, Scale};
use super::schedule::{Schedule, Setup, peak_speed};
use super::start::Wall;
use super::uncertainty::Figures;
use super::unknowns::Field;
use super::vessel::Vessel;
use super::{Inference, Inversion, Outcome, Problem, Search, StopReason, Survey};
use crate::error::Result;
use crate::forward::{Flow, Window};
use crate::geometry::regions::mask_of;
use crate::geometry::{Lattice, LatticeField};
use crate::linear::Vec3;
use crate::physics::{Fluid, Material, PortKind};
use crate::scan::{Face, Scan};
use std::array::from_fn;

/// The velocity at which viscosity acts across one voxel, in m/s.
fn viscous_speed(problem: &Problem, window: &Window) -> f64 {
    problem.viscosity / (window.unit * problem.scan.metres_per_unit)
}

/// The scan, less any border without data that the flow crosses. An opening in that border could not be seen.
fn window(scan: &Scan, lumen: &Lumen, peak: f64) -> Window {
    let mut window = Window::whole(&scan.grid);
    let voxels = window.voxels;
    for face in Face::all(scan.components) {
        let depth = |voxel: usize| {
            let layer = voxels.coordinates(voxel)[face.axis];
            if face.upper { voxels.dims[face.axis] - 1 - layer } else { layer }
        };
        let border = (0..voxels.len()).filter(|&voxel| !scan.velocity[voxel][0].is_nan()).map(depth).min().unwrap_or(0);
        let crosses = |&voxel: &usize| depth(voxel) == border && lumen.velocity[voxel][face.axis].abs() > 0.3 * peak;
        if lumen.regions.iter().flatten().any(crosses) && window.voxels.dims[face.axis] >= border + LEAST_VOXELS {
            window = window.trimmed(face, border);
        }
    }
    window
}

pub(super) fn schedule<'a>(problem: &'a Problem, lumen: &'a Lumen) -> Schedule<'a> {
    let fluid = lumen.regions.iter().flatten();
    let peak = peak_speed(lumen, fluid.clone());
    let window = window(problem.scan, lumen, peak);
    // This unit keeps the matrix entries near one at any Reynolds number.
    let velocity_unit = peak + viscous_speed(problem, &window);
    let mask = window.crop(&mask_of(&Window::whole(&problem.scan.grid).voxels, fluid));
    let others = vec![0.0; mask.len()];
    Schedule { problem, lumen, window, mask, others, barred: Vec::new(), velocity_unit, speed: peak / velocity_unit }
}

/// The prior on the viscosity: about the given values, to a factor of two, and to 0.2 for an index.
fn viscosity_fields(problem: &Problem, window: &Window, material: Material, radius: f64) -> Vec<Field> {
    let Material { law, parameters } = material;
    match problem.inference {
        Inference::Known => Vec::new(),
        Inference::Parameters => {
            (0..law.parameter_count()).map(|k| Field::single(parameters[k], if k == 1 { 0.2 } else { 0.7 })).collect()
        }
        Inference::Field => {
            let extent = window.voxels.extent();
            let dims = from_fn(|a| if window.voxels.dims[a] > 1 { (5.0 * extent[a] / radius) as usize + 2 } else { 1 });
            let lattice =
                Lattice::of_voxels(dims, extent.component_div(&Vec3::from(dims.map(|count| count as f64)))).padded(2);
            let modes = Some((Kind::Viscosity, Modes::new(&lattice, radius, 0.7 * radius, 1.0)));
            vec![Field {
                mean: LatticeField::from_fn(lattice, |_| parameters[0]),
                trends: vec![(vec![1.0; lattice.len()], Group::Single { sigma: 0.7 })],
                modes,
            }]
        }
    }
}

/// Also returns the warnings about the ports.
pub(super) fn set_up<const D: usize>(schedule: &Schedule, wall: &Wall) -> Result<(Setup<Vessel>, Vec<String>)> {
    let Schedule { problem, window, speed, velocity_unit, .. } = *schedule;
    let material =
        problem.material.map(|material| material.in_units(window.unit * problem.scan.metres_per_unit, velocity_unit));
    let viscosity = material
        .map_or(viscous_speed(problem, &window) / velocity_unit, |material| material.typical(speed, wall.radius));
    let velocity = window.crop(&schedule.lumen.velocity).iter().map(|velocity| velocity / velocity_unit).collect();
    let Ports { ports, caps, warnings } =
        find_ports(problem, &window, &wall.level_set, &folded_velocity(&window, velocity), speed)?;
    let stress = speed * (speed + 20.0 * viscosity / wall.radius);
    let pressure = stress + 10.0 * viscosity * speed * window.voxels.extent().max() / wall.radius.powi(2);
    let mut loads: Vec<Field> = ports.iter().flat_map(|port| port.fields::<D>(speed, pressure)).collect();
    loads.extend(material.into_iter().flat_map(|material| viscosity_fields(problem, &window, material, wall.radius)));
    let viscosity_fields = D * ports.len()..loads.len();
    loads.extend(window.axis.map(|_| Field::single(0.0, 0.5 + 0.05 * wall.radius)));
    let about = |sigma: f64, length: f64| Matern { sigma: Scale::about(sigma, 1.5), length: Scale::about(length, 0.5) };
    let outlets = ports.iter().filter(|port| port.kind == PortKind::Outlet);
    let setup = Setup {
        loads,
        scales: Kind::ALL.map(|kind| match kind {
            Kind::Inflow => about(0.03 * speed, 1.0),
            Kind::Crossflow => about(0.01 * speed, 1.0),
            Kind::Traction => about(0.01 * stress, 1.0),
            Kind::Viscosity => about(0.2, 2.0 * wall.radius),
            _ => Matern::UNUSED,
        }),
        anchors: outlets.flat_map(Port::inner_points).collect(),
        caps,
        physics: Vessel {
            fluid: Fluid { viscosity, speed, penalties: problem.penalties() },
            ports,
            material,
            viscosity_fields,
            has_axis: window.axis.is_some(),
            resistance_field: None,
        },
    };
    Ok((setup, warnings))
}

/// The first wall, on the half plane if the flow is axisymmetric; the schedule's window is then folded too.
pub(super) fn first_wall<const D: usize>(schedule: &mut Schedule) -> Result<Wall> {
    let mut wall = schedule.first_wall::<D>()?;
    if schedule.problem.axisymmetric {
        (schedule.window, wall) = fold(schedule.problem, schedule.window, wall)?;
    }
    Ok(wall)
}

/// Looks for obstructions, if that is wanted and has not been done. Returns the result if the run ends there.
fn unsharpened<const D: usize, const B: usize>(
    schedule: &Schedule,
    wall: &Wall,
    history: &mut History<D, B>,
) -> Result<Option<(Flow<D, B>, Outcome)>> {
    let Some(search) = schedule.problem.obstructions else { return Ok(None) };
    history.open();
    if search == Search::Alone || history.journal.obstructions.is_none() {
        history.journal.steps.clear();
        let result = obstructions::search(schedule, wall, history)?;
        if search == Search::Alone || result.1.stop_reason == StopReason::Interrupted {
            return Ok(Some(result));
        }
    }
    history.disown();
    Ok(None)
}

/// `B` is `D + 1`.
pub fn invert_volume<const D: usize, const B: usize>(
    problem: &Problem,
    figures: Figures<D, B>,
    listener: Listener<D, B>,
) -> Result<Inversion<D, B>> {
    let mut history = History::new(problem.journal, listener);
    let lumen = Lumen::find(problem)?;
    let (mut schedule, mut warnings) = (schedule(problem, &lumen), Vec::new());
    let wall = first_wall::<D>(&mut schedule)?;
    let set_up = |wall: &Wall| {
        set_up::<D>(&schedule, wall).map(|(setup, latest)| {
            warnings = latest;
            setup
        })
    };
    let (flow, outcome) = match unsharpened(&schedule, &wall, &mut history)? {
        Some(result) => result,
        None => {
            let seeded = history
                .journal
                .obstructions
                .as_ref()
                .map_or(Ok(wall.clone()), |found| found.seeded::<D>(problem, &wall))?;
            let (flow, outcome) = schedule.run::<D, B, Vessel>(seeded, set_up, figures, &mut history)?;
            (flow, Outcome { first_wall: wall, ..outcome })
        }
    };
    Ok(Inversion {
        flows: vec![flow],
        outcomes: vec![outcome],
        wall_prior: lumen.prior.name(),
        warnings: [Survey::of(problem, &lumen).warnings, warnings, history.warnings].concat(),
        descents: history.descents,
        noise: lumen.noise,
        journal: history.journal,
    })
}
