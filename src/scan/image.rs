//! An array on a grid as a file holds it, before any meaning is given to its values.

use std::path::Path;

use super::units::LengthUnit;
use super::{Grid, nifti, vti};
use crate::error::{Error, Result};

/// The axes along which a file gives the components of its vectors.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum VectorAxes {
    /// The world's x, y and z, as in VTK.
    World,
    /// The grid's own axes, along which a scanner encodes velocity.
    Grid,
}

/// One array of an image file.
#[derive(Clone, Debug)]
pub struct Image {
    /// Where the voxels lie.
    pub grid: Grid,
    /// Values per voxel and frame.
    pub components: usize,
    /// Time frames.
    pub frames: usize,
    /// Component fastest, then x, y and z, then frame.
    pub values: Vec<f64>,
    /// The array's name, empty if the format has none.
    pub name: String,
    /// The unit of the grid, if the file states it.
    pub length_unit: Option<LengthUnit>,
    /// The axes that the components follow.
    pub vector_axes: VectorAxes,
    /// Whether the file says that its frames are times. If not, they may be a vector's components.
    pub timed: bool,
}

impl Image {
    /// The values of one zero-based frame.
    pub fn frame(&self, frame: usize) -> &[f64] {
        let length = self.grid.len() * self.components;
        &self.values[frame * length..][..length]
    }

    /// Reads the frames of a scalar image as the components of a single frame.
    pub fn frames_to_components(&mut self) {
        self.values = interleave(&self.values, self.frames);
        (self.components, self.frames) = (self.frames, 1);
    }
}

/// Turns whole images, one after another, into one image with their values side by side.
pub(super) fn interleave(values: &[f64], parts: usize) -> Vec<f64> {
    let length = values.len() / parts;
    (0..values.len()).map(|index| values[index % parts * length + index / parts]).collect()
}

/// Reads a `.vti`, `.nii` or `.nii.gz` file.
///
/// A file with one array gives that array. One with several gives the first of `wanted` that it
/// has, so that velocity and magnitude can share a file.
pub fn read_image(path: &Path, wanted: &[&str]) -> Result<Image> {
    let bytes = || {
        std::fs::read(path)
            .map_err(|error| Error::input(path, "", format!("cannot be read: {error}"), "check the path"))
    };
    let name = path.to_string_lossy().to_lowercase();
    if name.ends_with(".vti") {
        vti::read(path, &bytes()?, wanted)
    } else if name.ends_with(".nii") || name.ends_with(".nii.gz") {
        nifti::read(path, &bytes()?)
    } else {
        Err(Error::input(
            path,
            "",
            "this kind of file is not supported",
            "give an image whose name ends in .vti, .nii or .nii.gz",
        ))
    }
}
