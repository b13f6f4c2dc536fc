//! The units of a scan's positions and values, from the case and from the files' headers.

use super::document::Document;
use crate::error::Result;
use crate::scan::phase::PhaseRange;
use crate::scan::units::{Dimension, LengthUnit, is_pixel};
use crate::scan::{Header, Image};

const PHASE_RANGE: &str = "scan.phase_range";
const VELOCITY_UNIT: &str = "scan.velocity_unit";
const VENC: &str = "scan.venc";

fn agreed(
    document: &Document,
    key: &str,
    stated: Option<LengthUnit>,
    header: Option<LengthUnit>,
) -> Result<LengthUnit> {
    match (stated, header) {
        (Some(stated), Some(header)) if stated.symbol != header.symbol => Err(document.error(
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

/// The unit that `key` or a file's `header` states.
pub fn length_unit(document: &Document, key: &str, header: Option<LengthUnit>) -> Result<LengthUnit> {
    let stated = document.text(key)?.map(LengthUnit::parse).transpose();
    agreed(document, key, stated.map_err(|fault| document.locate(key, fault))?, header)
}

/// In m.
fn pixel(document: &Document, header: &Header) -> Result<f64> {
    document.quantity("scan.pixel", Dimension::Length)?.or(header.pixel).ok_or_else(|| {
        document.error(
            "scan.pixel",
            "missing, and the scan is in pixels",
            "under [scan], add the size of one in the flow, as in pixel = \"20 um\"",
        )
    })
}

/// The same as [`length_unit`] for a scan, which may be in a camera's pixels.
pub fn scan_length_unit(document: &Document, header: &Header) -> Result<LengthUnit> {
    const KEY: &str = "scan.length_unit";
    let stated = document.text(KEY)?.map(LengthUnit::parse_or_pixel).transpose();
    let unit = agreed(document, KEY, stated.map_err(|fault| document.locate(KEY, fault))?, header.length_unit)?;
    Ok(if is_pixel(unit.symbol) { LengthUnit { metres: pixel(document, header)?, ..unit } } else { unit })
}

/// The size in m/s of a velocity's unit, which may be pixels per second or per frame.
fn velocity_size(document: &Document, header: &Header, symbol: &str) -> Result<f64> {
    match symbol.split_once('/').unwrap_or((symbol, "frame")) {
        (length, "s") if is_pixel(length) => pixel(document, header),
        (length, "frame" | "dt") if is_pixel(length) => {
            let (pixel, dt) = (pixel(document, header)?, document.quantity("scan.dt", Dimension::Time)?.or(header.dt));
            let remedy = "under [scan], add the time between the two pictures, as in dt = \"2 ms\"";
            Ok(pixel
                / dt.ok_or_else(|| {
                    document.error("scan.dt", "missing, and the velocities are in pixels per frame", remedy)
                })?)
        }
        _ => Dimension::Velocity.unit(symbol).map_err(|fault| document.locate(VELOCITY_UNIT, fault)),
    }
}

/// The size in m/s of the unit of the velocities in the file of `key`.
pub fn velocity_unit(document: &Document, key: &str, header: &Header) -> Result<f64> {
    let stated = document.text(VELOCITY_UNIT)?.map(|symbol| velocity_size(document, header, symbol)).transpose()?;
    match (stated, header.velocity_unit.as_deref().map(|symbol| (symbol, velocity_size(document, header, symbol)))) {
        (Some(stated), Some((symbol, Ok(own)))) if (stated / own - 1.0).abs() > 1e-9 => Err(document.error(
            VELOCITY_UNIT,
            format!("the header of {key} says {symbol}"),
            "remove the key, or correct the header",
        )),
        (Some(stated), _) => Ok(stated),
        (None, Some((_, own))) => own,
        (None, None) => Err(document.error(
            VELOCITY_UNIT,
            format!("missing, and {key} does not state the unit of its values"),
            "under [scan], add velocity_unit = \"m/s\" (or \"cm/s\", \"mm/s\", \"um/s\", \"px/frame\")",
        )),
    }
}

/// The case's VENC in m/s for each of `count` stored components.
pub fn stated_vencs(document: &Document, count: usize) -> Result<Option<Vec<f64>>> {
    let keys = if document.list_length(VENC).is_some() {
        document.exactly(VENC, count)?
    } else {
        Some(vec![VENC.into(); count])
    };
    keys.unwrap_or_default().iter().map(|key| document.quantity(key, Dimension::Velocity)).collect()
}

/// How one image's values were turned into velocities.
pub struct Conversion {
    /// For each of its components, in m/s.
    pub vencs: Option<Vec<f64>>,
    pub velocity_unit: Option<f64>,
    pub phase_range: Option<[f64; 2]>,
}

/// Judged from all of the image, before any cropping or masking.
fn phase_range(document: &Document, image: &Image, venc: f64) -> Result<PhaseRange> {
    let located = |key: &'static str| move |fault| document.locate(key, fault);
    match (document.numbers(PHASE_RANGE)?.as_deref(), image.header.phase_range) {
        (Some(&[low, high]), _) => PhaseRange::stated([low, high], &image.values).map_err(located(PHASE_RANGE)),
        (Some(_), _) => {
            Err(document.error(PHASE_RANGE, "this is not a pair", "give [low, high], the stored values for −π and +π"))
        }
        (None, Some(own)) => PhaseRange::stated(own, &image.values).map_err(located("scan.phase")),
        (None, None) => PhaseRange::judge(&image.values, venc).map_err(located("scan.phase")),
    }
}

/// Turns the values of the image of `key` into m/s. `stated` are the case's VENCs for its components.
pub fn convert(document: &Document, key: &str, image: &mut Image, stated: Option<&[f64]>) -> Result<Conversion> {
    let Header { venc, phase_range: own_range, .. } = image.header;
    let vencs = stated.map(<[f64]>::to_vec).or(venc.map(|venc| vec![venc; image.components]));
    if let Some((own, stated)) = venc.zip(stated).filter(|(own, stated)| (stated[0] / own - 1.0).abs() > 1e-3) {
        image
            .header
            .notes
            .push(format!("the header gives a VENC of {own} m/s, and the case's {} m/s is used", stated[0]));
    }
    let in_units = image.header.velocity_unit.is_some() && !document.has(PHASE_RANGE);
    if key == "scan.velocity" && !in_units && venc.and(own_range).is_some() {
        return Err(document.error(key, "the header says that this is a phase image", "name it with scan.phase"));
    }
    if key == "scan.velocity" || in_units {
        let unit = velocity_unit(document, key, &image.header)?;
        image.values.iter_mut().for_each(|value| *value *= unit);
        let vencs = vencs.or(own_range.map(|range| vec![range[1] * unit; image.components]));
        return Ok(Conversion { vencs, velocity_unit: Some(unit), phase_range: None });
    }
    let vencs = vencs.ok_or_else(|| {
        let remedy = "under [scan], add the scan's encoding velocity, as in venc = \"100 cm/s\"";
        document.error(VENC, "missing, and phase cannot be turned into velocity without it", remedy)
    })?;
    let range = phase_range(document, image, vencs[0])?;
    image.values.iter_mut().zip(vencs.iter().cycle()).for_each(|(value, venc)| *value = venc * range.fraction(*value));
    Ok(Conversion { vencs: Some(vencs), velocity_unit: None, phase_range: Some(range.0) })
}
