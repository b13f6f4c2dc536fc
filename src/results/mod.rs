//! Derived quantities, and the files that a run leaves behind.

mod figures;
mod folder;
mod forces;
mod gradient;
mod mesh;
mod planes;
mod points;
mod reconstruction;
mod samples;
mod shear;
mod simulated;
mod summary;
mod surface;
mod synthetic;
mod units;
mod voxels;
mod vtk;

pub(crate) use figures::Figures;
pub use figures::{Inferred, PressureDrop};
pub(crate) use folder::Files;
pub use folder::OutputFolder;
pub use forces::WallSummary;
pub(crate) use planes::Plane;
pub use planes::PlaneSummary;
pub use reconstruction::Reconstruction;
pub(crate) use reconstruction::Wanted;
pub(crate) use simulated::Request;
pub use simulated::{ExactErrors, ProbeSummary, Simulated, SimulationSummary};
pub use summary::{PortSummary, Summary, VesselSummary};
pub(crate) use synthetic::{Acquisition, NoiseLevel};
pub(crate) use units::Setting;
