//! The JSON file that converters write beside a NIfTI image.

use super::dicom::venc_in_name;
use super::read_bytes;
use crate::error::{Error, Result};
use crate::scan::Header;
use crate::scan::units::{Dimension, parse_quantity};
use serde_json::{Map, Value};
use std::path::Path;

/// Without regard to case. The last is DICOM's keyword.
const VENC_KEYS: [&str; 4] = ["venc", "velocityencoding", "velocity_encoding", "velocityencodingmaximumvalue"];

/// `header`, with what the sidecar of `image` adds to it.
pub fn completed(image: &Path, mut header: Header) -> Result<Header> {
    let is_packed = image.extension().is_some_and(|extension| extension.eq_ignore_ascii_case("gz"));
    let path = if is_packed { image.with_extension("") } else { image.to_path_buf() }.with_extension("json");
    if !path.is_file() {
        return Ok(header);
    }
    let fields: Map<String, Value> =
        serde_json::from_slice(&crate::text::to_utf8(&read_bytes(&path)?)).map_err(|error| {
            let problem = format!("line {} is not part of a JSON object", error.line());
            Error::input(&path, "", problem, "mend the sidecar, or remove it")
        })?;
    let text = |key: &str| fields.get(key).and_then(Value::as_str);
    header.venc = text("SequenceName").and_then(venc_in_name).map(|found| found.0);
    if let Some((key, value)) = fields.iter().find(|entry| VENC_KEYS.contains(&entry.0.to_lowercase().as_str())) {
        let venc = match value {
            Value::String(text) => {
                parse_quantity(text, &[Dimension::Velocity]).map_err(|fault| fault.at(&path, key))?.0
            }
            _ => {
                0.01 * value
                    .as_f64()
                    .ok_or_else(|| Error::input(&path, key, "this is not a number", "give it as in \"100 cm/s\""))?
            }
        };
        // Scans without flow carry a zero.
        header.venc = Some(venc.abs()).filter(|venc| venc.is_normal());
        header.notes.extend(
            header
                .venc
                .and(value.as_f64())
                .map(|number| format!("the sidecar's VENC, {number}, has no unit and is read as cm/s")),
        );
    }
    match text("Units") {
        Some("rad") => header.phase_range = Some([-std::f64::consts::PI, std::f64::consts::PI]),
        Some(unit) if Dimension::Velocity.unit(unit).is_ok() => header.velocity_unit = Some(unit.into()),
        _ => {}
    }
    Ok(header)
}
