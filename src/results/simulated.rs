//! A finished simulation and its files.

use super::folder::{Files, json_file, named};
use super::shear::Shear;
use super::surface::Surface;
use super::voxels::Voxels;
use super::{
    Acquisition, Figures, FluidSummary, OutputFolder, Plane, PlaneSummary, PortSummary, PressureDrop, Setting,
    WallSummary, mesh, synthetic,
};
use crate::error::Result;
use crate::fem::Region;
use crate::forward::{Exact, Flow, Refinement};
use crate::linear::Vec3;
use serde::Serialize;
use std::time::Instant;

const FILES: [&str; 3] = ["flow.vtu", "wall.vtp", "summary.json"];

/// The main results. Positions are in the geometry's frame and length unit, and all else is SI.
#[derive(Clone, Debug, Serialize)]
#[non_exhaustive]
pub struct SimulationSummary {
    /// The version of this layout.
    pub format_version: u32,
    /// 2 for a plane, 3 for a volume.
    pub dimension: usize,
    /// The total inflow in m³/s, or m²/s in a plane.
    pub flow_rate: f64,
    /// The inlets as the case lists them, then its outlets, then the other openings.
    pub ports: Vec<PortSummary>,
    /// From each inlet to each outlet.
    pub pressure_drops: Vec<PressureDrop>,
    /// Those of the case's planes that meet the fluid.
    pub planes: Vec<PlaneSummary>,
    /// The power that viscosity takes from all the fluid, in W, or W/m in a plane.
    pub dissipation: f64,
    /// The connected pieces of the wall, by falling area.
    pub walls: Vec<WallSummary>,
    /// As the case lists them.
    pub probes: Vec<ProbeSummary>,
    /// Against the case's exact flow, if it has one.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub errors: Option<ExactErrors>,
    /// The standard deviation of the synthetic scan's noise, if there is one.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub noise: Option<f64>,
    /// The fluid, and whether it is the default.
    pub fluid: FluidSummary,
    /// The cells of the final mesh.
    pub cells: usize,
    /// The flow's unknowns on it.
    pub unknowns: usize,
    /// The steps of Newton's method on it.
    pub newton_steps: usize,
    /// The iterations of their linear solves.
    pub linear_iterations: usize,
    /// The time that the simulation took.
    pub seconds: f64,
    /// What the user should know before trusting the result.
    pub warnings: Vec<String>,
    pub(crate) settings: serde_json::Value,
}

/// The flow at one point.
#[derive(Clone, Copy, Debug, Serialize)]
#[non_exhaustive]
pub struct ProbeSummary {
    /// Where it is.
    pub at: [f64; 3],
    /// In m/s.
    pub velocity: [f64; 3],
    /// In Pa.
    pub pressure: f64,
}

impl ProbeSummary {
    fn new<const D: usize, const B: usize>(setting: &Setting, flow: &Flow<D, B>, at: [f64; 3]) -> Self {
        let position = flow.window.to_local(setting.grid, at);
        let sample = |position: Vec3| flow.domain.mesh.sampling(&[position]).apply::<B>(&flow.state);
        let mut node = sample(position);
        // The elements' pressure is only first order at the wall. The force on the wall corrects it, within a cell.
        let nearness = 1.0 - flow.wall.value(position).abs() / flow.domain.mesh.edge();
        if nearness > 0.0 && flow.loads.wall.is_empty() {
            let foot = flow.wall.foot(position);
            node[D] += flow
                .reaction
                .pressure(&*flow.wall, foot)
                .map_or(0.0, |pressure| nearness * (pressure - sample(foot)[D]));
        }
        let velocity = setting.grid.vector_to_world(setting.velocity(flow, &node).into());
        Self { at, velocity, pressure: setting.pressure(flow, &node) }
    }
}

/// L2 errors over the fluid, relative to the exact flow's norms.
#[derive(Clone, Copy, Debug, Serialize)]
#[non_exhaustive]
pub struct ExactErrors {
    /// Of the velocity.
    pub velocity: f64,
    /// Of the pressure. If the exact one is zero, it is relative to ρu².
    pub pressure: f64,
}

