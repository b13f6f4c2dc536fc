//! Derived quantities, and the files that a run leaves behind.

mod folder;
mod forces;
mod mesh;
mod reconstruction;
mod shear;
mod simulated;
mod summary;
mod surface;
mod synthetic;
mod units;
mod voxels;
mod vtk;

pub(crate) use folder::Files;
pub use folder::OutputFolder;
pub use forces::WallSummary;
pub use reconstruction::Reconstruction;
pub(crate) use simulated::Request;
pub use simulated::{ExactErrors, PressureDrop, ProbeSummary, Simulated, SimulationSummary};
pub use summary::{PortSummary, Summary, VesselSummary};
pub(crate) use synthetic::{Acquisition, NoiseLevel};
pub(crate) use units::Setting;
