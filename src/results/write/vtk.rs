//! Images, meshes and surfaces as compressed VTK XML.
//!
//! Files are returned as bytes, so that all of a run's results exist before any is put on disk.

use crate::error::{Error, Result};
use crate::parallel;
use crate::results::arrays::{Array, Fields, ImageData, MeshData};
use crate::scan::Grid;
use nalgebra::Vector3;
use vtkio::model::{
    Attribute, Attributes, ByteOrder, CellType, Cells, DataSet, Extent, ImageDataPiece, Piece, PolyDataPiece,
    UnstructuredGridPiece, Version, VertexNumbers, Vtk,
};
use vtkio::xml::Compressor;

/// Doubles hardly compress, so more effort would only cost time.
const COMPRESSION_LEVEL: u32 = 1;
/// VTK's corners, which go round each face, as positions in lexicographic order.
const VTK_CORNERS: [usize; 8] = [0, 1, 3, 2, 4, 5, 7, 6];

/// A `.vti` file with a point at the centre of each voxel.
pub fn image_bytes(grid: &Grid, point_data: Vec<Array>) -> Result<Vec<u8>> {
    let extent = Extent::Ranges(grid.dims.map(|size| 0..=size as i32 - 1));
    let data = Attributes { point: attributes(point_data, grid.len())?, cell: Vec::new() };
    let mut text = to_xml(DataSet::ImageData {
        extent: extent.clone(),
        origin: [0.0; 3],
        spacing: [1.0; 3],
        meta: None,
        pieces: vec![Piece::Inline(Box::new(ImageDataPiece { extent, data }))],
    })?;

    // `vtkio` has no `Direction` and rounds origin and spacing to `f32`, so its tag is replaced.
    let join = |numbers: &[f64]| numbers.iter().map(|number| format!("{number:?}")).collect::<Vec<_>>().join(" ");
    let rows = [0, 1, 2].map(|row| grid.direction.map(|axis| axis[row]));
    let tag = format!(
        r#"<ImageData WholeExtent="{}" Origin="{}" Spacing="{}" Direction="{}""#,
        grid.dims.map(|size| format!("0 {}", size - 1)).join(" "),
        join(&grid.origin),
        join(&grid.spacing),
        join(rows.as_flattened()),
    );
    let span = text.find("<ImageData").and_then(|start| Some(start..start + text[start..].find('>')?));
    text.replace_range(span.ok_or_else(|| failure("no ImageData element"))?, &tag);
    Ok(text.into_bytes())
}

/// A `.vtu` file of cells with 4 or 8 corners each, given in lexicographic order, x fastest.
///
/// They become quadrilaterals or hexahedra, because VTK's pixels and voxels cannot be rotated.
pub fn mesh_bytes(
    points: &[[f64; 3]],
    corners_per_cell: usize,
    connectivity: &[usize],
    point_data: Vec<Array>,
    cell_data: Vec<Array>,
) -> Result<Vec<u8>> {
    let cell_type = match corners_per_cell {
        4 => CellType::Quad,
        8 => CellType::Hexahedron,
        other => return Err(failure(format!("a mesh cell with {other} corners"))),
    };
    let count = cell_count(points, corners_per_cell, connectivity)?;
    let corners = connectivity.chunks_exact(corners_per_cell).flat_map(|cell| {
        // A left-handed scan mirrors every cell, and VTK would integrate negative volumes.
        let swap_layers = if is_mirrored(points, cell) { 4 } else { 0 };
        VTK_CORNERS[..corners_per_cell].iter().map(move |corner| cell[corner ^ swap_layers])
    });
    let piece = UnstructuredGridPiece {
        points: points.as_flattened().to_vec().into(),
        cells: Cells { cell_verts: topology(corners, corners_per_cell, count), types: vec![cell_type; count] },
        data: Attributes { point: attributes(point_data, points.len())?, cell: attributes(cell_data, count)? },
    };
    Ok(to_xml(DataSet::inline(piece))?.into_bytes())
}

