//! Navier–Stokes flow in a plane or a volume, with a wall, inlet velocities and outlet tractions.

use super::axis::{fold, folded_velocity};
use super::flow_model::Physics;
use super::history::History;
use super::lumen::{LEAST_VOXELS, Lumen};
use super::modes::Modes;
use super::ports::{Port, Ports, find_ports};
use super::prior::{Group, Kind, Matern, Scale};
use super::schedule::{Schedule, Setup, peak_speed};
use super::section::Frame;
use super::start::Wall;
use super::uncertainty::Figures;
use super::unknowns::Field;
use super::{Inference, Inversion, Iteration, Problem, Survey};
use crate::clock::Stage;
use crate::error::Result;
use crate::fem::{Domain, Patch, Sites};
use crate::forward::{Flow, FlowPort, Guide, Window};
use crate::geometry::regions::mask_of;
use crate::geometry::{Lattice, LatticeField};
use crate::linear::Vec3;
use crate::physics::{Fluid, Material, NavierStokes, PortKind, Rheology, Role};
use crate::scan::{Face, Scan};
use std::array::from_fn;
use std::ops::Range;

pub(super) struct Vessel {
    fluid: Fluid,
    ports: Vec<Port>,
    material: Option<Material>,
    /// The fields of the viscosity follow those of the ports, and the axis's comes last.
    viscosity_fields: Range<usize>,
    has_axis: bool,
}

impl Vessel {
    /// The port of each patch. Fluid that comes to touch the box elsewhere finds it closed.
    fn patch_ports<const D: usize>(&self, domain: &Domain<D>) -> Vec<Option<usize>> {
        let nearest = |&patch: &Patch| {
            let (centre, ports) = (domain.patch_centre(patch), self.ports.iter().enumerate());
            let candidates = ports.filter(|(_, port)| port.boundary == patch.boundary && port.reaches(centre));
            candidates.min_by(|a, b| a.1.distance(centre).total_cmp(&b.1.distance(centre))).map(|entry| entry.0)
        };
        domain.patches.iter().map(nearest).collect()
    }
}

impl<const D: usize, const B: usize> Physics<D, B> for Vessel {
    type Form = NavierStokes<D>;
    const SITES: Sites = Sites::Patches;
    const COMPONENTS: usize = D;

    fn form(&self, domain: &Domain<D>, guide: Option<&Guide<D>>, coefficients: &[f64], role: Role) -> NavierStokes<D> {
        let wind = Guide::wind(guide, domain, self.fluid.speed);
        // A closed patch is an inlet with no load.
        let kinds =
            self.patch_ports(domain).into_iter().map(|port| port.map_or(PortKind::Inlet, |port| self.ports[port].kind));
        let rheology = |material: Material| match self.viscosity_fields.len() {
            0 => Rheology::uniform(material),
            count => {
                let cells = coefficients.chunks(count).map(|own| from_fn(|k| own.get(k).copied().unwrap_or(0.0)));
                Rheology { law: material.law, parameters: cells.collect(), role }
            }
        };
        NavierStokes::new(domain, self.fluid, wind, kinds.collect()).with_rheology(self.material.map(rheology))
    }

    fn coefficient_fields(&self) -> Range<usize> {
        self.viscosity_fields.clone()
    }

    fn axis_field(&self) -> Option<usize> {
        self.has_axis.then_some(self.viscosity_fields.end)
    }

    fn describe(&self, form: &NavierStokes<D>, flow: &mut Flow<D, B>) {
        flow.ports = self.ports.iter().map(|port| FlowPort { kind: port.kind, boundary: port.boundary }).collect();
        (flow.patch_ports, flow.rheology) = (self.patch_ports(&flow.domain), form.rheology.clone());
    }

    fn load_fields(&self, domain: &Domain<D>) -> Vec<Option<usize>> {
        self.patch_ports(domain).into_iter().map(|port| Some(D * port?)).collect()
    }

    fn load_frame(&self, first_field: usize) -> Frame {
        self.ports[first_field / D].frame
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
    let others = vec![0.0; mask.len()];
    Schedule { problem, lumen, window, mask, others, velocity_unit, speed: peak / velocity_unit }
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

/// `B` is `D + 1`.
pub fn invert_volume<const D: usize, const B: usize>(
    problem: &Problem,
    figures: Figures<D, B>,
    progress: &mut dyn FnMut(&Iteration),
) -> Result<Inversion<D, B>> {
    let mut history = History::new(progress);
    let lumen = problem.clock.time(Stage::Start, || Lumen::find(problem))?;
    let (mut schedule, mut warnings) = (schedule(problem, &lumen), Vec::new());
    let wall = first_wall::<D>(&mut schedule)?;
    let set_up = |wall: &Wall| {
        set_up::<D>(&schedule, wall).map(|(setup, latest)| {
            warnings = latest;
            setup
        })
    };
    let (flow, outcome) = schedule.run::<D, B, Vessel>(wall, set_up, figures, &mut history)?;
    Ok(Inversion {
        flows: vec![flow],
        outcomes: vec![outcome],
        wall_prior: lumen.prior.name(),
        warnings: [Survey::of(problem, &lumen).warnings, warnings].concat(),
        noise: lumen.noise,
        history: history.steps,
    })
}
