//! What the case says about the wall before the flow is seen.

use super::Model;
use super::document::Document;
use super::images::Images;
use super::keys::closest;
use crate::error::{Fault, Result};
use crate::inverse::{Search, WallPrior};
use crate::scan::{Header, Image};

const KEY: &str = "wall.prior";
const OBSTRUCTIONS: &str = "wall.obstructions";
const REFERENCE: &str = "obstructions.reference";

/// The prior on the wall. An absent length is chosen from the scan.
#[derive(Clone, Debug, PartialEq)]
pub struct WallSettings {
    /// The prior's mean.
    pub prior: WallPrior,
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
        Ok(Self {
            obstructions: wanted.then_some(search),
            reference: document.text(REFERENCE)?.map(|file| reference(document, images, file)).transpose()?,
            prior: WallPrior::read(document, images)?,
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

impl WallPrior {
    fn read(document: &Document, images: &mut Images) -> Result<Self> {
        let Some(written) = document.text(KEY)? else {
            return Ok(Self::Automatic);
        };
        match written.to_lowercase().as_str() {
            "velocity" => Ok(Self::Velocity),
            "magnitude" if images.scan.magnitude.is_some() => Ok(Self::Magnitude),
            "magnitude" => {
                Err(document.error(KEY, "the scan has no magnitude", "add scan.magnitude, or set prior = \"velocity\""))
            }
            name if is_surface(name) => Self::from_surface(document, images, written),
            name if !name.contains(['.', ':']) && !document.resolve(written).is_dir() => {
                let remedy = match closest(name, &["magnitude", "velocity"]) {
                    Some(meant) => format!("did you mean {meant:?}?"),
                    None => "use \"magnitude\", \"velocity\" or an image file, or remove the key".into(),
                };
                Err(document.error(KEY, format!("{written:?} is not a kind of prior"), remedy))
            }
            _ => {
                let image = images.companion(KEY, written, &ARRAYS)?;
                Self::from_image(images.own_frame(image)).map_err(|fault| document.locate(KEY, fault))
            }
        }
    }

    /// The surface is in the scan's frame and length unit.
    fn from_surface(document: &Document, images: &mut Images, file: &str) -> Result<Self> {
        let (shell, grid) = (document.surface(KEY, &document.resolve(file))?, &images.scan.grid);
        let distances = shell.distances(grid);
        if !distances.iter().any(|&distance| distance < 0.0) {
            let (remedy, [low, high]) =
                ("give it in the scan's frame and length unit", shell.bounds.map(|x| <[f32; 3]>::from(x.cast())));
            return Err(document.error(
                KEY,
                format!("the surface, from {low:?} to {high:?}, holds no voxel of the scan, which has {grid}"),
                remedy,
            ));
        }
        images.sources.files.insert(KEY, vec![file.into()]);
        Ok(Self::SignedDistance(distances))
    }

    pub(super) fn from_image(
        Image { header: Header { name, .. }, values, .. }: Image,
    ) -> std::result::Result<Self, Fault> {
        if !values.iter().all(|value| value.is_finite()) {
            return Err(Fault::new("the image has NaN or infinite values", "give every voxel a finite value"));
        }
        let is_distance = name.eq_ignore_ascii_case("signed_distance") || values.iter().any(|&value| value < 0.0);
        let fluid: Vec<bool> =
            values.iter().map(|&value| if is_distance { value < 0.0 } else { value != 0.0 }).collect();
        if fluid.iter().all(|&voxel| voxel == fluid[0]) {
            return Err(Fault::new(
                format!("{} voxel is fluid, so there is no wall", if fluid[0] { "every" } else { "no" }),
                if is_distance {
                    "make the signed distance negative in the fluid and positive outside"
                } else {
                    "make the mask non-zero in the fluid and zero outside"
                },
            ));
        }
        Ok(if is_distance { Self::SignedDistance(values) } else { Self::Mask(fluid) })
    }
}
