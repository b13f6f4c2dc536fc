//! The results of a cine scan: each frame as part of a series, and the figures of the whole cycle.

mod figures;
mod series;
mod slice;
mod vessel;

pub use series::{cycle_file_names, frame_names, series_files};

use super::arrays::Fields;
use super::write::Files;
use crate::quantities::{CycleSummary, FlowCycle, Quantities, SectionCycle};

#[derive(Default)]
pub struct Cycle {
    pub files: Files,
    pub frames: Vec<Fields>,
    /// The time of each frame in seconds, if the period is known.
    pub times: Option<Vec<f64>>,
    /// The figures of each vessel of a slice.
    pub vessels: Vec<CycleSummary>,
    /// The figures of a plane or a volume: of each port, of each plane, and of the whole.
    pub ports: Vec<SectionCycle>,
    pub planes: Vec<SectionCycle>,
    pub whole: Option<FlowCycle>,
    /// The root mean square of residual over noise in all frames, for each component.
    pub misfit: Vec<f64>,
    pub doubts: Vec<String>,
}

impl Cycle {
    /// Gives the ports and the planes of the mean flow their cycles.
    pub fn add_to(&self, quantities: &mut Quantities) {
        quantities.ports.iter_mut().zip(&self.ports).for_each(|(port, cycle)| port.cycle = Some(cycle.clone()));
        quantities.planes.iter_mut().zip(&self.planes).for_each(|(plane, cycle)| plane.cycle = Some(cycle.clone()));
    }
}
