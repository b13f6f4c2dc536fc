//! Derived quantities, and the files that a run leaves behind.

mod folder;
mod mesh;
mod reconstruction;
mod shear;
mod summary;
mod surface;
mod units;
mod voxels;
mod vtk;

pub use folder::OutputFolder;
pub use reconstruction::Reconstruction;
pub use summary::{PortSummary, Summary, VesselSummary};
pub(crate) use units::Setting;
