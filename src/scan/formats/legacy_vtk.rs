//! VTK's legacy format, for structured points.

use super::scalar::{damaged, value_count};
use super::{Entry, Pick};
use crate::error::Fault;
use crate::scan::{Grid, Header, Image, VectorAxes};
use std::io::Read;
use vtkio::model::{Attribute, DataSet, ElementType, IOBuffer, Piece, Vtk};

/// `vtkio` stops without a word at an array that it cannot read. This field after the last one shows whether it did.
const END: &str = "lumenfit_end";

/// An array's name, its components, its values, and whether it lies on the cells.
type Found = (String, usize, Vec<f64>, bool);

fn arrays(attribute: Attribute, on_cells: bool) -> Vec<Found> {
    let numbers = |data: IOBuffer| data.cast_into::<f64>().unwrap_or_default();
    match attribute {
        Attribute::Field { data_array, .. } => data_array
            .into_iter()
            .map(|array| (array.name, array.elem as usize, numbers(array.data), on_cells))
            .collect(),
        Attribute::DataArray(array) if array.elem == ElementType::LookupTable => Vec::new(),
        Attribute::DataArray(array) => {
            // Colours are bytes, which the text form writes as fractions.
            let fractions = matches!((&array.elem, &array.data), (ElementType::ColorScalars(_), IOBuffer::F32(_)));
            let (components, mut values) = (array.num_comp(), numbers(array.data));
            values.iter_mut().filter(|_| fractions).for_each(|value| *value = (255.0 * *value).round());
            vec![(array.name, components, values, on_cells)]
        }
    }
}

pub fn read(bytes: &[u8], pick: Pick) -> Result<Image, Fault> {
    let end = format!("\nFIELD {END} 0\n");
    // The title, which is the second line, may be empty, and `vtkio` then fails.
    let (version, rest) = bytes.split_at(bytes.iter().position(|&byte| byte == b'\n').map_or(0, |end| end + 1));
    let title = if rest.starts_with(b"\n") || rest.starts_with(b"\r\n") { "none" } else { "" };
    let file = Vtk::parse_legacy_be(version.chain(title.as_bytes()).chain(rest).chain(end.as_bytes()))
        .map_err(|_| damaged("it cannot be read as legacy VTK"))?;
    let no_image =
        || Fault::new("the file holds no image", "resample the data to STRUCTURED_POINTS, or save it as .vti");
    let DataSet::ImageData { extent, origin, spacing, mut pieces, .. } = file.data else { return Err(no_image()) };
    let Some(Piece::Inline(piece)) = pieces.pop() else { return Err(no_image()) };
    let attributes = piece.data.point.into_iter().map(|point| (point, false));
    let attributes: Vec<_> = attributes.chain(piece.data.cell.into_iter().map(|cell| (cell, true))).collect();
    if !attributes.iter().any(|(attribute, _)| matches!(attribute, Attribute::Field { name, .. } if name == END)) {
        return Err(damaged("an array ends early, or holds something that is not a number"));
    }
    let mut found: Vec<Found> = attributes.into_iter().flat_map(|(array, on_cells)| arrays(array, on_cells)).collect();
    if found.is_empty() {
        return Err(Fault::new("the image has no arrays", "save it with its point or cell data"));
    }
    let entries: Vec<Entry> = found.iter().map(|array| Entry::named(&array.0.replace("%20", " "))).collect();
    let (name, components, values, on_cells) = found.swap_remove(pick(&entries)?);

    // The decimals that were written are nearer to the truth than the single precision that they were read in.
    let [origin, spacing] = [origin, spacing].map(|v| v.map(|x| x.to_string().parse().unwrap_or(f64::NAN)));
    let points = extent.into_dims().map(|count| count as usize);
    let between = points.map(|count| on_cells && count > 1);
    let dims = [0, 1, 2].map(|a| points[a] - usize::from(between[a]));
    let count = value_count(&[dims[0], dims[1], dims[2], components])?;
    if values.len() != count {
        return Err(damaged(format!("{name} has {} values where the dimensions need {count}", values.len())));
    }
    let first = [0, 1, 2].map(|a| origin[a] + 0.5 * spacing[a] * f64::from(between[a]));
    let grid = Grid::from_steps(dims, first, [0, 1, 2].map(|a| Grid::UPRIGHT[a].map(|entry| entry * spacing[a])))?;
    Ok(Image::still(grid, components, values, Header { name, vector_axes: VectorAxes::World, ..Header::default() }))
}
