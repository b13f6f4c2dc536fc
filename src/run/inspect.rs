//! What was read of a file or a case, before anything is solved.

use crate::case::Case;
use crate::error::{Error, Result};
use crate::results::{ANGIOGRAM_FILE, OutputFolder, angiogram};
use crate::scan::formats::Entry;
use crate::scan::{Grid, Header, Source, Stored};
use serde::Serialize;
use serde_json::{Value, json};
use std::fmt;
use std::fmt::Display;
use std::path::Path;

/// A description for people to read. It serialises to the same facts as JSON.
#[derive(Clone, Debug, Serialize)]
pub struct Inspection(Value);

fn grid(Grid { dims, spacing, origin, direction }: &Grid) -> Value {
    json!({ "voxels": dims, "spacing": spacing, "origin": origin, "axes": direction })
}

fn statistics(values: impl Iterator<Item = f64>) -> Value {
    let (mut range, mut sum, mut missing) = (None::<[f64; 2]>, 0.0, 0_usize);
    for value in values {
        if value.is_finite() {
            (range, sum) = (Some(range.map_or([value; 2], |[min, max]| [min.min(value), max.max(value)])), sum + value);
        } else {
            missing += 1;
        }
    }
    json!({ "min": range.map(|own| own[0]), "max": range.map(|own| own[1]), "sum": sum, "missing": missing })
}

fn array(entry: &Entry, stored: &Stored) -> Value {
    let (mut facts, real, imaginary) = match stored {
        Stored::Image(image) => (
            json!({ "grid": grid(&image.grid), "components": image.components, "frames": image.frames }),
            &image.values,
            &image.imaginary,
        ),
        Stored::Array(array) => (
            json!({ "shape": array.shape, "axes": array.axes, "spacing": array.spacing }),
            &array.values,
            &array.imaginary,
        ),
    };
    if imaginary.is_empty() {
        facts["values"] = statistics(real.iter().copied());
    } else {
        facts["modulus"] = statistics(real.iter().zip(imaginary).map(|(real, imaginary)| real.hypot(*imaginary)));
    }
    let Header { length_unit, space, velocity_unit, timing, venc, phase_range, direction, pixel, dt, notes, .. } =
        stored.header();
    let header = json!({
        "name": entry.name, "kind": entry.kind, "length_unit": length_unit.map(|unit| unit.symbol), "velocity_unit": velocity_unit,
        "space": space.map(|space| space.name()), "heartbeat": timing.heartbeat, "trigger_times": timing.triggers,
        "frame_interval": timing.interval, "venc": venc, "phase_range": phase_range, "pixel": pixel, "dt": dt,
        "direction": direction.map(|own| own.along), "warnings": notes,
    });
    header.as_object().into_iter().flatten().for_each(|(key, value)| facts[key] = value.clone());
    facts
}

impl Case {
    /// What was read, and what the scan shows at first sight.
    pub fn inspection(&self) -> Inspection {
        let scan = &self.scan;
        let component = |c: usize| statistics(scan.velocity.iter().map(|velocity| velocity[c]));
        let (survey, failure) =
            self.survey().map_or_else(|error| (None, Some(error.to_string())), |survey| (Some(survey), None));
        let warnings = self.warnings.iter().chain(survey.iter().flat_map(|survey| &survey.warnings)).chain(&failure);
        Inspection(json!({
            "model": self.model, "grid": grid(&scan.grid), "length_unit": scan.length_unit, "frame": self.sources.frame,
        "cycle": self.cine.as_ref().map(|cine| json!({ "frames": cine.scans.len(), "period": cine.period })),
            "velocity": (0..scan.components).map(component).collect::<Vec<_>>(),
            "magnitude": scan.magnitude.as_ref().map(|magnitude| statistics(magnitude.iter().copied())),
            "venc": scan.venc.map(|venc| venc[..scan.components].to_vec()),
            "fluid": self.fluid.summary().to_string(),
            "corrections": self.corrections, "flow": survey, "warnings": warnings.collect::<Vec<_>>(),
        }))
    }
}

fn is_case_file(path: &Path) -> bool {
    path.extension().is_some_and(|extension| extension.eq_ignore_ascii_case("toml"))
}

