//! Where the user points: inlets on the image's faces, and vessels in a slice.

use super::Model;
use super::document::Document;
use crate::error::Result;
use crate::inverse::Inlet;
use crate::scan::{Face, Grid};

/// The least z component of a plane's normal for which x and y alone fix a point well.
const LEAST_NORMAL: f64 = 0.1;

pub fn inlets(document: &Document, model: Model, grid: &Grid) -> Result<Vec<Inlet>> {
    let count = document.list_length("inlet").unwrap_or(0);
    if count > 0 && model == Model::Slice {
        return Err(document.error(
            "inlet",
            "a slice has no inlets",
            "remove [[inlet]], and pick vessels with [[vessel]]",
        ));
    }
    let read = |index| {
        Ok(Inlet {
            face: face(document, &format!("inlet.{index}.face"), model)?,
            near: near(document, &format!("inlet.{index}.near"), model, grid)?,
        })
    };
    (0..count).map(read).collect()
}

pub fn face(document: &Document, key: &str, model: Model) -> Result<Face> {
    let planar = model.components() == 2;
    let remedy = format!("set face to one of x-, x+, y-, y+{}", if planar { "" } else { ", z-, z+" });
    let name = document.text(key)?.ok_or_else(|| document.error(key, "missing", &remedy))?;
    let face: Face = name.parse().map_err(|problem| document.error(key, problem, &remedy))?;
    if planar && face.axis == 2 {
        return Err(document.error(key, "planar flow cannot cross a z face", remedy));
    }
    Ok(face)
}

pub fn near(document: &Document, key: &str, model: Model, grid: &Grid) -> Result<Option<[f64; 3]>> {
    let (normal, origin) = (grid.direction[2], grid.origin);
    match document.numbers(key)?.as_deref() {
        None => Ok(None),
        Some(&[x, y, z]) => Ok(Some([x, y, z])),
        Some(&[x, y]) if model.components() == 2 && normal[2].abs() >= LEAST_NORMAL => {
            let rise = -(normal[0] * (x - origin[0]) + normal[1] * (y - origin[1])) / normal[2];
            Ok(Some([x, y, origin[2] + rise]))
        }
        Some(numbers) => Err(document.error(
            key,
            format!("{} number(s) do not fix a point here", numbers.len()),
            "give the world position as [x, y, z], in the case's length unit",
        )),
    }
}

pub fn vessels(document: &Document, model: Model, grid: &Grid) -> Result<Vec<[usize; 2]>> {
    let count = document.list_length("vessel").unwrap_or(0);
    if count > 0 && model != Model::Slice {
        return Err(document.error(
            "vessel",
            "only a slice has vessels to pick",
            "remove [[vessel]], or set model = \"slice\"",
        ));
    }
    let [width, height, _] = grid.dims;
    let read = |index| {
        let key = format!("vessel.{index}.pixel");
        let remedy = format!("set pixel to a pair from [0, 0] to [{}, {}]", width - 1, height - 1);
        match document.pixel(&key)? {
            Some([x, y]) if x < width && y < height => Ok([x, y]),
            Some(pixel) => Err(document.error(&key, format!("{pixel:?} is outside the image"), remedy)),
            None => Err(document.error(&key, "missing", remedy)),
        }
    };
    (0..count).map(read).collect()
}
