//! The planes through which the user wants the flow.

use super::document::Document;
use super::{Model, openings};
use crate::error::Result;
use crate::linear::Vec3;
use crate::results::Plane;
use crate::scan::Grid;

/// The normal has length one.
pub fn point_and_normal(document: &Document, section: &str, model: Model, grid: &Grid) -> Result<([f64; 3], [f64; 3])> {
    let key = |name: &str| format!("{section}.{name}");
    let missing = |name: &str| document.error(&key(name), "missing", "give each plane a point and a normal");
    let point = openings::near(document, &key("point"), model, grid)?.ok_or_else(|| missing("point"))?;
    let dimension = if model == Model::Volume || document.list_length(&key("normal")) == Some(3) { 3 } else { 2 };
    let normal = document.point(&key("normal"), dimension)?.ok_or_else(|| missing("normal"))?;
    let normal = normal.try_normalize(0.0).unwrap_or_default();
    // It must lie in a planar scan, and along an axis of symmetry.
    let free = if model == Model::Axisymmetric { 1 } else { model.components() };
    if Vec3::from(grid.vector_to_local(normal.into())).rows(0, free).norm() < 1.0 - 1e-6 {
        let remedy =
            "give a direction that is not zero: within a planar scan, and along the axis of an axisymmetric one";
        return Err(document.error(&key("normal"), "this model has no plane across that direction", remedy));
    }
    Ok((point, normal.into()))
}

pub fn planes(document: &Document, model: Model, grid: &Grid) -> Result<Vec<Plane>> {
    document.refuse((model == Model::Slice).then(|| "plane".into()), "a slice is itself the plane")?;
    let mut planes = Vec::<Plane>::new();
    for section in document.entries("plane") {
        let key = |name: &str| format!("{section}.{name}");

        let name = document
            .text(&key("name"))?
            .ok_or_else(|| document.error(&key("name"), "missing", "give each plane a name"))?;
        if planes.iter().any(|plane| plane.name == name) {
            return Err(document.error(
                &key("name"),
                format!("another plane is named {name:?}"),
                "give each its own name",
            ));
        }
        let (point, normal) = point_and_normal(document, &section, model, grid)?;
        planes.push(Plane { name: name.into(), point, normal });
    }
    Ok(planes)
}
