//! Images over time, as NIfTI-1. VTK's image files hold one frame.

use crate::error::{Error, Result};
use crate::quantities::OutputUnits;
use flate2::Compression;
use flate2::write::GzEncoder;
use std::io::Write;

/// The steps of the largest value. Rounding to them is far below any scanner's noise.
const LEVELS: f64 = 4095.0;
const HEADER: usize = 352;

/// A `.nii.gz` of some `frames` that are `interval` seconds apart, each with so many `components` at each voxel.
pub fn nifti_bytes(units: &OutputUnits, frames: &[Vec<f64>], components: usize, interval: f64) -> Result<Vec<u8>> {
    let (grid, mut bytes) = (units.grid, vec![0; HEADER]);
    let step = f64::from((frames.iter().flatten().fold(1e-30, |most: f64, own| most.max(own.abs())) / LEVELS) as f32);
    let shorts = |values: &[usize]| Vec::from_iter(values.iter().flat_map(|&own| (own as i16).to_le_bytes()));
    let floats = |values: &[f64]| Vec::from_iter(values.iter().flat_map(|&own| (own as f32).to_le_bytes()));
    let ([nx, ny, nz], [x, y, z]) = (grid.dims, grid.spacing);
    let row = |a: usize| [grid.direction[0][a] * x, grid.direction[1][a] * y, grid.direction[2][a] * z, grid.origin[a]];
    let length_code =
        [1.0, 1e-3, 1e-6].iter().position(|&metres| metres == units.metres_per_unit).map_or(0, |place| 1 + place as u8);
    let fields = [
        (0, 348_i32.to_le_bytes().to_vec()),
        (40, shorts(&[if components > 1 { 5 } else { 4 }, nx, ny, nz, frames.len(), components, 1, 1])),
        // The intent of a vector, and whole numbers of 16 bits.
        (68, shorts(&[if components > 1 { 1007 } else { 0 }, 4, 16])),
        (76, floats(&[1.0, x, y, z, interval, 1.0, 1.0, 1.0, HEADER as f64, step])),
        // Times are in seconds.
        (123, vec![length_code | 8]),
        (254, shorts(&[1])),
        (280, floats([0, 1, 2].map(row).as_flattened())),
        (344, b"n+1\0".to_vec()),
    ];
    fields.iter().for_each(|(place, field)| bytes[*place..][..field.len()].copy_from_slice(field));
    let values =
        (0..components).flat_map(|c| frames.iter().flat_map(move |frame| frame.iter().skip(c).step_by(components)));
    bytes.extend(values.flat_map(|own| ((own / step).round() as i16).to_le_bytes()));
    let mut encoder = GzEncoder::new(Vec::new(), Compression::default());
    encoder
        .write_all(&bytes)
        .and_then(|()| encoder.finish())
        .map_err(|cause| Error::Solver(format!("the scan cannot be written: {cause}")))
}