impl Inspection {
    /// Describes a case file, and writes `angiogram.svg` into `dir`: its vessels with coordinates, and the points that it names.
    pub fn with_angiogram(path: &Path, dir: &Path, overwrite: bool) -> Result<Self> {
        if !is_case_file(path) {
            return Err(Error::input(
                path,
                "--out",
                "an angiogram needs a case file",
                "write one with `lumenfit init`",
            ));
        }
        let (folder, case) = (OutputFolder::prepare(dir, &[ANGIOGRAM_FILE], overwrite)?, Case::load(path, &[])?);
        let seeds = case.seeds.iter().enumerate().map(|(number, &point)| (format!("vessel.{number}"), point));
        let ports = case.interior_ports.iter().map(|port| (port.key.clone(), port.point));
        let marks =
            Vec::from_iter(seeds.chain(ports).chain(case.planes.iter().map(|plane| (plane.name.clone(), plane.point))));
        let frames = case.cine.as_ref().map_or(std::slice::from_ref(&case.scan), |cine| &cine.scans);
        folder.write_all(&[(ANGIOGRAM_FILE.into(), angiogram(frames, &marks)?)])?;
        Ok(case.inspection())
    }

    /// Describes a case file, which ends in `.toml`; or each array in an image file or a DICOM folder.
    pub fn of(path: &Path) -> Result<Self> {
        if is_case_file(path) {
            return Ok(Case::load(path, &[])?.inspection());
        }
        let source = Source::open(path)?;
        let entries = source.entries()?;
        let described = |(number, entry): (usize, &Entry)| match source.array(number) {
            Ok(stored) => Ok(array(entry, &stored)),
            // One odd series must not hide the others.
            Err(error) if entries.len() > 1 => Ok(json!({ "name": entry.name, "error": error.to_string() })),
            Err(error) => Err(error),
        };
        Ok(Self(json!({ "arrays": entries.iter().enumerate().map(described).collect::<Result<Vec<_>>>()? })))
    }
}

fn inline(value: &Value) -> String {
    match value {
        Value::Number(number) if number.is_f64() => format!("{:?}", number.as_f64().unwrap_or(0.0) as f32 + 0.0),
        Value::String(text) => text.replace(char::is_control, " "),
        Value::Array(entries) => format!("[{}]", entries.iter().map(inline).collect::<Vec<_>>().join(", ")),
        other => other.to_string(),
    }
}

fn outline(out: &mut fmt::Formatter, value: &Value, depth: usize) -> fmt::Result {
    let is_empty = |value: &Value| value.is_null() || *value == json!("") || *value == json!([]);
    for (key, value) in value.as_object().into_iter().flatten().filter(|entry| !is_empty(entry.1)) {
        let (indent, key) = ("  ".repeat(depth), key.replace('_', " "));
        match value {
            Value::Object(_) => writeln!(out, "{indent}{key}:").and_then(|()| outline(out, value, depth + 1)),
            Value::Array(entries) if entries[0].is_object() => {
                entries.iter().enumerate().try_for_each(|(number, entry)| {
                    writeln!(out, "{indent}{} {number}:", key.trim_end_matches('s'))
                        .and_then(|()| outline(out, entry, depth + 1))
                })
            }
            Value::Array(entries) if entries[0].is_string() => entries
                .iter()
                .try_for_each(|entry| writeln!(out, "{indent}{}: {}", key.trim_end_matches('s'), inline(entry))),
            _ => writeln!(out, "{indent}{key}: {}", inline(value)),
        }?;
    }
    Ok(())
}

impl Display for Inspection {
    fn fmt(&self, out: &mut fmt::Formatter) -> fmt::Result {
        outline(out, &self.0, 0)?;
        let flow = &self.0["flow"];
        let [Some(diameter), Some(speed), Some(reynolds)] =
            ["diameter", "peak_speed", "reynolds"].map(|key| flow[key].as_f64())
        else {
            return Ok(());
        };
        writeln!(
            out,
            "At first sight, the flow is {:.2} mm across, with a peak speed of {speed:.4} m/s and a Reynolds number of {reynolds:.0}.",
            1e3 * diameter
        )
    }
}
