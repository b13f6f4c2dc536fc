//! The flow through a plane that the user names.

use super::cycle::SectionCycle;
use super::units::OutputUnits;
use crate::fem::Boundary;
use crate::forward::Flow;
use crate::geometry::Cap;
use crate::linear::Vec3;
use serde::Serialize;

/// A plane is moved by this many voxels, since one that lies on the cells' faces may be rounded out of both sides.
const OFF_FACES: f64 = 3e-7;

/// A plane through which the flow is reported.
#[derive(Clone, Debug, Serialize)]
pub struct Plane {
    /// What the results call it.
    pub name: String,
    /// A position in it, in the scan's frame and length unit.
    pub point: [f64; 3],
    /// The direction in which flow counts as positive. In the scan of a volume, zero stands for that of the centreline.
    pub normal: [f64; 3],
}

/// The warning about the plane with this `name`, which has no section.
pub fn missed_plane(name: &str) -> String {
    format!("the plane {name:?} does not meet the fluid; check its point and the length unit")
}

/// The section of the vessel that lies nearest to a plane's point.
#[derive(Clone, Debug, Serialize)]
#[non_exhaustive]
pub struct PlaneSummary {
    /// The plane's name, as the case gives it.
    pub name: String,
    /// The section's area in m², or m in a plane.
    pub area: f64,
    /// The standard deviation of `area`.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub area_std: Option<f64>,
    /// The flow rate along the plane's normal, in m³/s, or m²/s in a plane.
    pub flow_rate: f64,
    /// The standard deviation of `flow_rate`.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub flow_rate_std: Option<f64>,
    /// The mean pressure in Pa.
    pub mean_pressure: f64,
    /// The standard deviation of that pressure's difference from the first port's.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub mean_pressure_std: Option<f64>,
    /// The flow over the cycle, if all frames were fitted. The other figures are then those of the mean flow.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub cycle: Option<SectionCycle>,
}

impl PlaneSummary {
    /// The section of `flow` by `plane`; `None` if that misses the fluid.
    pub(crate) fn new<const D: usize, const B: usize>(
        units: &OutputUnits,
        flow: &Flow<D, B>,
        plane: &Plane,
    ) -> Option<Self> {
        let (mesh, mut centre) = (&flow.domain.mesh, flow.window.to_local(units.grid, plane.point));
        let normal = Vec3::from(units.grid.vector_to_local(plane.normal));
        centre.y = if flow.window.axis.is_some() { centre.y.abs() } else { centre.y };
        // A plane on the box's surface is moved just inside it.
        let extent = mesh.brick.extent();
        let centre = Vec3::from_fn(|a, _| match centre[a] {
            _ if a >= D => 0.0,
            x if (-1e-3..extent[a] + 1e-3).contains(&x) => x.clamp(1e-6, extent[a] - 1e-6),
            x => x,
        });
        // The plane is fixed in space. On a mesh that has moved it is nearly flat.
        let centre = flow.undisplaced(centre);
        let deformed = mesh.locate(centre).and_then(|cell| mesh.find(cell.octant)).and_then(|cell| {
            Some(
                flow.deformation(cell)?(&flow.domain.element(cell).point(Vec3::repeat(0.5)))
                    .tr_mul(&normal)
                    .normalize(),
            )
        });
        let cap = Cap { centre: centre + OFF_FACES * normal, normal: deformed.unwrap_or(normal), reach: f64::INFINITY };
        let heights = |octant| (0..1 << D).map(move |corner| cap.height(mesh.brick.corner(octant, corner)));
        let cut = mesh
            .cells
            .iter()
            .map(|cell| cell.octant)
            .filter(|&o| heights(o).any(|h| h < 0.0) && heights(o).any(|h| h >= 0.0));
        let cut: Vec<_> = cut.collect();
        let nearest = cut
            .iter()
            .map(|&octant| mesh.brick.centre(octant))
            .min_by(|a, b| (a - centre).norm().total_cmp(&(b - centre).norm()))?;
        let (mut area, mut flux, mut pressure) = (0.0, 0.0, 0.0);
        for cell in mesh.brick.connected(cut, mesh.depth, &[nearest]).into_iter().filter_map(|octant| mesh.find(octant))
        {
            let (mut element, state) =
                (flow.domain.element(cell), flow.domain.constraints::<B>(cell).gather(&flow.state));
            element.cap = Some(cap);
            let (region, surface) = (element.region().side(Boundary::Cap(0)), flow.surface_element(cell, cap.normal));
            element.integrate(region, |point| {
                let weight = point.weight * if flow.moves() { surface(point).dot(&normal) } else { 1.0 };
                area += weight;
                pressure += weight * units.pressure(flow, &point.interpolate(&state).map(|jet| jet[0]));
            });
            element.for_velocity().integrate(region, |point| {
                flux += point.weight
                    * units.velocity(flow, &point.interpolate(&state).map(|jet| jet[0])).dot(&surface(point));
            });
        }
        (area > 0.0).then(|| Self {
            name: plane.name.clone(),
            area: area * units.area_unit(flow),
            flow_rate: flux * units.area_unit(flow),
            area_std: None,
            flow_rate_std: None,
            cycle: None,
            mean_pressure: pressure / area,
            mean_pressure_std: None,
        })
    }
}
