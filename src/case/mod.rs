//! The files that users write: what to reconstruct, to simulate or to study, and with which settings.

mod cine;
mod directions;
mod document;
mod files;
mod fluid;
mod identity;
mod images;
mod inspect;
mod job;
mod keys;
mod labels;
mod measurement;
mod openings;
mod overrides;
mod placement;
mod planes;
mod problem;
#[cfg(test)]
mod scan_tests;
mod scan_units;
mod scattered;
mod settings;
mod simulation;
mod stack;
mod study;
mod template;
#[cfg(test)]
mod tests;
mod values;
mod wall;

use std::path::{Path, PathBuf};

use serde_json::json;

use crate::error::Result;
use crate::forward::INTERIOR_ERROR;
use crate::inverse::{Cine, Inlet, Search, Section};
use crate::physics::PortKind;
use crate::results::Plane;
use crate::scan::{Component, Corrections, Scan};
use document::Document;
use fluid::FluidSettings;
use images::Sources;
pub use inspect::Inspection;
pub use job::Job;
use settings::{MeshSettings, Model, OptimiserSettings, Preset, SolverSettings, UncertaintySettings};
pub use simulation::Simulation;
pub use stack::Stack;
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
    /// The frames, if all are fitted. `scan` is then their mean.
    cine: Option<Cine>,
    /// What `scan` holds, in terms of the components as they were read.
    components: Vec<Component>,
    corrections: Corrections,
    /// The voxels that had no data before the scan was corrected.
    missing: Vec<bool>,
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
    /// The openings inside the image.
    sections: Vec<Section>,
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
        Self::read(&Document::read(path, overrides, &keys::reconstruction())?, false)
    }

    /// A case with no file, from overrides alone. Its paths start from the working directory.
    pub fn from_settings(settings: &[String]) -> Result<Self> {
        Self::read(&Document::of_settings(settings, &keys::reconstruction())?, false)
    }

    fn read(document: &Document, stacked: bool) -> Result<Self> {
        let model = Model::read(document)?;
        let preset = Preset::read(document)?;
        let fluid = FluidSettings::read(document)?;
        let laws = ["fluid.law", "fluid.infer"].map(String::from).into_iter().filter(|_| model == Model::Slice);
        document.refuse(laws, "a slice takes only a known, constant viscosity")?;
        let noise = settings::noise(document, model)?;
        let optimiser = OptimiserSettings::read(document)?;
        let solver = SolverSettings::read(document)?;

        let mut images = images::Images::read(document, model, stacked)?;

        let wall = WallSettings::read(document, model, &mut images)?;
        let (first, components, scan) = (images.first_voxel(), images.components(), images.scan);
        images.warnings.extend(fluid.doubt(document, images.sources.is_table));
        let mut case = Self {
            path: document.path().to_path_buf(),
            cine: images.cine,
            model,
            preset,
            sources: images.sources,
            noise,
            noise_map: images.noise_map,
            components,
            corrections: images.corrections,
            missing: images.missing,
            sections: openings::sections(document, model, &scan.grid)?,
            fluid,
            planes: planes::planes(document, model, &scan.grid)?,
            uncertainty: UncertaintySettings::read(document, optimiser.method, scan.grid.len())?,
            wall,
            inlets: openings::inlets(document, model, &scan.grid)?,
            vessels: openings::vessels(document, model, &scan.grid, first)?,
            mesh: MeshSettings::read(
                document,
                scan.metres_per_unit,
                if model == Model::Volume { VOLUME_INTERIOR_ERROR } else { INTERIOR_ERROR },
            )?,
            optimiser,
            solver,
            warnings: images.warnings,
            scan,
        };
        case.warnings.extend(document.unused_keys(case.mesh.idle_keys())?);
        Ok(case)
    }

    /// The settings as resolved, under the case file's keys, so that a result records how it was
    /// made. Lengths are in the scan's unit and other values SI; null means absent.
    fn settings(&self) -> serde_json::Value {
        let one_or_all = |all: serde_json::Value| {
            if all.as_array().is_some_and(|list| list.iter().all(|own| *own == list[0])) { all[0].clone() } else { all }
        };
        let file = |key| one_or_all(json!(self.sources.files.get(key)));
        let sections = |kind| {
            self.sections
                .iter()
                .filter(move |own| own.kind == kind)
                .map(|own| json!({ "point": own.point, "normal": own.normal }))
        };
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
                "frame": self.cine.as_ref().map_or(json!(self.sources.frame), |_| json!("all")),
                "venc": one_or_all(json!(self.scan.venc.map(|venc| venc[..self.scan.components].to_vec()))),
                "components": self.components.iter().map(Component::to_string).collect::<Vec<_>>(),
                "crop": self.sources.crop,
                "phase_range": self.sources.phase_range,
                "length_unit": self.scan.length_unit,
                "velocity_unit": self.sources.velocity_unit,
                "noise": self.noise.map(|noise| noise[..self.scan.components].to_vec()),
            },
            "cine": self.cine.as_ref().map(|cine| json!({ "period": cine.period, "phases": cine.phases, "moving_wall": cine.moving })),
            "fluid": self.fluid,
            "wall": {
                "prior": self.wall.prior.name(),
                "prior_file": file("wall.prior"),
                "sigma": self.wall.sigma,
                "length": self.wall.length,
                "obstructions": self.wall.obstructions.is_some(),
            },
            "obstructions": self.wall.obstructions.map(|search| json!({ "sharpen": search == Search::Sharpened, "reference": file("obstructions.reference") })),
            "inlet": inlets.chain(sections(PortKind::Inlet)).collect::<Vec<_>>(),
            "outlet": sections(PortKind::Outlet).collect::<Vec<_>>(),
            "vessel": vessels.collect::<Vec<_>>(),
            "plane": self.planes,
            "uncertainty": self.uncertainty,
            "mesh": self.mesh,
            "optimiser": self.optimiser,
            "solver": self.solver,
        })
    }
}
