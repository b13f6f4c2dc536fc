//! The openings as inlets and outlets, and their unknown velocities and tractions.

use super::Problem;
use super::modes::Modes;
use super::prior::{Group, Kind};
use super::section::{Frame, is_cut_off};
use super::unknowns::Field;
use crate::error::Result;
use crate::fem::Boundary;
use crate::forward::Window;
use crate::geometry::regions::components;
use crate::geometry::{Cap, Lattice, LatticeField, Opening};
use crate::linear::Vec3;
use crate::physics::PortKind;
use serde::{Deserialize, Serialize};
use std::array::from_fn;

/// A port's lattice reaches this many radii from its centre, which leaves the wall room to move.
const REACH: f64 = 2.5;
/// An opening is taken for an inlet if its mean inflow is this share of the peak speed.
const LEAST_INFLOW: f64 = 0.05;

#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Port {
    /// It and the velocity are in `frame`.
    opening: Opening,
    pub frame: Frame,
    pub boundary: Boundary,
    pub kind: PortKind,
    /// The scan's mean over the opening.
    velocity: Vec3,
}

impl Port {
    fn inflow(&self) -> f64 {
        -self.velocity.dot(&self.opening.face.outward_normal())
    }

    /// Whether the port's fields extend to `position`.
    pub(super) fn reaches(&self, position: Vec3) -> bool {
        self.opening.scaled(self.frame.local(position)).amax() <= REACH
    }

    pub(super) fn distance(&self, position: Vec3) -> f64 {
        self.opening.distance(self.frame.local(position))
    }

    /// Places in the fluid, at the opening.
    pub(super) fn inner_points(&self) -> impl Iterator<Item = Vec3> {
        let depth = if matches!(self.boundary, Boundary::Cap(_)) { 1.0 } else { 0.0 };
        self.opening.points.iter().map(move |point| self.frame.outer(point - depth * Vec3::x()))
    }

    /// A field for each component of the load. `speed` and `pressure` are the flow's scales.
    pub(super) fn fields<const D: usize>(&self, speed: f64, pressure: f64) -> Vec<Field> {
        let Opening { face, centre, radii, .. } = self.opening;
        let (half, radius) = (if D == 2 { 40 } else { 16 }, radii.sum() / (D - 1) as f64);
        let along = |a: usize| radii[a] > 0.0;
        let spacing = Vec3::from_fn(|a, _| if along(a) { REACH * radii[a] / half as f64 } else { 1.0 });
        let lattice = Lattice {
            dims: from_fn(|a| if along(a) { 2 * half + 1 } else { 1 }),
            origin: centre - REACH * radii,
            spacing,
        };
        // Two voxels is the shortest wave that the scan can see.
        let modes = Modes::new(&lattice, 0.0, (radius / if D == 2 { 4.0 } else { 2.0 }).max(2.0), radius);
        let shape = |function: &(dyn Fn(Vec3) -> f64 + Sync)| {
            LatticeField::from_fn(lattice, |x| function(self.opening.scaled(x)))
        };
        // A parabola of mean one.
        let developed = |s: Vec3| (D + 1) as f64 / 2.0 * (1.0 - s.norm_squared());
        let field = |component: usize| {
            let (mean, trends, kind): (_, Vec<(Vec<f64>, f64)>, _) = match (self.kind, component == face.axis) {
                (PortKind::Inlet, true) => {
                    // Any quadratic, so that a developed inflow costs nothing wherever the wall ends up.
                    let factors: Vec<Option<usize>> = [None].into_iter().chain(lattice.axes().map(Some)).collect();
                    let pairs = (0..factors.len()).flat_map(|i| (0..=i).map(move |j| [i, j]));
                    let monomials =
                        pairs.map(|pair| shape(&|s| pair.iter().map(|&i| factors[i].map_or(1.0, |a| s[a])).product()));
                    (
                        self.velocity[component],
                        monomials.map(|monomial| (monomial.values, 0.5 * speed)).collect(),
                        Kind::Inflow,
                    )
                }
                (PortKind::Inlet, false) => {
                    (self.velocity[component], vec![(shape(&developed).values, 0.1 * speed)], Kind::Crossflow)
                }
                // The outlets' pressures set the split between branches.
                (PortKind::Outlet, true) => (0.0, vec![(vec![1.0; lattice.len()], pressure)], Kind::Traction),
                (PortKind::Outlet, false) => (0.0, Vec::new(), Kind::Traction),
            };
            let trends = trends.into_iter().map(|(shape, sigma)| (shape, Group::Single { sigma })).collect();
            Field { mean: shape(&|s| mean * developed(s)), trends, modes: Some((kind, modes.clone())) }
        };
        (0..D).map(field).collect()
    }
}

pub(super) struct Ports {
    pub ports: Vec<Port>,
    /// Of the problem's sections.
    pub caps: Vec<Cap>,
    pub warnings: Vec<String>,
}

