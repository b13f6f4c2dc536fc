//! `summary.json`: the numbers of a reconstruction.

use super::{CycleSummary, FluidSummary, Inferred, ObstructionSummary, PlaneSummary, PressureDrop, Setting};
use crate::fem::Boundary;
use crate::forward::Flow;
use crate::inverse::{Descent, StopReason};
use crate::linear::Vec3;
use crate::physics::PortKind;
use crate::scan::Corrections;
use serde::Serialize;
use std::collections::BTreeMap;
use std::f64::consts::PI;

/// The main results. Positions are in the scan's frame and length unit, and all else is SI.
#[derive(Clone, Debug, Serialize)]
#[non_exhaustive]
pub struct Summary {
    /// The version of this layout.
    pub format_version: u32,
    /// The total inflow in m³/s, or m²/s in a plane. For a slice it is the first vessel's, with its sign.
    pub flow_rate: f64,
    /// Its standard deviation. Like all the others, it is absent if no posterior was found.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub flow_rate_std: Option<f64>,
    /// The area of a slice's first vessel, in m².
    #[serde(skip_serializing_if = "Option::is_none")]
    pub area: Option<f64>,
    /// Its standard deviation.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub area_std: Option<f64>,
    /// The vessels of a slice.
    pub vessels: Vec<VesselSummary>,
    /// The inlets and outlets of a plane or a volume.
    pub ports: Vec<PortSummary>,
    /// From each inlet to each outlet.
    pub pressure_drops: Vec<PressureDrop>,
    /// Those of the case's planes that meet the fluid.
    pub planes: Vec<PlaneSummary>,
    /// The power that viscosity takes from all the fluid, in W, or W/m for a plane or a slice's first vessel.
    pub dissipation: f64,
    /// Its standard deviation.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub dissipation_std: Option<f64>,
    /// What was inferred of the viscosity, under the keys of the case's `[fluid]`. Viscosities are kinematic.
    #[serde(skip_serializing_if = "BTreeMap::is_empty")]
    pub viscosity: BTreeMap<&'static str, Inferred>,
    /// The y of an axisymmetric flow's axis, where it enters the image.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub axis: Option<Inferred>,
    /// Present if they were looked for.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub obstructions: Option<ObstructionSummary>,
    /// The logarithm of the scan's probability under this model. Of two models of one scan, the higher is the better.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub log_evidence: Option<f64>,
    /// The root mean square of residual over noise in the fluid, for each component along the grid's axes.
    pub misfit: Vec<f64>,
    /// The noise's standard deviation in the fluid, for each component along the grid's axes.
    pub noise: Vec<f64>,
    /// The fluid, and whether it is the default.
    pub fluid: FluidSummary,
    /// What was done to the scan before it was fitted.
    pub corrections: Corrections,
    /// The optimiser's steps, over all meshes and vessels.
    pub iterations: usize,
    /// For several vessels, the worst.
    pub stop_reason: StopReason,
    /// How each descent of this run ended, in their order.
    pub descents: Vec<Descent>,
    /// The flow's unknowns on the final mesh.
    pub unknowns: usize,
    /// The time that the reconstruction took.
    pub seconds: f64,
    /// The seconds that each part of the work took.
    pub timing: BTreeMap<&'static str, f64>,
    /// The signs that the result is wrong, from checks of it against the scan. They are also the first of `warnings`.
    pub doubts: Vec<String>,
    /// What the user should know before trusting the result.
    pub warnings: Vec<String>,
    pub(crate) settings: serde_json::Value,
}

/// One vessel of a slice.
#[derive(Clone, Debug, Serialize)]
#[non_exhaustive]
pub struct VesselSummary {
    /// In m³/s, with the sign of the scan's velocity.
    pub flow_rate: f64,
    /// Its standard deviation.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub flow_rate_std: Option<f64>,
    /// In m².
    pub area: f64,
    /// Its standard deviation.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub area_std: Option<f64>,
    /// That of the circle with the same area, in m.
    pub equivalent_diameter: f64,
    /// The lumen's centroid.
    pub centre: [f64; 3],
    /// The fall of pressure per length in the direction of positive velocity, in Pa/m.
    pub pressure_gradient: f64,
    /// Its standard deviation.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub pressure_gradient_std: Option<f64>,
    /// The velocity of the greatest size, in m/s.
    pub peak_velocity: f64,
    /// The mean over the wall, in Pa and with the sign of the velocity beside it.
    pub wall_shear_stress: f64,
    /// Its standard deviation.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub wall_shear_stress_std: Option<f64>,
    /// Of a cine scan, whose other figures are those of the mean flow.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub cycle: Option<CycleSummary>,
}

/// One opening of a plane or a volume.
#[derive(Clone, Debug, Serialize)]
#[non_exhaustive]
pub struct PortSummary {
    /// `"inlet"` or `"outlet"`.
    pub kind: &'static str,
    /// The image's face, such as `"x-"`; or `"inside"` for a simulation's opening that lies on none.
    pub face: String,
    /// The opening's centroid.
    pub centre: [f64; 3],
    /// In m², or m in a plane.
    pub area: f64,
    /// Into an inlet or out of an outlet, in m³/s, or m²/s in a plane.
    pub flow_rate: f64,
    /// Its standard deviation.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub flow_rate_std: Option<f64>,
    /// In Pa. Only differences between ports have meaning.
    pub mean_pressure: f64,
    /// That of the circle with the same area, or half the width in a plane; in m.
    #[serde(skip)]
    pub(crate) radius: f64,
}

