//! Navier–Stokes flow in a plane or a volume, with a wall, inlet velocities and outlet tractions.

use super::flow_model::Physics;
use super::lumen::{LEAST_VOXELS, Lumen};
use super::ports::{Port, find_ports};
use super::prior::{Matern, Scale};
use super::schedule::{History, Schedule, Setup, peak_speed};
use super::start::Wall;
use super::{Inversion, Iteration, Problem};
use crate::error::Result;
use crate::fem::{Boundary, Domain, Patch, Sites};
use crate::forward::{Flow, FlowPort, Guide, Window};
use crate::geometry::regions::mask_of;
use crate::linear::Vec3;
use crate::physics::{Fluid, NavierStokes, PortKind};
use crate::scan::{Face, Scan};

pub(super) struct Vessel {
    fluid: Fluid,
    ports: Vec<Port>,
    warnings: Vec<String>,
}

impl Vessel {
    /// The port of each patch. Fluid that comes to touch the box elsewhere finds it closed.
    fn patch_ports<const D: usize>(&self, domain: &Domain<D>) -> Vec<Option<usize>> {
        let nearest = |&patch: &Patch| {
            let (centre, ports) = (domain.patch_centre(patch), self.ports.iter().enumerate());
            let candidates =
                ports.filter(|(_, port)| Boundary::Face(port.opening.face) == patch.boundary && port.reaches(centre));
            candidates
                .min_by(|a, b| a.1.opening.distance(centre).total_cmp(&b.1.opening.distance(centre)))
                .map(|entry| entry.0)
        };
        domain.patches.iter().map(nearest).collect()
    }
}

impl<const D: usize, const B: usize> Physics<D, B> for Vessel {
    type Form = NavierStokes<D>;
    const SITES: Sites = Sites::Patches;
    const COMPONENTS: usize = D;

    fn form(&self, domain: &Domain<D>, guide: Option<&Guide<D>>) -> NavierStokes<D> {
        let wind = Guide::wind(guide, domain, self.fluid.speed);
        // A closed patch is an inlet with no load.
        let kinds =
            self.patch_ports(domain).into_iter().map(|port| port.map_or(PortKind::Inlet, |port| self.ports[port].kind));
        NavierStokes::new(domain, self.fluid, wind, kinds.collect())
    }

    fn load_fields(&self, domain: &Domain<D>) -> Vec<Option<usize>> {
        self.patch_ports(domain).into_iter().map(|port| Some(D * port?)).collect()
    }

    fn inlets(&self, domain: &Domain<D>) -> Vec<usize> {
        let ports = self.patch_ports(domain);
        (0..ports.len())
            .filter(|&patch| ports[patch].is_some_and(|port| self.ports[port].kind == PortKind::Inlet))
            .collect()
    }
}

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
    let ignored = vec![false; mask.len()];
    Schedule { problem, lumen, window, mask, ignored, velocity_unit, speed: peak / velocity_unit }
}

pub(super) fn set_up<const D: usize>(schedule: &Schedule, wall: &Wall) -> Result<Setup<Vessel>> {
    let Schedule { problem, window, speed, velocity_unit, .. } = *schedule;
    let viscosity = viscous_speed(problem, &window) / velocity_unit;
    let velocity: Vec<Vec3> =
        window.crop(&schedule.lumen.velocity).iter().map(|velocity| velocity / velocity_unit).collect();
    let (ports, warnings) = find_ports(problem, &window, &wall.level_set, &velocity, speed)?;
    let stress = speed * (speed + 20.0 * viscosity / wall.radius);
    let pressure = stress + 10.0 * viscosity * speed * window.voxels.extent().max() / wall.radius.powi(2);
    Ok(Setup {
        loads: ports.iter().flat_map(|port| port.fields::<D>(speed, pressure)).collect(),
        scales: [0.03 * speed, 0.01 * speed, 0.01 * stress]
            .map(|sigma| Matern { sigma: Scale::about(sigma, 1.5), length: Scale::about(1.0, 0.5) }),
        anchors: ports
            .iter()
            .filter(|port| port.kind == PortKind::Outlet)
            .flat_map(|port| port.opening.points.clone())
            .collect(),
        physics: Vessel { fluid: Fluid { viscosity, speed, penalties: problem.penalties() }, ports, warnings },
    })
}

/// `B` is `D + 1`.
pub fn invert_volume<const D: usize, const B: usize>(
    problem: &Problem,
    progress: &mut dyn FnMut(&Iteration),
) -> Result<Inversion<D, B>> {
    let mut history = History::new(progress);
    let lumen = Lumen::find(problem)?;
    let schedule = schedule(problem, &lumen);
    let (flow, outcome, vessel) = schedule.run::<D, B, Vessel>(|wall| set_up::<D>(&schedule, wall), &mut history)?;
    let ports =
        vessel.ports.iter().map(|port| FlowPort { kind: port.kind, boundary: Boundary::Face(port.opening.face) });
    Ok(Inversion {
        flows: vec![Flow { patch_ports: vessel.patch_ports(&flow.domain), ports: ports.collect(), ..flow }],
        outcomes: vec![outcome],
        wall_prior: lumen.prior.name(),
        noise: lumen.noise,
        history: history.steps,
        warnings: [lumen.warnings, vessel.warnings].concat(),
    })
}
