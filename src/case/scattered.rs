//! A scan that is a table of points, and the grid that its results are given on.

use super::document::Document;
use super::images::{Sources, frame};
use super::{Model, directions, measurement, scan_units, wall};
use crate::error::Result;
use crate::linear::Vec3;
use crate::scan::formats::{Table, read_bytes};
use crate::scan::{Grid, Header, Image, Points, Scan, read_image};

pub const KEY: &str = "scan.points";
const MOST_VOXELS: f64 = 4e6;

fn prior_image(document: &Document) -> Result<Option<Image>> {
    let Some(file) = document.text("wall.prior")?.filter(|name| name.contains('.') && !wall::is_surface(name)) else {
        return Ok(None);
    };
    let image =
        read_image(&document.resolve(file), &wall::ARRAYS).map_err(|error| document.blame("wall.prior", error))?;
    document.refuse(["scan.voxel".into()], "the results take the grid of wall.prior")?;
    if image.grid.direction != Grid::UPRIGHT {
        return Err(document.error(
            "wall.prior",
            "its axes are not the world's, along which the points' components are",
            "resample it",
        ));
    }
    Ok(Some(image))
}

fn own_grid(document: &Document, points: &Points, metres: f64) -> Result<Grid> {
    let voxel = document.length("scan.voxel", metres)?.or_else(|| points.spacing());
    let grid = points
        .grid(voxel.ok_or_else(|| document.error(KEY, "the points all lie at one place", "check their columns"))?);
    if grid.dims.iter().map(|&count| count as f64).product::<f64>() > MOST_VOXELS {
        let problem = format!("a grid as fine as the points would have {:?} voxels", grid.dims);
        return Err(document.error("scan.voxel", problem, "give a larger size, or give wall.prior an image"));
    }
    Ok(grid)
}

/// What a plane model makes of a table with three axes.
fn plane_warnings(table: &Table, model: Model) -> impl Iterator<Item = String> {
    let ([first, second, normal], names) = (table.axes(), ["x", "y", "z"]);
    let energy = |c: usize| table.velocity.iter().map(|own| own[c] * own[c]).filter(|own| !own.is_nan()).sum::<f64>();
    let is_thick = table.positions.iter().any(|position| position[normal] != table.positions[0][normal]);
    let warnings = [
        (normal != 2).then(|| {
            format!("the points lie in a plane of {} and z, which the case and the results call x and y", names[first])
        }),
        is_thick.then(|| "the points differ in z, which a plane model leaves out; keep those of one plane".into()),
        directions::unobserved(model, (energy(normal) / (energy(first) + energy(second))).sqrt()),
    ];
    warnings.into_iter().flatten().filter(move |_| model != Model::Volume)
}

/// Also returns how it was read, and warnings.
pub fn read(document: &Document, model: Model, file: &str) -> Result<(Scan, Sources, Vec<String>)> {
    if model == Model::Slice {
        return Err(document.error(KEY, "a slice needs an image", "give scan.velocity, or choose another model"));
    }
    let of_images = [
        "velocity",
        "phase",
        "venc",
        "phase_range",
        "magnitude",
        "mask",
        "noise_map",
        "crop",
        "components",
        "axes",
        "origin",
        "unwrap",
        "background",
        "remove_outliers",
    ];
    document.refuse(of_images.map(|name| format!("scan.{name}")), "this is for an image, and scan.points is given")?;
    let (path, components, prior) = (document.resolve(file), model.components(), prior_image(document)?);
    let blame = |error| document.blame(KEY, error);
    let table = Table::read(&read_bytes(&path).map_err(blame)?).map_err(|fault| blame(fault.at(&path, "")))?;
    let of_prior = prior.as_ref().and_then(|image| image.header.length_unit);
    let header = Header { length_unit: table.header.length_unit.or(of_prior), ..table.header.clone() };
    let mut warnings = header.notes.clone();
    let unit = scan_units::scan_length_unit(document, &header, &mut warnings)?;
    scan_units::check_pixel(document, &header, unit, table.positions.iter().flatten().copied())?;
    let (velocity_unit, frame) =
        (scan_units::velocity_unit(document, KEY, &header)?, frame(document, table.frames(), &mut warnings)?);
    let points = Points::new(&table, frame, components, velocity_unit).map_err(|fault| blame(fault.at(&path, "")))?;
    warnings.extend(plane_warnings(&table, model));
    // With no wall given, the fluid is looked for only near the points.
    let (grid, reach) = match prior {
        Some(image) => (image.grid, f64::INFINITY),
        None => own_grid(document, &points, unit.metres)
            .map(|grid| (grid.clone(), 2.5 * grid.spacing[0].max(grid.spacing[1])))?,
    };
    measurement::check_shape(document, model, grid.dims)?;
    let is_outside = |x: &&Vec3| {
        (0..components)
            .any(|a| !(0.0..=grid.dims[a] as f64 * grid.spacing[a]).contains(&grid.to_local((**x).into())[a]))
    };
    let (outside, count) = (points.positions.iter().filter(is_outside).count(), points.positions.len());
    if outside == count {
        return Err(document.error(
            KEY,
            "no point lies within the image of wall.prior",
            "check that both are in scan.length_unit",
        ));
    }
    warnings.extend(
        (outside > 0).then(|| {
            format!("{outside} of the {count} points lie outside the image of wall.prior, and are not fitted")
        }),
    );
    let unmeasured = (0..components).filter(|&c| points.velocity.iter().all(|velocity| velocity[c].is_nan()));
    warnings.extend(unmeasured.map(|c| {
        format!("{file} has no values under the heading {}, so that component is not fitted", ["u", "v", "w"][c])
    }));
    let scan = Scan {
        velocity: points.image(&grid, reach),
        grid,
        metres_per_unit: unit.metres,
        length_unit: unit.symbol.to_string(),
        components,
        magnitude: None,
        venc: None,
        points: Some(points),
    };
    let files = [(KEY, vec![file.into()])].into();
    Ok((
        scan,
        Sources { files, frame, velocity_unit: Some(velocity_unit), is_table: true, ..Sources::default() },
        warnings,
    ))
}
