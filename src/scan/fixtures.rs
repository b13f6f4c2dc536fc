//! Small image files for tests, written without the code under test.

/// Overwrites bytes from an offset on.
pub fn patch(bytes: &mut [u8], offset: usize, change: &[u8]) {
    bytes[offset..offset + change.len()].copy_from_slice(change);
}

/// A little-endian `f32` NIfTI-1 file with 1 mm voxels, no orientation and no time unit.
pub fn nifti_bytes(shape: &[u16], values: &[f32]) -> Vec<u8> {
    let mut bytes = vec![0; 352];
    patch(&mut bytes, 0, &348_i32.to_le_bytes());
    bytes[40] = shape.len() as u8;
    for (axis, size) in shape.iter().enumerate() {
        patch(&mut bytes, 42 + 2 * axis, &size.to_le_bytes());
    }
    patch(&mut bytes, 70, &[16, 0, 32, 0]);
    patch(&mut bytes, 76, [1.0_f32.to_le_bytes(); 4].as_flattened());
    patch(&mut bytes, 108, &352.0_f32.to_le_bytes());
    bytes[123] = 2;
    patch(&mut bytes, 344, b"n+1\0");
    bytes.extend(values.iter().flat_map(|value| value.to_le_bytes()));
    bytes
}

/// An ASCII `.vti` file with unit voxels. Each array is a name, a component count and its numbers.
pub fn vti_text(dims: [usize; 3], arrays: &[(&str, usize, &str)]) -> String {
    let extent = dims.map(|size| format!("0 {}", size - 1)).join(" ");
    let mut text = format!(
        r#"<VTKFile type="ImageData"><ImageData WholeExtent="{extent}" Origin="0 0 0" Spacing="1 1 1"><Piece Extent="{extent}"><PointData>"#
    );
    for (name, components, numbers) in arrays {
        text += &format!(
            r#"<DataArray type="Float64" Name="{name}" NumberOfComponents="{components}" format="ascii">{numbers}</DataArray>"#
        );
    }
    text + "</PointData></Piece></ImageData></VTKFile>"
}
