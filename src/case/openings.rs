//! Where the user points: inlets on the image's faces, planes inside it, and vessels in a slice.

use super::Model;
use super::document::Document;
use crate::error::Result;
use crate::inverse::{Inlet, Section};
use crate::physics::PortKind;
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
            number: index,
            face: face(document, &format!("inlet.{index}.face"), model)?,
            near: near(document, &format!("inlet.{index}.near"), model, grid)?,
        })
    };
    (0..count).filter(|index| !is_section(document, &format!("inlet.{index}"))).map(read).collect()
}

fn is_section(document: &Document, key: &str) -> bool {
    key.starts_with("outlet") || ["point", "normal"].iter().any(|name| document.has(&format!("{key}.{name}")))
}

/// The inlets and outlets that are planes inside the image.
pub fn sections(document: &Document, model: Model, grid: &Grid) -> Result<Vec<Section>> {
    let read = |key: String| {
        if !matches!(model, Model::Planar | Model::Volume) || document.has("preset") {
            return Err(document.error(
                &key,
                "only a plane or a volume can end on a plane, and not with a preset",
                "cut the vessel with scan.crop",
            ));
        }
        document
            .refuse(["face", "near"].map(|name| format!("{key}.{name}")), "this opening has a point and a normal")?;
        let (point, normal) = super::planes::point_and_normal(document, &key, model, grid)?;
        Ok(Section {
            kind: if key.starts_with("inlet") { PortKind::Inlet } else { PortKind::Outlet },
            key,
            point,
            normal,
        })
    };
    document
        .entries("inlet")
        .chain(document.entries("outlet"))
        .filter(|key| is_section(document, key))
        .map(read)
        .collect()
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

/// The pixels count in the whole image. `grid` is its part from the pixel `first` on.
pub fn vessels(document: &Document, model: Model, grid: &Grid, first: [usize; 3]) -> Result<Vec<[usize; 2]>> {
    let count = document.list_length("vessel").unwrap_or(0);
    if count > 0 && model != Model::Slice {
        return Err(document.error(
            "vessel",
            "only a slice has vessels to pick",
            "remove [[vessel]], or set model = \"slice\"",
        ));
    }
    let [across, down] = [0, 1].map(|a| first[a]..first[a] + grid.dims[a]);
    let read = |index| {
        let key = format!("vessel.{index}.pixel");
        let remedy = format!("set pixel to a pair from {:?} to [{}, {}]", &first[..2], across.end - 1, down.end - 1);
        match document.pixel(&key)? {
            Some([x, y]) if across.contains(&x) && down.contains(&y) => Ok([x - first[0], y - first[1]]),
            Some(pixel) => Err(document.error(&key, format!("{pixel:?} is outside the image"), remedy)),
            None => Err(document.error(&key, "missing", remedy)),
        }
    };
    (0..count).map(read).collect()
}
