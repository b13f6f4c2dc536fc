//! The results of a cine scan: each frame as part of a series, and the figures of the whole cycle.

mod beats;
mod figures;
mod series;
mod slice;
mod vessel;

pub use figures::gap_deviation;
pub use series::{cycle_file_names, frame_name, frame_names, series_files};
pub use vessel::table_with_planes;

use super::arrays::Fields;
use super::measure::Frame;
use super::write::Files;
use crate::quantities::{CycleSummary, FlowCycle, Inferred, Quantities, SectionCycle, VesselSummary};

/// What a vessel's frames give its summary: their peak, and their means over the cycle.
pub struct VesselMeans {
    peak_velocity: f64,
    area: Inferred,
    pressure_gradient: Inferred,
    wall_shear_stress: Inferred,
}

impl VesselMeans {
    /// Puts them in the place of those of the mean flow's `summary`.
    fn replace_in(&self, summary: &mut VesselSummary) {
        *summary = VesselSummary {
            peak_velocity: self.peak_velocity,
            area_std: self.area.std,
            pressure_gradient: self.pressure_gradient.value,
            pressure_gradient_std: self.pressure_gradient.std,
            wall_shear_stress: self.wall_shear_stress.value,
            wall_shear_stress_std: self.wall_shear_stress.std,
            ..summary.clone()
        }
        .with_area(self.area.value);
    }
}

#[derive(Default)]
pub struct Cycle {
    pub files: Files,
    pub frames: Vec<Fields>,
    /// The frames of each vessel, as they are measured.
    pub measured: Vec<Vec<Frame>>,
    /// The figures of each vessel of a slice.
    pub vessels: Vec<(CycleSummary, VesselMeans)>,
    /// The figures of a plane or a volume: of each port, of each plane, and of the whole.
    pub ports: Vec<SectionCycle>,
    pub planes: Vec<SectionCycle>,
    pub whole: Option<FlowCycle>,
    /// The columns of its table, by name.
    pub curves: Vec<(String, Vec<Inferred>)>,
    /// The root mean square of residual over noise in all frames, for each component.
    pub misfit: Vec<f64>,
    pub doubts: Vec<String>,
}

impl Cycle {
    /// Gives the ports and the planes of the mean flow their cycles, and the `vessels` of a slice theirs. `quantities` are
    /// those of the first vessel.
    pub fn add_to(&self, quantities: &mut Quantities, vessels: &mut [VesselSummary]) {
        for (vessel, (cycle, means)) in vessels.iter_mut().zip(&self.vessels) {
            means.replace_in(vessel);
            vessel.cycle = Some(cycle.clone());
        }
        if let Some(first) = vessels.first() {
            quantities.flow_rate = Inferred { value: first.flow_rate, std: first.flow_rate_std };
        }
        quantities.ports.iter_mut().zip(&self.ports).for_each(|(port, cycle)| port.cycle = Some(cycle.clone()));
        quantities.planes.iter_mut().zip(&self.planes).for_each(|(plane, cycle)| plane.cycle = Some(cycle.clone()));
    }
}
