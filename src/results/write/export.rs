//! The results in the formats of imaging tools: NIfTI and STL.
use super::folder::{Files, named};
use super::nifti::nifti_bytes;
use crate::error::{Error, Result};
use crate::geometry::Triangle;
use crate::linear::Vec3;
use crate::quantities::OutputUnits;
use crate::results::arrays::Fields;
use crate::scan::Space;

const FILES: [&str; 4] = ["export/velocity.nii.gz", "export/lumen.nii.gz", "export/pressure.nii.gz", "export/wall.stl"];

/// The files for a scan with so many `components`. A slice has no pressure, and only a volume's wall is a surface.
pub fn export_names(components: usize) -> impl Iterator<Item = &'static str> {
    FILES.into_iter().take(1 + components)
}

/// A binary STL file. Its heading names the patient's `space` as 3D Slicer does, if that is known.
pub fn stl_bytes(triangles: impl Iterator<Item = Triangle>, space: Option<Space>) -> Result<Vec<u8>> {
    let single = |vector: Vec3| stl_io::Vector::new(vector.cast::<f32>().into());
    let facet = |[a, b, c]: Triangle| stl_io::Triangle {
        normal: single((b - a).cross(&(c - a)).try_normalize(0.0).unwrap_or_default()),
        vertices: [a, b, c].map(single),
    };
    let mut bytes = Vec::new();
    stl_io::write_stl(&mut bytes, Vec::from_iter(triangles.map(facet)).iter())
        .map_err(|cause| Error::Solver(format!("the wall cannot be written: {cause}")))?;
    let heading = space.map_or_else(String::new, |own| format!("SPACE={}", own.name().to_uppercase()));
    bytes[..heading.len()].copy_from_slice(heading.as_bytes());
    Ok(bytes)
}

/// The files of a `mean` flow, or of its `frames` if it has any. Those are `interval` seconds apart, or zero if that is not known.
pub fn export_files(
    units: &OutputUnits,
    space: Option<Space>,
    mean: &Fields,
    (frames, interval): (&[Fields], f64),
) -> Result<Files> {
    let (frames, count) = (if frames.is_empty() { std::slice::from_ref(mean) } else { frames }, units.components);
    let velocity = |own: &Fields| {
        own.voxels.vectors(units, "velocity").iter().flat_map(|vector| vector.iter().take(count)).copied().collect()
    };
    let scalar = |name: &str| {
        let values =
            frames.iter().map(|own| own.voxels.array(name).map_or_else(Vec::new, |array| array.values.clone()));
        nifti_bytes(units, space, &Vec::from_iter(values), 1, interval)
    };
    let triangles = mean
        .wall
        .connectivity
        .as_chunks::<3>()
        .0
        .iter()
        .map(|corners| corners.map(|point| Vec3::from(mean.wall.points[point])));
    let contents = [
        Some(nifti_bytes(units, space, &Vec::from_iter(frames.iter().map(velocity)), count, interval)),
        Some(scalar("fluid_fraction")),
        (count > 1).then(|| scalar("pressure")),
        (count > 2).then(|| stl_bytes(triangles, space)),
    ];
    Ok(named(FILES, contents.into_iter().flatten().collect::<Result<Vec<_>>>()?))
}
