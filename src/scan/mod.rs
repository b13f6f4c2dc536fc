//! The voxel image: its readers, units, orientation and noise.

mod face;
#[cfg(test)]
pub(crate) mod fixtures;
mod grid;
mod image;
mod nifti;
mod noise;
pub mod phase;
mod points;
mod scalar;
pub mod units;
mod velocity;
mod vti;

pub use face::Face;
pub use grid::Grid;
pub use image::{Image, VectorAxes, read_image};
pub use noise::Noise;
pub use points::Points;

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
    /// The velocity in m/s at which the phase wraps, if the scan was made from phase.
    pub venc: Option<f64>,
    /// Scattered measurements. They are what is fitted, and `velocity` is then only the nearest of them.
    pub points: Option<Points>,
}
