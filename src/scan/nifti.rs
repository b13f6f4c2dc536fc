//! NIfTI-1 images.
//!
//! The `nifti` crate parses the header. The voxels are decoded here, so that memory is taken only
//! for data that the file really holds, whatever its header claims.

use std::io::{self, Read};
use std::path::Path;

use flate2::read::MultiGzDecoder;
use nalgebra::{Quaternion, UnitQuaternion, Vector3};
use nifti::{Endianness, NiftiHeader, NiftiType};

use super::image::interleave;
use super::scalar::{Scalar, damaged, value_count};
use super::units::LengthUnit;
use super::{Grid, Image, VectorAxes};
use crate::error::{Error, Fault, Result};

const HEADER_BYTES: usize = 348;
/// The header and the four bytes that announce extensions.
const FIRST_DATA_OFFSET: u64 = 352;
/// `NIFTI_INTENT_DISPVECT` and `NIFTI_INTENT_VECTOR`.
const VECTOR_INTENTS: [i16; 2] = [1006, 1007];
const SPACE_UNIT_BITS: u8 = 0x07;
const TIME_UNIT_BITS: u8 = 0x38;

/// Reads the contents of a file. Compression is told from the bytes, as downloads often undo it
/// and keep the name.
pub fn read(path: &Path, bytes: &[u8]) -> Result<Image> {
    let mut source: Box<dyn Read> = match bytes {
        [0x1F, 0x8B, ..] => Box::new(MultiGzDecoder::new(bytes)),
        _ => Box::new(bytes),
    };
    let header = read_header(&mut source).map_err(|fault| fault.at(path, "header"))?;
    let scalar = scalar_type(&header).map_err(|fault| fault.at(path, "datatype"))?;
    let shape = shape(&header).map_err(|fault| fault.at(path, "dim"))?;
    let count = value_count(&shape).map_err(|fault| fault.at(path, "dim"))?;
    let [x, y, z, mut frames, mut components] = shape;
    if components == 1 && VECTOR_INTENTS.contains(&header.intent_code) {
        (frames, components) = (1, frames);
    }
    let grid = grid(path, &header, [x, y, z])?;

    let data =
        read_data(&mut source, &header, count * scalar.size()).map_err(|error| damaged(error).at(path, "data"))?;
    let mut values = scalar.decode(&data, header.endianness == Endianness::Big);
    // Writers mark unscaled data with a slope of 0 or NaN.
    if header.scl_slope.is_normal() {
        let (slope, intercept) = (f64::from(header.scl_slope), f64::from(header.scl_inter));
        let intercept = if intercept.is_finite() { intercept } else { 0.0 };
        values.iter_mut().for_each(|value| *value = *value * slope + intercept);
    }
    if components > 1 {
        values = interleave(&values, components);
    }
    Ok(Image {
        grid,
        components,
        frames,
        values,
        name: String::new(),
        length_unit: match header.xyzt_units & SPACE_UNIT_BITS {
            1 => Some(LengthUnit::METRE),
            2 => Some(LengthUnit::MILLIMETRE),
            3 => Some(LengthUnit::MICROMETRE),
            _ => None,
        },
        vector_axes: VectorAxes::Grid,
        timed: header.xyzt_units & TIME_UNIT_BITS != 0 || shape[4] > 1,
    })
}

fn read_header(source: &mut impl Read) -> std::result::Result<NiftiHeader, Fault> {
    let mut bytes = [0; HEADER_BYTES];
    source.read_exact(&mut bytes).map_err(|error| damaged(format!("cannot be read: {error}")))?;
    if matches!(&bytes[4..7], b"n+2" | b"ni2") {
        return Err(Fault::new("NIfTI-2 is not supported", "save the image as NIfTI-1"));
    }
    if &bytes[344..] != b"n+1\0" {
        return Err(Fault::new(
            "this is not a single-file NIfTI-1 image",
            "save the image as NIfTI-1, with header and data in one file",
        ));
    }
    NiftiHeader::from_reader(&bytes[..]).map_err(damaged)
}

