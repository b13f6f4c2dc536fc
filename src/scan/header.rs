//! What a file says about the meaning of its values.

use super::units::LengthUnit;

/// The axes along which a file gives the components of its vectors.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub enum VectorAxes {
    /// The world's x, y and z, as in VTK.
    World,
    /// The grid's own axes, along which a scanner encodes velocity.
    #[default]
    Grid,
}

/// Only these facts leave a reader, so nothing that names a patient can reach an output.
#[derive(Clone, Debug, Default)]
pub struct Header {
    /// The array's name, empty if the format has none.
    pub name: String,
    /// The unit of positions.
    pub length_unit: Option<LengthUnit>,
    /// The symbol of the values' unit, if they are velocities.
    pub velocity_unit: Option<String>,
    pub vector_axes: VectorAxes,
    /// Whether the frames are times. If not, they may be a vector's components.
    pub timed: bool,
    /// From one frame to the next, in s.
    pub frame_interval: Option<f64>,
    /// In m/s.
    pub venc: Option<f64>,
    /// The values that stand for −π and +π.
    pub phase_range: Option<[f64; 2]>,
    /// The world's unit vector along which a scalar velocity is positive.
    pub direction: Option<[f64; 3]>,
    /// Of a PIV camera: a pixel's size in m, and the time between its two pictures in s.
    pub pixel: Option<f64>,
    pub dt: Option<f64>,
    /// What the user should know of how the file was read.
    pub notes: Vec<String>,
}
