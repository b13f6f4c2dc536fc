//! The parts of a case that are plain values, and their defaults.

use serde::{Deserialize, Serialize};

use super::document::Document;
use crate::error::Result;
use crate::fem::{Method, Scheme};
use crate::inverse::{Estimate, Optimiser};
use crate::scan::units::Dimension;

const MOST_SAMPLED_VOXELS: usize = 30_000_000;

/// The equations that the flow obeys.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "kebab-case")]
pub enum Model {
    /// Developed flow through a slice: a Poisson problem for the through-plane velocity.
    Slice,
    /// Navier–Stokes flow within a plane.
    Planar,
    /// Navier–Stokes flow without swirl, about an axis along the image's first direction.
    Axisymmetric,
    /// Navier–Stokes flow in three dimensions.
    Volume,
}

impl Model {
    /// The number of velocity components that the model observes.
    pub fn components(self) -> usize {
        match self {
            Self::Slice => 1,
            Self::Planar | Self::Axisymmetric => 2,
            Self::Volume => 3,
        }
    }

    pub(super) fn read(document: &Document) -> Result<Self> {
        document.choice("model", &["slice", "planar", "axisymmetric", "volume"])?.ok_or_else(|| {
            document.error(
                "model",
                "missing",
                "start the file with model = \"slice\", \"planar\", \"axisymmetric\" or \"volume\"",
            )
        })
    }
}

/// A published method, in place of our own choices.
#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
pub enum Preset {
    #[serde(rename = "algorithm-1")]
    Algorithm1,
}

impl Preset {
    pub(super) fn read(document: &Document) -> Result<Option<Self>> {
        let preset = document.choice("preset", &["algorithm-1"])?;
        if preset.is_some() {
            document.refuse(
                ["optimiser.method", "wall.length", "fluid.law", "fluid.infer", "scan.points"].map(String::from),
                "the preset has no use for this",
            )?;
            if Model::read(document)? == Model::Axisymmetric {
                return Err(document.error("preset", "this has no axisymmetric form", "remove it"));
            }
            if document.choice("mesh.method", &METHODS)? == Some(Method::Diffuse)
                || document.count("mesh.order", 1)? > Some(1)
            {
                return Err(document.error(
                    "preset",
                    "this needs linear cut cells",
                    "remove mesh.method and mesh.order, or the preset",
                ));
            }
        }
        Ok(preset)
    }
}

const METHODS: [&str; 2] = ["diffuse", "cut-cell"];

/// From the keys of the method, the order, the profile and the width.
pub fn scheme(document: &Document, [method, order, profile, width]: [&str; 4]) -> Result<Scheme> {
    let order = match document.count(order, 1)? {
        None | Some(1) => 1,
        Some(2) => 2,
        Some(other) => {
            return Err(document.error(order, format!("there are no elements of order {other}"), "use 1 or 2"));
        }
    };
    Ok(Scheme {
        method: document.choice(method, &METHODS)?.unwrap_or_default(),
        order,
        profile: document.choice(profile, &["compact", "tanh"])?.unwrap_or_default(),
        // The spacing of the nodes.
        width: document.number_between(width, 0.5, 4.0)?.unwrap_or(1.0 / f64::from(order)),
    })
}

/// The discretisation.
#[derive(Clone, Copy, Debug, PartialEq, Serialize)]
pub struct MeshSettings {
    /// The size of cells at the wall, in the case's length unit; `None` leaves it to the geometry.
    pub cell: Option<f64>,
    #[serde(flatten)]
    pub scheme: Scheme,
    /// The interpolation error that a fluid cell may have, over that of a developed flow on a wall cell.
    pub interior_error: f64,
}

impl MeshSettings {
    /// The keys that its method has no use for.
    pub(super) fn idle_keys(&self) -> &'static [&'static str] {
        if self.scheme.method == Method::CutCell { &["mesh.profile", "mesh.width", "mesh.interior_error"] } else { &[] }
    }

    /// `interior_error` is the default.
    pub(super) fn read(document: &Document, metres_per_unit: f64, interior_error: f64) -> Result<Self> {
        let mut scheme = scheme(document, ["mesh.method", "mesh.order", "mesh.profile", "mesh.width"])?;
        if document.has("preset") {
            scheme.method = Method::CutCell;
        }
        if scheme.method == Method::CutCell && scheme.order > 1 {
            return Err(document.error("mesh.order", "cut cells are linear", "set it to 1, or use the diffuse method"));
        }
        Ok(Self {
            cell: document.length("mesh.cell", metres_per_unit)?,
            scheme,
            interior_error: document.number_between("mesh.interior_error", 0.0, 1e6)?.unwrap_or(interior_error),
        })
    }
}

