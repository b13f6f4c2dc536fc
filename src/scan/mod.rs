//! The voxel image: its readers, units, orientation, corrections and noise.

mod array;
mod corrections;
mod face;
#[cfg(test)]
pub(crate) mod fixtures;
pub mod formats;
mod grid;
mod header;
mod image;
pub mod lattice;
mod noise;
pub mod phase;
mod points;
pub mod units;
mod velocity;

pub use array::Array;
pub use corrections::{Background, CorrectionSettings, Corrections};
pub use face::Face;
pub use formats::{Stored, read_image};
pub use grid::Grid;
pub use header::{Header, VectorAxes};
pub use image::{Image, interleave};
pub use noise::Noise;
pub use points::Points;
pub use velocity::Component;

/// A measured velocity field, in SI units and along the grid's axes whatever the file held.
#[derive(Clone, Debug)]
pub struct Scan {
    /// Where the voxels lie, in the scan's length unit, so that results overlay the scan.
    pub grid: Grid,
    /// The size of the scan's length unit.
    pub metres_per_unit: f64,
    /// The symbol of the scan's length unit, such as `mm`.
    pub length_unit: String,
    /// The measured components: 1 for a slice, 2 for a planar scan, 3 for a volume.
    pub components: usize,
    /// Velocity in m/s along the grid's axes; a slice's through-plane value comes first. Unused
    /// entries are 0. A voxel without data has NaN in all its measured components.
    pub velocity: Vec<[f64; 3]>,
    /// Signal magnitude in arbitrary units, NaN where there is none.
    pub magnitude: Option<Vec<f64>>,
    /// The velocity in m/s at which each component wraps, if that is known. Unused entries repeat the last used one.
    pub venc: Option<[f64; 3]>,
    /// Scattered measurements. They are what is fitted, and `velocity` is then only the nearest of them.
    pub points: Option<Points>,
}
