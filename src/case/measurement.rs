//! The meaning of the velocity or phase image: its shape, frame and units.

use super::Model;
use super::document::Document;
use crate::error::Result;
use crate::scan::Image;
use crate::scan::phase::PhaseRange;
use crate::scan::units::{Dimension, LengthUnit};

const PHASE_RANGE: &str = "scan.phase_range";

/// The key that names the measurement, and its file.
pub fn source(document: &Document) -> Result<(&'static str, &str)> {
    match (document.text("scan.velocity")?, document.text("scan.phase")?) {
        (Some(file), None) => match ["scan.venc", PHASE_RANGE].into_iter().find(|key| document.has(key)) {
            Some(key) => Err(document.error(
                key,
                "this applies only to a phase image",
                "remove it, or name the image with scan.phase",
            )),
            None => Ok(("scan.velocity", file)),
        },
        (None, Some(file)) => Ok(("scan.phase", file)),
        (Some(_), Some(_)) => Err(document.error("scan.phase", "scan.velocity is given too", "remove one of the two")),
        (None, None) => Err(document.error(
            "scan.velocity",
            "missing",
            "under [scan], add velocity = \"FILE\", or phase = \"FILE\" and its venc",
        )),
    }
}

pub fn check_shape(document: &Document, model: Model, dims: [usize; 3]) -> Result<()> {
    let remedy = if dims[0] == 1 || dims[1] == 1 {
        "save the image with its single layer along the third axis"
    } else if model == Model::Volume && dims[2] == 1 {
        "use \"slice\" for through-plane flow or \"planar\" for in-plane flow"
    } else if model != Model::Volume && dims[2] > 1 {
        "use \"volume\", or give an image one voxel thick along the third axis"
    } else {
        return Ok(());
    };
    let [x, y, z] = dims;
    Err(document.error("model", format!("an image of {x} × {y} × {z} voxels does not fit this model"), remedy))
}

/// Picks the frame, having first decided whether a fourth dimension counts frames at all.
pub fn frame(document: &Document, model: Model, image: &mut Image, warnings: &mut Vec<String>) -> Result<usize> {
    const KEY: &str = "scan.frame";
    // Only a slice can be a scalar, so for the other models an untimed axis has one reading.
    let could_be_vector = model != Model::Slice && (model.components()..=3).contains(&image.frames);
    if could_be_vector && image.components == 1 && !image.timed && !document.has(KEY) {
        image.frames_to_components();
        warnings.push(format!(
            "The scan's fourth dimension has no time unit, and is read as {} velocity components.",
            image.components
        ));
    }
    let (frames, last) = (image.frames, image.frames - 1);
    match document.count(KEY, 0)? {
        Some(frame) if frame < frames => Ok(frame),
        Some(frame) => {
            Err(document.error(KEY, format!("the scan has no frame {frame}"), format!("choose from 0 to {last}")))
        }
        None => {
            if frames > 1 {
                warnings.push(format!(
                    "The scan has {frames} frames, and frame 0 is used. Set {KEY} (0 to {last}) to choose."
                ));
            }
            Ok(0)
        }
    }
}

/// The unit that `key` or a file's `header` states.
pub fn length_unit(document: &Document, key: &str, header: Option<LengthUnit>) -> Result<LengthUnit> {
    let stated = document.text(key)?.map(LengthUnit::parse).transpose();
    match (stated.map_err(|fault| document.locate(key, fault))?, header) {
        (Some(stated), Some(header)) if stated != header => Err(document.error(
            key,
            format!("the case says {}, but the image's header says {}", stated.symbol, header.symbol),
            "remove the key, or correct the header",
        )),
        (Some(unit), _) | (_, Some(unit)) => Ok(unit),
        (None, None) => Err(document.error(
            key,
            "missing, and no file states the unit of its positions",
            format!(
                "under [{}], add length_unit = \"mm\" (or \"m\", \"cm\", \"um\")",
                key.trim_end_matches(".length_unit")
            ),
        )),
    }
}

/// The size in m/s of the unit of stored velocities, which no supported format records.
pub fn velocity_unit(document: &Document) -> Result<Option<f64>> {
    const KEY: &str = "scan.velocity_unit";
    let unit = document.text(KEY)?.map(|text| Dimension::Velocity.unit(text)).transpose();
    let unit = unit.map_err(|fault| document.locate(KEY, fault))?;
    match ["scan.velocity", "scan.points", "scan.noise_map"].into_iter().find(|key| document.has(key)) {
        Some(image) if unit.is_none() => Err(document.error(
            KEY,
            format!("missing, and {image} does not state the unit of its values"),
            "under [scan], add velocity_unit = \"m/s\" (or \"cm/s\", \"mm/s\", \"um/s\")",
        )),
        _ => Ok(unit),
    }
}

/// The VENC in m/s and the range of a phase image, judged from all its frames before any masking.
pub fn phase_encoding(document: &Document, image: &Image) -> Result<(f64, PhaseRange)> {
    let venc = document.quantity("scan.venc", Dimension::Velocity)?.ok_or_else(|| {
        document.error(
            "scan.venc",
            "missing, and phase cannot be turned into velocity without it",
            "under [scan], add the scan's encoding velocity, as in venc = \"100 cm/s\"",
        )
    })?;
    let range = match document.numbers(PHASE_RANGE)?.as_deref() {
        None => PhaseRange::judge(&image.values).map_err(|fault| document.locate("scan.phase", fault)),
        Some(&[low, high]) => {
            PhaseRange::stated([low, high], &image.values).map_err(|fault| document.locate(PHASE_RANGE, fault))
        }
        Some(_) => {
            Err(document.error(PHASE_RANGE, "this is not a pair", "give [low, high], the stored values for −π and +π"))
        }
    };
    Ok((venc, range?))
}
