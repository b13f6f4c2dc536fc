//! The position of the axis of symmetry as an unknown.

use super::unknowns::Unknown;

pub const AXIS: &str = "axis";

/// The move of the axis from the middle of the first wall, in voxels.
pub fn axis_unknown(radius: f64) -> Unknown {
    Unknown::single(AXIS, 0.0, 0.5 + 0.05 * radius)
}