fn scalar_type(header: &NiftiHeader) -> std::result::Result<Scalar, Fault> {
    Ok(match header.data_type().map_err(damaged)? {
        NiftiType::Int8 => Scalar::I8,
        NiftiType::Uint8 => Scalar::U8,
        NiftiType::Int16 => Scalar::I16,
        NiftiType::Uint16 => Scalar::U16,
        NiftiType::Int32 => Scalar::I32,
        NiftiType::Uint32 => Scalar::U32,
        NiftiType::Int64 => Scalar::I64,
        NiftiType::Uint64 => Scalar::U64,
        NiftiType::Float32 => Scalar::F32,
        NiftiType::Float64 => Scalar::F64,
        NiftiType::Complex64 | NiftiType::Complex128 | NiftiType::Complex256 => {
            return Err(Fault::new(
                "complex data are not supported",
                "save the phase and the magnitude as two real images",
            ));
        }
        other => {
            return Err(Fault::new(format!("{other:?} data are not supported"), "save the image as float32"));
        }
    })
}

/// The sizes along x, y, z, time and component.
fn shape(header: &NiftiHeader) -> std::result::Result<[usize; 5], Fault> {
    let sizes = header.dim().map_err(damaged)?;
    if sizes.iter().skip(5).any(|&size| size != 1) {
        return Err(Fault::new(
            format!("the shape {sizes:?} has more than five dimensions"),
            "keep only x, y, z, time and component",
        ));
    }
    Ok(std::array::from_fn(|axis| sizes.get(axis).map_or(1, |&size| size.into())))
}

/// The sform if it is set, else the qform, else the voxel sizes alone.
fn grid(path: &Path, header: &NiftiHeader, dims: [usize; 3]) -> Result<Grid> {
    if header.sform_code > 0 {
        let rows = [header.srow_x, header.srow_y, header.srow_z];
        let column = |index: usize| rows.map(|row| f64::from(row[index]));
        return Grid::from_steps(dims, column(3), [0, 1, 2].map(column)).map_err(|fault| fault.at(path, "sform"));
    }
    let mut sizes = [1, 2, 3].map(|axis| f64::from(header.pixdim[axis]));
    let (mut rotation, mut origin, mut key) = (UnitQuaternion::identity(), [0.0; 3], "pixdim");
    if header.qform_code > 0 {
        if sizes.iter().any(|&size| size < 0.0) {
            return Err(Error::input(
                path,
                key,
                "a voxel size is negative",
                "make it positive, and put any flip in the qform",
            ));
        }
        let vector = Vector3::new(header.quatern_b, header.quatern_c, header.quatern_d).cast::<f64>();
        // For a half turn, the square root would magnify the rounding of the other three parts.
        let remainder = 1.0 - vector.norm_squared();
        let real = if remainder < 1e-7 { 0.0 } else { remainder.sqrt() };
        rotation = UnitQuaternion::from_quaternion(Quaternion::from_parts(real, vector));
        origin = [header.quatern_x, header.quatern_y, header.quatern_z].map(f64::from);
        key = "qform";
        if header.pixdim[0] < 0.0 {
            sizes[2] = -sizes[2];
        }
    }
    let steps = [0, 1, 2].map(|axis| (rotation * Vector3::ith(axis, sizes[axis])).into());
    Grid::from_steps(dims, origin, steps).map_err(|fault| fault.at(path, key))
}

