//! The fields of a result, in the frame and the units of the output.

mod dataset;
mod mesh;
mod obstructions;
mod points;
mod shear;
mod voxel_means;
mod voxels;

pub use dataset::{Array, Fields, ImageData, MeshData, VoxelGrid};
pub(crate) use mesh::{flow_mesh, wall_distances};
pub(crate) use obstructions::Obstructed;
pub use obstructions::{Misclassified, ObstructionSummary, Solid};
pub(crate) use points::{AtPoints, POINTS_FILE};
pub(crate) use shear::{RimPiece, Shear};
pub use voxel_means::VoxelMeans;
pub(crate) use voxels::{Voxels, WALL_REACH};
