//! The quadtree or octree, and the nodes on its cells. Nothing here knows any physics.

mod mesh;
mod octant;
#[cfg(test)]
mod tests;
mod transfer;
mod tree;

pub use mesh::{Cell, Mesh};
pub use octant::{Brick, Octant};
pub use tree::Tree;

/// The corners of a hexahedron. Arrays over corners have this length, and a quadrilateral uses the first four.
/// Bit `a` of a corner's number tells whether it lies on the upper side along axis `a`.
pub const CORNERS: usize = 8;