/// A `.vtp` file of lines (2 corners each) or triangles (3).
pub fn surface_bytes(
    points: &[[f64; 3]],
    corners_per_cell: usize,
    connectivity: &[usize],
    point_data: Vec<Array>,
) -> Result<Vec<u8>> {
    let mut piece = PolyDataPiece {
        points: points.as_flattened().to_vec().into(),
        data: Attributes { point: attributes(point_data, points.len())?, cell: Vec::new() },
        ..Default::default()
    };
    let cells = match corners_per_cell {
        2 => &mut piece.lines,
        3 => &mut piece.polys,
        other => return Err(failure(format!("a surface cell with {other} corners"))),
    };
    let count = cell_count(points, corners_per_cell, connectivity)?;
    *cells = Some(topology(connectivity.iter().copied(), corners_per_cell, count));
    Ok(to_xml(DataSet::inline(piece))?.into_bytes())
}

/// A `.pvd` file, from the time and the name of each file. The names are the program's own, and need no escaping.
pub fn series_bytes(files: impl Iterator<Item = (f64, String)>) -> Vec<u8> {
    let entries: String =
        files.map(|(time, name)| format!("<DataSet timestep=\"{time:?}\" file=\"{name}\"/>\n")).collect();
    format!("<?xml version=\"1.0\"?>\n<VTKFile type=\"Collection\" version=\"0.1\">\n<Collection>\n{entries}</Collection>\n</VTKFile>\n").into_bytes()
}

fn is_mirrored(points: &[[f64; 3]], cell: &[usize]) -> bool {
    let edge = |corner: usize| Vector3::from(points[cell[corner]]) - Vector3::from(points[cell[0]]);
    cell.len() == 8 && edge(1).cross(&edge(2)).dot(&edge(4)) < 0.0
}

fn cell_count(points: &[[f64; 3]], corners_per_cell: usize, connectivity: &[usize]) -> Result<usize> {
    if !connectivity.len().is_multiple_of(corners_per_cell) || connectivity.iter().any(|&point| point >= points.len()) {
        return Err(failure("a cell lacks some of its points"));
    }
    Ok(connectivity.len() / corners_per_cell)
}

fn topology(corners: impl Iterator<Item = usize>, corners_per_cell: usize, count: usize) -> VertexNumbers {
    VertexNumbers::XML {
        connectivity: corners.map(|point| point as u64).collect(),
        offsets: (1..=count).map(|cell| (cell * corners_per_cell) as u64).collect(),
    }
}

fn attributes(arrays: Vec<Array>, count: usize) -> Result<Vec<Attribute>> {
    let convert = |Array { name, components, values }| {
        if components == 0 || values.len() != count * components {
            let length = values.len();
            return Err(failure(format!("{name} has {length} values instead of {count} × {components}")));
        }
        if values.iter().any(|value| !value.is_finite()) {
            return Err(failure(format!("{name} has a value that is not finite")));
        }
        Ok(Attribute::generic(name, components as u32).with_data(values))
    };
    arrays.into_iter().map(convert).collect()
}

fn to_xml(data: DataSet) -> Result<String> {
    let required_counts: &[&str] = match data {
        DataSet::UnstructuredGrid { .. } => &["NumberOfPoints", "NumberOfCells"],
        DataSet::PolyData { .. } => &["NumberOfPoints"],
        _ => &[],
    };
    let model = Vtk {
        version: Version::new_xml(1, 0),
        title: String::new(),
        byte_order: ByteOrder::LittleEndian,
        file_path: None,
        data,
    };
    let file = model.try_into_xml_format(Compressor::ZLib, COMPRESSION_LEVEL).map_err(failure)?;
    let mut text = format!("<?xml version=\"1.0\"?>\n{file}\n");
    // `vtkio` leaves out counts of zero, without which VTK cannot open an empty wall or mesh.
    for count in required_counts {
        if !text.contains(&format!(" {count}=\"")) {
            text = text.replacen("<Piece", &format!("<Piece {count}=\"0\""), 1);
        }
    }
    Ok(text)
}

/// The data come from the solver, so no input is to blame.
fn failure(reason: impl std::fmt::Display) -> Error {
    Error::Solver(format!("the results cannot be written as VTK: {reason}"))
}

impl ImageData {
    pub(crate) fn vti(&self) -> Result<Vec<u8>> {
        image_bytes(&self.grid.unchecked(), self.arrays.clone())
    }
}

