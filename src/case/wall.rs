//! What the case says about the wall before the flow is seen.

use super::Model;
use super::document::Document;
use super::images::{Images, unconverted};
use super::keys::closest;
use super::labels;
use super::placement::SPACE;
use crate::error::{Fault, Result};
use crate::geometry::Shell;
use crate::inverse::{Search, WallPrior};
use crate::linear::Vec3;
use crate::scan::mask::Segmentation;
use crate::scan::{Grid, Image};

const KEY: &str = "wall.prior";
const OBSTRUCTIONS: &str = "wall.obstructions";
const REFERENCE: &str = "obstructions.reference";

/// The prior on the wall. An absent length is chosen from the scan.
#[derive(Clone, Debug, PartialEq)]
pub struct WallSettings {
    /// The prior's mean.
    pub prior: WallPrior,
    /// The label of each pixel of a slice's mask; empty unless it has several.
    pub labels: Vec<i64>,
    /// Its standard deviation, in the scan's length unit.
    pub sigma: Option<f64>,
    /// Its correlation length, in the scan's length unit.
    pub length: Option<f64>,
    pub obstructions: Option<Search>,
    /// The true share of fluid in each voxel, which the obstructions are compared with.
    pub reference: Option<Vec<f64>>,
}

impl WallSettings {
    pub(super) fn read(document: &Document, model: Model, images: &mut Images) -> Result<Self> {
        let wanted = document.flag(OBSTRUCTIONS)? == Some(true);
        if wanted && (model == Model::Slice || document.has("preset")) {
            return Err(document.error(
                OBSTRUCTIONS,
                "neither a slice nor a preset can look for them",
                "set it to false",
            ));
        }
        document.refuse((!wanted).then(|| "obstructions".into()), "this needs wall.obstructions = true")?;
        let search =
            if document.flag("obstructions.sharpen")? == Some(false) { Search::Alone } else { Search::Sharpened };
        document.refuse(
            (search == Search::Alone).then(|| "fluid.infer".into()),
            "nothing but the resistance is inferred with obstructions.sharpen = false",
        )?;
        let (prior, labels) = prior(document, model, images)?;
        Ok(Self {
            obstructions: wanted.then_some(search),
            reference: document.text(REFERENCE)?.map(|file| reference(document, images, file)).transpose()?,
            prior,
            labels,
            sigma: document.length("wall.sigma", images.scan.metres_per_unit)?,
            length: document.length("wall.length", images.scan.metres_per_unit)?,
        })
    }
}

fn reference(document: &Document, images: &mut Images, file: &str) -> Result<Vec<f64>> {
    let image = images.companion(REFERENCE, file, &["fluid_fraction", "mask"])?;
    let shares = images.own_frame(image).values;
    if !shares.iter().all(|share| (-1e-3..=1.001).contains(share)) {
        return Err(document.error(
            REFERENCE,
            format!("{file} has values outside 0 to 1"),
            "give each voxel's share of fluid",
        ));
    }
    Ok(shares)
}

/// The arrays that a prior's image may be named, in the order of preference.
pub const ARRAYS: [&str; 3] = ["prior", "signed_distance", "mask"];

pub fn is_surface(file: &str) -> bool {
    file.to_lowercase().ends_with(".stl")
}

/// The prior's mean, and the labels that part a slice's vessels.
fn prior(document: &Document, model: Model, images: &mut Images) -> Result<(WallPrior, Vec<i64>)> {
    let Some(written) = document.text(KEY)? else {
        return Ok((WallPrior::Automatic, Vec::new()));
    };
    let prior = match written.to_lowercase().as_str() {
        "velocity" => WallPrior::Velocity,
        "magnitude" if images.scan.magnitude.is_some() => WallPrior::Magnitude,
        "magnitude" => {
            return Err(document.error(
                KEY,
                "the scan has no magnitude",
                "add scan.magnitude, or set prior = \"velocity\"",
            ));
        }
        name if is_surface(name) => from_surface(document, images, written)?,
        name if !name.contains(['.', ':']) && !document.resolve(written).is_dir() => {
            let remedy = match closest(name, &["magnitude", "velocity"]) {
                Some(meant) => format!("did you mean {meant:?}?"),
                None => "use \"magnitude\", \"velocity\" or an image file, or remove the key".into(),
            };
            return Err(document.error(KEY, format!("{written:?} is not a kind of prior"), remedy));
        }
        _ => return from_image(document, model, images, written),
    };
    Ok((prior, Vec::new()))
}