impl ExactErrors {
    fn new<const D: usize, const B: usize>(setting: &Setting, flow: &Flow<D, B>, exact: &Exact) -> Self {
        let mut sums = [0.0; 5];
        for cell in 0..flow.domain.mesh.cells.len() {
            let (element, state) = (flow.domain.element(cell), flow.domain.sharing::<B>(cell).gather(&flow.state));
            let region = Region::whole(element.region().points.max(usize::from(element.basis.order) + 2));
            element.integrate(region, |point| {
                let (world, node) =
                    (flow.window.to_world(setting.grid, point.position), point.interpolate(&state).map(|jet| jet[0]));
                let (velocity, pressure) = (exact.velocity_at(world), exact.pressure.at(world));
                let found = Vec3::from(setting.grid.vector_to_world(setting.velocity(flow, &node).into()));
                let dynamic = setting.density * velocity.norm_squared();
                let values = [
                    (found - velocity).norm(),
                    velocity.norm(),
                    setting.pressure(flow, &node) - pressure,
                    pressure,
                    dynamic,
                ];
                sums.iter_mut().zip(values).for_each(|(sum, value)| *sum += point.weight * value * value);
            });
        }
        let scale = if sums[3] > 0.0 { sums[3] } else { sums[4] };
        Self { velocity: (sums[0].abs() / sums[1]).sqrt(), pressure: (sums[2].abs() / scale).sqrt() }
    }
}

/// What a simulation is asked to report.
pub struct Request<'a> {
    pub probes: &'a [[f64; 3]],
    pub planes: &'a [Plane],
    pub exact: Option<&'a Exact>,
    pub acquisition: Option<&'a Acquisition>,
    pub fluid: FluidSummary,
    pub warnings: Vec<String>,
    /// The case's own; the cell size is filled in.
    pub settings: serde_json::Value,
    pub began: Instant,
}

/// The result of [`Simulation::run`](crate::Simulation::run).
#[derive(Clone, Debug)]
pub struct Simulated {
    summary: SimulationSummary,
    files: Files,
    /// At each voxel of the scan, if there is one.
    pub(crate) velocity: Vec<Vec3>,
}

impl Simulated {
    pub(crate) fn file_names(with_scan: bool) -> Vec<&'static str> {
        FILES.into_iter().chain(synthetic::FILES.into_iter().filter(|_| with_scan)).collect()
    }

    /// `last` is the solve that gave `flow`.
    pub(crate) fn new<const D: usize, const B: usize>(
        setting: &Setting,
        flow: Flow<D, B>,
        last: Refinement,
        request: Request,
    ) -> Result<Self> {
        let Request { probes, planes, exact, acquisition, fluid, mut warnings, mut settings, began } = request;
        let (flows, surfaces) = (std::slice::from_ref(&flow), [Surface::of(&flow.domain)]);
        let figures = Figures::new(setting, &flow, planes);
        warnings.extend(figures.missed(planes));
        let Figures { flow_rate, ports, pressure_drops, planes, dissipation, .. } = figures;
        let shear = Shear::new(setting, flows, &surfaces, &[]);
        let (mut files, mut noise, mut velocity) = (Vec::new(), None, Vec::new());
        if let Some(acquisition) = acquisition {
            let voxels = Voxels::new(setting, flows, &[]);
            let scan = acquisition.files(setting, &voxels, &shear, &ports)?;
            (files, noise, velocity) = (scan.0, Some(scan.1), voxels.velocity);
        }
        let contents = [mesh::flow_file(setting, flows, &surfaces, None)?, shear.file(setting, Vec::new())?];
        settings["mesh"]["cell"] = (flow.domain.mesh.edge() * flow.window.unit).into();
        let summary = SimulationSummary {
            format_version: 1,
            dimension: D,
            flow_rate: flow_rate.value,
            pressure_drops,
            planes,
            dissipation: dissipation.value,
            walls: WallSummary::all(setting, &flow),
            probes: probes.iter().map(|&at| ProbeSummary::new(setting, &flow, at)).collect(),
            errors: exact.map(|exact| ExactErrors::new(setting, &flow, exact)),
            ports,
            noise,
            fluid,
            cells: last.cells,
            unknowns: last.unknowns,
            newton_steps: last.newton_steps,
            linear_iterations: last.linear_iterations,
            seconds: began.elapsed().as_secs_f64(),
            warnings,
            settings,
        };
        files.extend(named(FILES, contents.into_iter().chain([json_file(&summary)?])));
        Ok(Self { summary, files, velocity })
    }

    /// What `summary.json` holds.
    pub fn summary(&self) -> &SimulationSummary {
        &self.summary
    }

    /// Writes `flow.vtu`, `wall.vtp`, `summary.json` and any scan: all of them, or none. The folder should come
    /// from [`Simulation::output_folder`](crate::Simulation::output_folder).
    pub fn write(&self, folder: &OutputFolder) -> Result<()> {
        folder.write_all(&self.files)
    }
}