impl MeshData {
    pub(crate) fn vtu(&self) -> Result<Vec<u8>> {
        let Self { points, corners_per_cell, connectivity, point_arrays, cell_arrays } = self;
        mesh_bytes(points, *corners_per_cell, connectivity, point_arrays.clone(), cell_arrays.clone())
    }

    pub(crate) fn vtp(&self) -> Result<Vec<u8>> {
        surface_bytes(&self.points, self.corners_per_cell, &self.connectivity, self.point_arrays.clone())
    }
}

impl Fields {
    /// The contents of `flow.vtu`, `voxels.vti` and `wall.vtp`.
    pub(crate) fn files(&self) -> Result<[Vec<u8>; 3]> {
        let (flow, (voxels, wall)) = parallel::join(|| self.flow.vtu(), || (self.voxels.vti(), self.wall.vtp()));
        Ok([flow?, voxels?, wall?])
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use base64::Engine;
    use std::io::Read;

    fn array(components: usize, values: Vec<f64>) -> Vec<Array> {
        vec![Array { name: "a<b".into(), components, values }]
    }

    /// The file's `connectivity`: one zlib block of `u64` behind a header of 44 characters.
    fn connectivity(bytes: Vec<u8>) -> Vec<u64> {
        let text = String::from_utf8(bytes).unwrap();
        let document = roxmltree::Document::parse(&text).unwrap();
        let node = document.descendants().find(|node| node.attribute("Name") == Some("connectivity"));
        let packed = base64::prelude::BASE64_STANDARD.decode(&node.unwrap().text().unwrap()[44..]).unwrap();
        let mut data = Vec::new();
        flate2::read::ZlibDecoder::new(&packed[..]).read_to_end(&mut data).unwrap();
        data.as_chunks().0.iter().map(|&word| u64::from_le_bytes(word)).collect()
    }

    #[test]
    fn an_image_of_whole_blocks_keeps_its_grid_and_values() {
        let grid = Grid {
            dims: [16; 3],
            spacing: [0.1, 1.0 / 3.0, 2e-5],
            origin: [1e3 + 1e-9, -2.0, 0.3],
            direction: [[0.0, 1.0, 0.0], [-1.0, 0.0, 0.0], [0.0, 0.0, 1.0]],
        };
        let values: Vec<f64> = (0..3 * 4096).map(|index| 2e-5 * f64::from(index)).collect();
        let folder = tempfile::tempdir().unwrap();
        let path = folder.path().join("voxels.vti");
        std::fs::write(&path, image_bytes(&grid, array(3, values.clone())).unwrap()).unwrap();
        let image = crate::scan::read_image(&path, &[]).unwrap();
        assert_eq!((image.grid, image.header.name.as_str(), image.values), (grid, "a<b", values));
    }

    #[test]
    fn hexahedra_have_positive_volume_whatever_the_handedness() {
        let cell: Vec<usize> = (0..8).collect();
        for (height, expected) in [(1.0, [0, 1, 3, 2, 4, 5, 7, 6]), (-1.0, [4, 5, 7, 6, 0, 1, 3, 2])] {
            let corner = |c: usize| [(c & 1) as f64, (c >> 1 & 1) as f64, height * (c >> 2) as f64];
            let points: Vec<_> = (0..8).map(corner).collect();
            let bytes = mesh_bytes(&points, 8, &cell, Vec::new(), array(1, vec![3.0])).unwrap();
            assert_eq!(connectivity(bytes), expected);
        }
    }

    #[test]
    fn surfaces_keep_their_cells_and_refuse_inconsistent_data() {
        let points = [[0.0; 3], [1.0; 3]];
        assert_eq!(connectivity(surface_bytes(&points, 2, &[1, 0], Vec::new()).unwrap()), [1, 0]);
        let empty = surface_bytes(&[], 3, &[], array(3, Vec::new())).unwrap();
        assert!(String::from_utf8(empty).unwrap().contains(r#"NumberOfPoints="0""#));
        assert!(surface_bytes(&points, 2, &[0, 2], Vec::new()).is_err());
        assert!(surface_bytes(&points, 2, &[0, 1], array(1, vec![1.0])).is_err());
    }
}