/// The ports of the vessels that have both an inlet and an outlet, and warnings about the rest.
/// `velocity` is the blurred scan in the window, in the unit of `speed`.
pub(super) fn find_ports(
    problem: &Problem,
    window: &Window,
    wall: &LatticeField,
    velocity: &[Vec3],
    speed: f64,
) -> Result<Ports> {
    let voxels = &window.voxels;
    let port = |opening: Opening, frame: Frame, boundary: Boundary, kind: PortKind| {
        let sum: Vec3 = opening.points.iter().map(|&x| velocity[voxels.nearest(frame.outer(x))]).sum();
        Port { velocity: frame.axes.tr_mul(&sum) / opening.points.len() as f64, opening, frame, boundary, kind }
    };
    let mut ports: Vec<Port> = Opening::find(voxels, wall)
        .into_iter()
        .filter_map(|opening| super::axis::revolved(opening, window))
        .map(|opening| port(opening.clone(), Frame::solver(), Boundary::Face(opening.face), PortKind::Outlet))
        .collect();
    let mut faces: Vec<String> = ports.iter().map(|port| port.opening.face.to_string()).collect();
    faces.dedup();
    let open_faces = if faces.is_empty() {
        "it reaches no face of the image".into()
    } else {
        format!("it is open on {}", faces.join(", "))
    };
    let flows_in = |port: &Port| port.inflow() > LEAST_INFLOW * speed;

    let mut warnings = Vec::new();
    if problem.inlets.is_empty() && problem.sections.iter().all(|section| section.kind == PortKind::Outlet) {
        ports.iter_mut().filter(|port| flows_in(port)).for_each(|port| port.kind = PortKind::Inlet);
    }
    for inlet in problem.inlets {
        let number = inlet.number;
        let mut on_face: Vec<&mut Port> = ports.iter_mut().filter(|port| port.opening.face == inlet.face).collect();
        if on_face.is_empty() {
            let fault = format!("the vessel never reaches the face {}; {open_faces}", inlet.face);
            return Err(problem.error(
                &format!("inlet.{number}.face"),
                fault,
                "name a face that the vessel crosses, or crop the scan so that it does",
            ));
        }
        if let Some(near) = inlet.near {
            let near = window.to_local(&problem.scan.grid, near);
            let near = if window.axis.is_some() { Vec3::new(near.x, near.y.abs(), 0.0) } else { near };
            on_face.sort_by(|a, b| a.opening.distance(near).total_cmp(&b.opening.distance(near)));
            on_face.truncate(1);
        } else if on_face.len() > 1 {
            on_face.retain(|port| flows_in(port));
        }
        if on_face.is_empty() {
            let fault = format!("the face {} has several openings, and the scan shows inflow at none", inlet.face);
            return Err(problem.error(
                &format!("inlet.{number}.near"),
                fault,
                "give a position in the one that is meant",
            ));
        }
        if on_face.iter().any(|port| port.inflow() < 0.0) {
            warnings.push(format!(
                "the scan shows flow leaving through the inlet on {}; check the face and the velocity's sign",
                inlet.face
            ));
        }
        on_face.into_iter().for_each(|port| port.kind = PortKind::Inlet);
    }

    let mut caps = Vec::new();
    for section in problem.sections {
        let (opening, frame, cap) = section.opening(problem, window, wall)?;
        ports.push(port(opening, frame, Boundary::Cap(caps.len()), section.kind));
        caps.push(cap);
        if (ports[ports.len() - 1].inflow() > 0.0) != (section.kind == PortKind::Inlet) {
            warnings
                .push(format!("the scan's flow runs against {}.normal; check it and the velocity's sign", section.key));
        }
    }

    let is_cut = |x: Vec3| caps.iter().any(|cap| is_cut_off(cap, x, 0.0));
    let mut fluid: Vec<bool> = voxels.positions().into_iter().map(|x| wall.value(x) < 0.0 && !is_cut(x)).collect();
    ports.iter().flat_map(Port::inner_points).for_each(|x| fluid[voxels.nearest(x)] = true);
    let (vessels, mut kept) = (components(voxels, &fluid), Vec::new());
    for vessel in &vessels {
        let own = ports.iter().filter(|port| port.inner_points().take(1).any(|x| vessel.contains(&voxels.nearest(x))));
        if [PortKind::Inlet, PortKind::Outlet].iter().all(|&kind| own.clone().any(|port| port.kind == kind)) {
            kept.extend(own.cloned());
        } else if vessel.len() > 27
            && !vessel.iter().any(|&voxel| voxels.neighbours(voxel).any(|other| is_cut(voxels.position(other))))
        {
            warnings.push(format!(
                "a region of {} voxels was left out, because it lacks an inlet or an outlet",
                vessel.len()
            ));
        }
    }
    if kept.is_empty() {
        let fault = format!("no vessel has both an inlet and an outlet; {open_faces}");
        return Err(problem.error(
            "inlet",
            fault,
            "crop the scan so that the vessel enters and leaves through its faces, or end it on planes with [[inlet]] and [[outlet]]",
        ));
    }
    Ok(Ports { ports: kept, caps, warnings })
}