/// The inverse solve.
#[derive(Clone, Copy, Debug, PartialEq, Serialize)]
pub struct OptimiserSettings {
    /// The optimiser.
    pub method: Optimiser,
    /// The limit on each mesh level, at least 1.
    pub max_iterations: usize,
}

impl OptimiserSettings {
    pub(super) fn read(document: &Document) -> Result<Self> {
        let (method, max_iterations) =
            if document.has("preset") { (Optimiser::Bfgs, 200) } else { (Optimiser::default(), 60) };
        Ok(Self {
            method: document.choice("optimiser.method", &["gauss-newton", "bfgs"])?.unwrap_or(method),
            max_iterations: document.count("optimiser.max_iterations", 1)?.unwrap_or(max_iterations),
        })
    }
}

/// The forward solve.
#[derive(Clone, Copy, Debug, PartialEq, Serialize)]
pub struct SolverSettings {
    /// The limit for one flow solve, at least 1.
    pub max_newton_steps: usize,
    /// The bytes that a run may take. It is no part of a result, which must not depend on the machine.
    #[serde(skip)]
    pub memory: f64,
}

/// In bytes, within any limit of a container or a job; infinite if it cannot be told.
fn machine_memory() -> f64 {
    let Ok(mut system) = sysinfo::System::new() else { return f64::INFINITY };
    system.refresh_memory();
    let total = system.cgroup_limits().map_or(system.total_memory(), |limits| limits.total_memory);
    if total == 0 { f64::INFINITY } else { total as f64 }
}

impl SolverSettings {
    pub(super) fn read(document: &Document) -> Result<Self> {
        Ok(Self {
            max_newton_steps: document.count("solver.max_newton_steps", 1)?.unwrap_or(60),
            memory: document.quantity("solver.memory", Dimension::Memory)?.unwrap_or_else(machine_memory),
        })
    }
}

/// The posterior.
#[derive(Clone, Copy, Debug, PartialEq, Serialize)]
pub struct UncertaintySettings {
    pub method: Estimate,
    /// The draws that are written out.
    pub samples: usize,
}

impl UncertaintySettings {
    pub(super) fn read(document: &Document, optimiser: Optimiser, voxels: usize) -> Result<Self> {
        const KEY: &str = "uncertainty.samples";
        let usual = if document.has("preset") { Estimate::Bfgs } else { Estimate::Laplace };
        let method = document.choice("uncertainty.method", &["laplace", "bfgs", "none"])?.unwrap_or(usual);
        if method == Estimate::Bfgs && optimiser != Optimiser::Bfgs {
            return Err(document.error(
                "uncertainty.method",
                "this estimate is the BFGS optimiser's own",
                "set optimiser.method = \"bfgs\"",
            ));
        }
        document.refuse((method == Estimate::None).then(|| KEY.into()), "uncertainty.method is \"none\"")?;
        let (samples, most) = (document.count(KEY, 0)?.unwrap_or(0), (MOST_SAMPLED_VOXELS / voxels).clamp(1, 1000));
        if samples > most {
            return Err(document.error(
                KEY,
                "so many images of this scan would not fit in memory",
                format!("ask for {most} or fewer"),
            ));
        }
        Ok(Self { method, samples })
    }
}

/// The stated noise: one quantity for all components, or a list with one for each.
pub fn noise(document: &Document, model: Model) -> Result<Option<[f64; 3]>> {
    const KEY: &str = "scan.noise";
    if document.has(KEY) && document.has("scan.noise_map") {
        return Err(document.error(KEY, "scan.noise_map also gives the noise", "remove one of the two"));
    }
    let components = model.components();
    let keys = match document.list_length(KEY) {
        None => [KEY; 3].map(String::from),
        Some(length) if length == components => [0, 1, 2].map(|index| format!("{KEY}.{}", index.min(length - 1))),
        Some(length) => {
            let problem = format!("the list has {length} value(s), but the model has {components} component(s)");
            return Err(document.error(KEY, problem, "give one value for each, or a single one without brackets"));
        }
    };
    let mut noise = [0.0; 3];
    for (entry, key) in noise.iter_mut().zip(keys) {
        let Some(value) = document.quantity(&key, Dimension::Velocity)? else {
            return Ok(None);
        };
        *entry = value;
    }
    Ok(Some(noise))
}
