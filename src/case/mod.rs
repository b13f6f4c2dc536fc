//! The files that users write: what to reconstruct, to simulate or to study, and with which settings.

mod document;
mod fluid;
mod images;
mod keys;
mod measurement;
mod openings;
mod overrides;
mod planes;
mod problem;
mod scattered;
mod settings;
mod simulation;
mod study;
#[cfg(test)]
mod tests;
mod values;
mod wall;

use std::path::{Path, PathBuf};

use serde_json::json;

use crate::error::Result;
use crate::forward::INTERIOR_ERROR;
use crate::inverse::Inlet;
use crate::results::Plane;
use crate::scan::Scan;
use document::Document;
use fluid::FluidSettings;
use images::Sources;
use settings::{MeshSettings, Model, OptimiserSettings, Preset, SolverSettings, UncertaintySettings};
pub use simulation::Simulation;
pub use study::{Quantity, Run, StudyFile};
use wall::WallSettings;

/// A scanned vessel has few cells across it, so a coarse interior saves little, and it smears the secondary flow.
const VOLUME_INTERIOR_ERROR: f64 = 2.0;

/// A case with every value checked, every unit resolved and every image loaded, so that no fault
/// in the input is left to be found midway through a solve.
#[derive(Clone, Debug)]
pub struct Case {
    /// The case file.
    path: PathBuf,
    /// The equations that the flow obeys.
    model: Model,
    preset: Option<Preset>,
    /// The measurement, with voxels outside `scan.mask` already set to NaN.
    scan: Scan,
    /// Which files the images came from and how they were read.
    sources: Sources,
    /// The noise's standard deviation in m/s for each of the scan's components. Unused entries
    /// repeat the last used one, so that all are safe to divide by.
    noise: Option<[f64; 3]>,
    /// The noise's standard deviation in m/s for each voxel. It is NaN only where the velocity is.
    noise_map: Option<Vec<f64>>,
    fluid: FluidSettings,
    /// What is believed about the wall beforehand.
    wall: WallSettings,
    /// Empty if the inlets are to be told from the data.
    inlets: Vec<Inlet>,
    /// A zero-based pixel inside each vessel of a slice that is wanted.
    vessels: Vec<[usize; 2]>,
    planes: Vec<Plane>,
    uncertainty: UncertaintySettings,
    /// The discretisation.
    mesh: MeshSettings,
    /// The inverse solve.
    optimiser: OptimiserSettings,
    /// The forward solve.
    solver: SolverSettings,
    /// Choices made on the user's behalf, for the caller to show.
    warnings: Vec<String>,
}

impl Case {
    /// Reads a case file and the images that it names, relative to its own folder.
    ///
    /// Each override is `key=value` with a dotted key, such as `mesh.width=2` or
    /// `inlet.0.face=x+`, and is checked exactly as if the file held it.
    pub fn load(path: &Path, overrides: &[String]) -> Result<Self> {
        let document = Document::read(path, overrides, &keys::RECONSTRUCTION)?;
        let model = Model::read(&document)?;
        let preset = Preset::read(&document)?;
        let fluid = FluidSettings::read(&document)?;
        let laws = ["fluid.law", "fluid.infer"].map(String::from).into_iter().filter(|_| model == Model::Slice);
        document.refuse(laws, "a slice takes only a known, constant viscosity")?;
        let noise = settings::noise(&document, model)?;
        let optimiser = OptimiserSettings::read(&document)?;
        let solver = SolverSettings::read(&document)?;

        let mut images = images::Images::read(&document, model)?;
        images.read_magnitude()?;
        images.apply_mask()?;
        let noise_map = images.read_noise_map()?;
        let wall = WallSettings::read(&document, &mut images)?;
        let scan = images.scan;
        Ok(Self {
            path: path.to_path_buf(),
            model,
            preset,
            sources: images.sources,
            noise,
            noise_map,
            fluid,
            planes: planes::planes(&document, model, &scan.grid)?,
            uncertainty: UncertaintySettings::read(&document, optimiser.method, scan.grid.len())?,
            wall,
            inlets: openings::inlets(&document, model, &scan.grid)?,
            vessels: openings::vessels(&document, model, &scan.grid)?,
            mesh: MeshSettings::read(
                &document,
                scan.metres_per_unit,
                if model == Model::Volume { VOLUME_INTERIOR_ERROR } else { INTERIOR_ERROR },
            )?,
            optimiser,
            solver,
            warnings: images.warnings,
            scan,
        })
    }

    /// The settings as resolved, under the case file's keys, so that a result records how it was
    /// made. Lengths are in the scan's unit and other values SI; null means absent.
    fn settings(&self) -> serde_json::Value {
        let file = |key| self.sources.files.get(key);
        let inlets = self.inlets.iter().map(|inlet| json!({ "face": inlet.face.to_string(), "near": inlet.near }));
        let vessels = self.vessels.iter().map(|pixel| json!({ "pixel": pixel }));
        json!({
            "model": self.model,
            "preset": self.preset,
            "scan": {
                "velocity": file("scan.velocity"),
                "points": file("scan.points"),
                "phase": file("scan.phase"),
                "magnitude": file("scan.magnitude"),
                "mask": file("scan.mask"),
                "noise_map": file("scan.noise_map"),
                "frame": self.sources.frame,
                "venc": self.scan.venc,
                "phase_range": self.sources.phase_range,
                "length_unit": self.scan.length_unit,
                "velocity_unit": self.sources.velocity_unit,
                "noise": self.noise.map(|noise| noise[..self.scan.components].to_vec()),
            },
            "fluid": self.fluid,
            "wall": {
                "prior": self.wall.prior.name(),
                "prior_file": file("wall.prior"),
                "sigma": self.wall.sigma,
                "length": self.wall.length,
            },
            "inlet": inlets.collect::<Vec<_>>(),
            "vessel": vessels.collect::<Vec<_>>(),
            "plane": self.planes,
            "uncertainty": self.uncertainty,
            "mesh": self.mesh,
            "optimiser": self.optimiser,
            "solver": self.solver,
        })
    }
}
