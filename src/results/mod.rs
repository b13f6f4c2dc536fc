//! What a run leaves behind.

pub mod folder;
pub mod vtk;
