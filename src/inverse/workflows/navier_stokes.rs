//! A plane or a volume as an inverse problem: its window, its units, and its unknowns beside the wall.

use crate::error::Result;
use crate::forward::Window;
use crate::geometry::regions::mask_of;
use crate::inverse::driver::{Setup, Subproblem};
use crate::inverse::initial::{
    LEAST_VOXELS, Lumen, Ports, find_ports, fold, folded_velocity, mean_velocity, peak_of, peak_speed,
};
use crate::inverse::models::NavierStokesPhysics;
use crate::inverse::parameters::{Port, Unknown, WallMean, axis_unknown, viscosity_unknowns};
use crate::inverse::problem::Problem;
use crate::linear::Vec3;
use crate::physics::{Fluid, PortKind};
use crate::scan::{Face, Scan};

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

/// Whether the scan is fitted as the phase of a signal. Noise that follows the magnitude shows that it is one.
pub(crate) fn reads_phase(problem: &Problem, lumen: &Lumen) -> bool {
    lumen.noise.follows_magnitude() && !problem.axisymmetric && !problem.algorithm_1 && problem.obstructions.is_none()
}

pub(crate) fn subproblem<'a>(problem: &'a Problem, lumen: &'a Lumen) -> Subproblem<'a> {
    let fluid = lumen.regions.iter().flatten();
    let peak = peak_speed(lumen, fluid.clone());
    let window = window(problem.scan, lumen, peak);
    // This unit keeps the matrix entries near one at any Reynolds number.
    let velocity_unit = peak + viscous_speed(problem, &window);
    let mask = window.crop(&mask_of(&Window::whole(&problem.scan.grid).voxels, fluid));
    let unwanted = mask_of(&Window::whole(&problem.scan.grid).voxels, &lumen.unwanted);
    let others = window.crop(&unwanted).iter().map(|&other| if other { f64::NAN } else { 0.0 }).collect();
    Subproblem {
        reads_phase: reads_phase(problem, lumen),
        is_provisional: false,
        problem,
        lumen,
        window,
        mask,
        others,
        barred: Vec::new(),
        velocity_unit,
        speed: peak / velocity_unit,
    }
}

/// The equations and the unknowns of the flow within `wall`, and warnings about its ports.
pub(crate) fn set_up<const D: usize>(
    subproblem: &Subproblem,
    wall: &WallMean,
) -> Result<(Setup<NavierStokesPhysics>, Vec<String>)> {
    let Subproblem { problem, window, speed, velocity_unit, .. } = *subproblem;
    let material =
        problem.material.map(|material| material.in_units(window.unit * problem.scan.metres_per_unit, velocity_unit));
    let viscosity = material
        .map_or(viscous_speed(problem, &window) / velocity_unit, |material| material.typical(speed, wall.radius));
    let in_window =
        |image: &[Vec3]| folded_velocity(&window, window.crop(image).iter().map(|own| own / velocity_unit).collect());
    // The mean over a cycle tells the inlets, whichever way this frame flows.
    let (lumen, velocity) = (subproblem.lumen, in_window(&subproblem.lumen.velocity));
    let net = lumen
        .net_velocity
        .as_ref()
        .and_then(|net| Some((in_window(net), peak_of(net, lumen.regions.iter().flatten())? / velocity_unit)));
    let (net, net_speed) = net.as_ref().map_or((&velocity, speed), |(net, peak)| (net, *peak));
    let Ports { mut ports, caps, warnings } = find_ports(problem, &window, &wall.level_set, net, net_speed)?;
    ports
        .iter_mut()
        .for_each(|port| port.velocity = mean_velocity(&window.voxels, &velocity, &port.opening, &port.frame));
    let stress = speed * (speed + 20.0 * viscosity / wall.radius);
    let pressure = stress + 10.0 * viscosity * speed * window.voxels.extent().max() / wall.radius.powi(2);
    let mut loads: Vec<Unknown> = ports.iter().flat_map(|port| port.unknowns::<D>(speed, stress, pressure)).collect();
    loads.extend(
        material.into_iter().flat_map(|material| viscosity_unknowns(problem.inference, &window, material, wall.radius)),
    );
    let viscosity_fields = D * ports.len()..loads.len();
    loads.extend(window.axis.map(|_| axis_unknown(wall.radius)));

    let outlets = ports.iter().filter(|port| port.kind == PortKind::Outlet);
    let setup = Setup {
        unknowns: loads,

        anchors: outlets.flat_map(Port::inner_points).collect(),
        caps,
        physics: NavierStokesPhysics {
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
pub(crate) fn first_wall<const D: usize>(subproblem: &mut Subproblem) -> Result<WallMean> {
    let mut wall = subproblem.first_wall::<D>()?;
    if subproblem.problem.axisymmetric {
        (subproblem.window, wall) = fold(subproblem.problem, subproblem.window, wall)?;
    }
    Ok(wall)
}