/// The error for a prior that lies `elsewhere` and holds no voxel of the scan.
fn astray(document: &Document, images: &Images, elsewhere: String) -> crate::Error {
    let remedy = match images.reference().space {
        Some(_) => format!(
            "give it in the scan's frame and length unit; if its x and y are mirrored, set {SPACE} to \"lps\" or \"ras\""
        ),
        None => "give it in the scan's frame and length unit".into(),
    };
    document.error(KEY, format!("{elsewhere} holds no voxel of the scan, which has {}", images.scan.grid), remedy)
}

/// The surface is in the scan's length unit.
fn from_surface(document: &Document, images: &mut Images, file: &str) -> Result<WallPrior> {
    let (path, reference) = (document.resolve(file), images.reference());
    let (mut triangles, own_space) = document.surface(KEY, &path)?;
    let space = reference.stated_space(document)?.or(own_space);
    reference.place_surface(&mut triangles, space);
    let shell = Shell::new(&triangles).map_err(|fault| document.blame(KEY, fault.at(&path, "")))?;
    let distances = shell.distances(&images.scan.grid);
    if !distances.iter().any(|&distance| distance < 0.0) {
        let [low, high] = shell.bounds.map(|x| <[f32; 3]>::from(x.cast()));
        return Err(astray(document, images, format!("the surface, from {low:?} to {high:?},")));
    }
    images.warnings.extend(space.is_none().then(|| reference.doubt_of_surface(&shell, &images.scan)).flatten());
    images.sources.files.insert(KEY, vec![file.into()]);
    Ok(WallPrior::SignedDistance(distances))
}

/// What one frame of an image shows, on its own grid. It holds both fluid and solid.
pub(super) fn segmentation(Image { header, grid, values, .. }: Image) -> std::result::Result<Segmentation, Fault> {
    if !values.iter().all(|value| value.is_finite()) {
        return Err(Fault::new("the image has NaN or infinite values", "give every voxel a finite value"));
    }
    let is_distance = header.name.eq_ignore_ascii_case("signed_distance");
    let found =
        if is_distance { Segmentation::SignedDistance(values) } else { Segmentation::new(&grid.lattice(), values) };
    let fluid = found.fluid();
    if fluid.iter().all(|&voxel| voxel == fluid[0]) {
        return Err(Fault::new(
            format!("{} voxel is fluid, so there is no wall", if fluid[0] { "every" } else { "no" }),
            match found {
                Segmentation::SignedDistance(_) => {
                    "make the signed distance negative in the fluid and positive outside"
                }
                Segmentation::Labels(_) => "make the mask non-zero in the fluid and zero outside",
            },
        ));
    }
    Ok(found)
}

/// A mask or a signed distance, placed by its own header, on the scan's grid.
fn resampled(document: &Document, images: &mut Images, file: &str) -> Result<Segmentation> {
    let (image, placed) = images.located(KEY, file, &ARRAYS, images.reference().stated_space(document)?)?;
    let (own, scan) =
        (segmentation(images.own_frame(image)).map_err(|fault| document.locate(KEY, fault))?, &images.scan);
    let on_scan = |grid: &Grid| own.resampled(grid, placed.scale, &scan.grid);
    let flow = |found: &Segmentation| -> f64 {
        let speeds =
            scan.velocity.iter().zip(found.fluid()).filter(|voxel| voxel.1).map(|voxel| Vec3::from(*voxel.0).norm());
        speeds.filter(|speed| !speed.is_nan()).sum()
    };
    let mut found = on_scan(&placed.grid);
    if let Some(rival) = placed.rival.as_ref().map(on_scan).filter(|rival| rival.fluid() != found.fluid()) {
        let (remedy, is_better) = (format!("set {SPACE} to \"lps\" or \"ras\""), flow(&rival) > flow(&found));
        images.warnings.push(unconverted(file, is_better, &remedy));
        found = if is_better { rival } else { found };
    }
    if !found.fluid().contains(&true) {
        return Err(astray(document, images, format!("the vessel of {file}, with {},", placed.grid)));
    }
    Ok(found)
}

fn from_image(document: &Document, model: Model, images: &mut Images, file: &str) -> Result<(WallPrior, Vec<i64>)> {
    let mut labels = match resampled(document, images, file)? {
        Segmentation::SignedDistance(distances) => return Ok((WallPrior::SignedDistance(distances), Vec::new())),
        Segmentation::Labels(labels) => labels,
    };
    labels::select(document, &mut labels)?;
    let (prior, first) =
        (WallPrior::Mask(labels.iter().map(|&label| label != 0).collect()), labels.iter().find(|&&label| label != 0));
    if labels.iter().all(|label| *label == 0 || Some(label) == first) {
        labels.clear();
    } else if model != Model::Slice {
        images.warnings.extend(labels::check_contacts(document, &images.scan, &std::mem::take(&mut labels))?);
    }
    Ok((prior, labels))
}