fn read_data(source: &mut impl Read, header: &NiftiHeader, length: usize) -> io::Result<Vec<u8>> {
    let gap = (header.vox_offset as u64).max(FIRST_DATA_OFFSET) - HEADER_BYTES as u64;
    io::copy(&mut source.take(gap), &mut io::sink())?;
    let mut data = Vec::new();
    source.take(length as u64).read_to_end(&mut data)?;
    if data.len() < length {
        return Err(io::Error::other(format!("the header promises {length} bytes, but {} follow", data.len())));
    }
    // Gzip's checksum is compared only on reaching the end.
    io::copy(source, &mut io::sink())?;
    Ok(data)
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::scan::fixtures::{nifti_bytes, patch};
    use approx::assert_abs_diff_eq;
    use std::io::Write;

    fn parse(bytes: &[u8]) -> Result<Image> {
        read(Path::new("a.nii"), bytes)
    }

    fn ramp(shape: &[u16]) -> Vec<u8> {
        let values: Vec<f32> = (0..shape.iter().product::<u16>()).map(f32::from).collect();
        nifti_bytes(shape, &values)
    }

    #[test]
    fn components_come_from_the_fifth_dimension_or_a_vector_intent() {
        let image = parse(&ramp(&[2, 1, 1, 2, 3])).unwrap();
        assert_eq!((image.frames, image.components), (2, 3));
        assert_eq!(image.frame(1), [2.0, 6.0, 10.0, 3.0, 7.0, 11.0]);
        let mut bytes = ramp(&[2, 1, 1, 3]);
        assert_eq!(parse(&bytes).unwrap().frames, 3);
        patch(&mut bytes, 68, &1007_i16.to_le_bytes());
        assert_eq!(parse(&bytes).unwrap().values, [0.0, 2.0, 4.0, 1.0, 3.0, 5.0]);
    }

    #[test]
    fn slope_and_unit_are_applied() {
        let mut bytes = ramp(&[2, 1]);
        patch(&mut bytes, 112, [2.0_f32, -1.0].map(f32::to_le_bytes).as_flattened());
        let image = parse(&bytes).unwrap();
        assert_eq!(image.values, [-1.0, 1.0]);
        assert_eq!(image.length_unit, Some(LengthUnit::MILLIMETRE));
    }

    #[test]
    fn the_sform_outranks_the_qform() {
        let mut bytes = ramp(&[2, 2, 2]);
        patch(&mut bytes, 76, &(-1.0_f32).to_le_bytes());
        patch(&mut bytes, 252, &[1, 0]);
        let quarter_turn = [0.0, 0.0, 0.5_f32.sqrt(), 7.0, 8.0, 9.0];
        patch(&mut bytes, 256, quarter_turn.map(f32::to_le_bytes).as_flattened());
        let grid = parse(&bytes).unwrap().grid;
        let expected = [0.0, 1.0, 0.0, -1.0, 0.0, 0.0, 0.0, 0.0, -1.0];
        assert_abs_diff_eq!(grid.direction.as_flattened(), &expected[..], epsilon = 1e-6);
        assert_eq!(grid.origin, [7.0, 8.0, 9.0]);

        patch(&mut bytes, 254, &[1, 0]);
        let rows = [0.0, 3.0, 0.0, 1.0, -2.0, 0.0, 0.0, 2.0, 0.0, 0.0, 4.0, 3.0];
        patch(&mut bytes, 280, rows.map(f32::to_le_bytes).as_flattened());
        let grid = parse(&bytes).unwrap().grid;
        assert_eq!((grid.spacing, grid.origin), ([2.0, 3.0, 4.0], [1.0, 2.0, 3.0]));
        assert_eq!(grid.direction[0], [0.0, -1.0, 0.0]);
    }

    #[test]
    fn unsupported_and_absurd_headers_are_named() {
        let changes: [(usize, &[u8], &str); 5] = [
            (70, &[32, 0], "complex"),
            (4, b"n+2", "NIfTI-2"),
            (344, b"ni1", "single-file"),
            (42, &[0x7F; 6], "Crop the image"),
            (108, &1e30_f32.to_le_bytes(), "promises"),
        ];
        for (offset, change, expected) in changes {
            let mut bytes = ramp(&[2, 2, 2]);
            patch(&mut bytes, offset, change);
            let message = parse(&bytes).unwrap_err().to_string();
            assert!(message.contains(expected), "{message}");
        }
    }

    #[test]
    fn damage_never_panics_and_truncation_is_always_noticed() {
        let plain = ramp(&[2, 2, 2]);
        let mut encoder = flate2::write::GzEncoder::new(Vec::new(), Default::default());
        encoder.write_all(&plain).unwrap();
        for bytes in [encoder.finish().unwrap(), plain] {
            assert_eq!(parse(&bytes).unwrap().values[7], 7.0);
            for index in 0..bytes.len() {
                assert!(parse(&bytes[..index]).is_err(), "cut at {index}");
                let mut corrupt = bytes.clone();
                corrupt[index] ^= 0xFF;
                if let Ok(image) = parse(&corrupt) {
                    assert_eq!(image.values.len(), image.grid.len());
                }
            }
        }
    }
}