/// Integrals over the fluid of one, the position, each of a node's values and each load.
struct Moments<const B: usize> {
    measure: f64,
    position: Vec3,
    values: [f64; B],
    loads: [f64; B],
}

impl<const B: usize> Moments<B> {
    /// Over the patches of `port`, or else over all cells. `of_velocity` picks the weight that suits a velocity.
    fn of<const D: usize>(flow: &Flow<D, B>, port: Option<usize>, of_velocity: bool) -> Self {
        let (domain, slots) = (&flow.domain, flow.domain.mesh.basis.slots());
        let mut sums = Self { measure: 0.0, position: Vec3::zeros(), values: [0.0; B], loads: [0.0; B] };
        let (sites, loads): (Vec<_>, _) = match port {
            Some(_) => {
                (domain.patches.iter().map(|patch| (patch.cell, Some(patch.boundary))).collect(), &flow.loads.patches)
            }
            None => ((0..domain.mesh.cells.len()).map(|cell| (cell, None)).collect(), &flow.loads.cells),
        };
        for (site, (cell, boundary)) in
            sites.into_iter().enumerate().filter(|(site, _)| port.is_none() || flow.patch_ports[*site] == port)
        {
            let element = if of_velocity { domain.element(cell).for_velocity() } else { domain.element(cell) };
            let state = domain.sharing::<B>(cell).gather(&flow.state);
            element.integrate(boundary.map_or(element.region(), |boundary| element.region().side(boundary)), |point| {
                let (values, load) = (point.interpolate(&state), point.interpolate(&loads[site * slots..]));
                sums.measure += point.weight;
                sums.position += point.weight * point.position;
                for c in 0..B {
                    sums.values[c] += point.weight * values[c][0];
                    sums.loads[c] += point.weight * load[c][0];
                }
            });
        }
        sums
    }
}

impl VesselSummary {
    pub(super) fn new<const D: usize, const B: usize>(setting: &Setting, flow: &Flow<D, B>) -> Self {
        let (sums, metres) = (Moments::of(flow, None, true), setting.metres(flow));
        let in_fluid = flow.state.iter().zip(flow.domain.level_set()).filter(|entry| *entry.1 < 0.0);
        let peak = in_fluid.map(|entry| *entry.0).max_by(|a, b| a.abs().total_cmp(&b.abs())).unwrap_or(0.0);
        Self {
            flow_rate: sums.values[0] * flow.velocity_unit * metres * metres,
            flow_rate_std: None,
            area: 0.0,
            area_std: None,
            pressure_gradient_std: None,
            peak_velocity: peak * flow.velocity_unit,
            wall_shear_stress: flow.reaction.mean_traction()[0] * setting.stress_unit(flow),
            wall_shear_stress_std: None,
            cycle: None,
            equivalent_diameter: 0.0,
            centre: flow.window.to_world(setting.grid, sums.position / sums.measure),
            pressure_gradient: setting.density * setting.viscosity * sums.loads[0] / sums.measure * flow.velocity_unit
                / (metres * metres),
        }
        .with_area(sums.measure * metres * metres)
    }

    pub(super) fn with_area(self, area: f64) -> Self {
        Self { area, equivalent_diameter: 2.0 * (area / PI).sqrt(), ..self }
    }
}

impl PortSummary {
    /// The ports that the wall has not closed.
    pub(super) fn all<const D: usize, const B: usize>(setting: &Setting, flow: &Flow<D, B>) -> Vec<Self> {
        (0..flow.ports.len()).filter_map(|port| Self::new(setting, flow, port)).collect()
    }

    pub(super) fn total_inflow(ports: &[Self]) -> f64 {
        ports.iter().filter(|port| port.kind == "inlet").map(|port| port.flow_rate).sum()
    }

    fn new<const D: usize, const B: usize>(setting: &Setting, flow: &Flow<D, B>, number: usize) -> Option<Self> {
        let (port, [sums, flux]) =
            (&flow.ports[number], [false, true].map(|of_velocity| Moments::of(flow, Some(number), of_velocity)));
        let (normal, area_unit) = (flow.domain.normal(port.boundary), setting.area_unit(flow));
        // The inlet's given velocity is what the equations conserve.
        let (kind, flux) = match port.kind {
            PortKind::Inlet => ("inlet", -setting.velocity(flow, &flux.loads).dot(&normal)),
            PortKind::Outlet => ("outlet", setting.velocity(flow, &flux.values).dot(&normal)),
        };
        let off_axis = Vec3::new(1.0, f64::from(flow.window.axis.is_none()), 1.0);
        let (area, is_planar) = (sums.measure * area_unit, D == 2 && flow.window.axis.is_none());
        (sums.measure > 0.0).then(|| Self {
            kind,
            face: match port.boundary {
                Boundary::Face(face) => face.to_string(),
                Boundary::Cap(_) => "inside".into(),
            },
            centre: flow.window.to_world(setting.grid, sums.position.component_mul(&off_axis) / sums.measure),
            area,
            radius: if is_planar { area / 2.0 } else { (area / PI).sqrt() },
            flow_rate: flux * area_unit,
            flow_rate_std: None,
            mean_pressure: setting.pressure(flow, &sums.values) / sums.measure,
        })
    }
}
