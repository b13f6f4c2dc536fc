//! Sparse matrices and their solvers. Nothing here knows a mesh.

mod block;
mod direct;
mod dissection;
mod ilu;
mod krylov;
mod multigrid;
mod solver;
mod sparse;
#[cfg(test)]
mod tests;
pub mod vector;

pub use block::{Block, BlockMatrix};
pub use solver::{CoarseLevel, LinearFailure, LinearSolver, Side};
pub use sparse::Sparse;

/// A position or direction. Two-dimensional problems leave the last entry zero.
pub type Vec3 = nalgebra::Vector3<f64>;
