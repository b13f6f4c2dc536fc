//! DICOM files and folders: classic, with a file for each picture, or enhanced multi-frame.

mod attributes;
mod encoding;
mod pixels;
mod stacking;

use super::scalar::{damaged, value_count};
use super::{Entry, Pick, Stored, guarded};
use crate::error::{Error, Fault, Result};
use crate::scan::units::LengthUnit;
use crate::scan::{Array, Header, Image};
use attributes::Attributes;
use dicom_dictionary_std::tags;
use dicom_object::{DefaultDicomObject, OpenFileOptions};
pub use encoding::venc_in_name;
use encoding::{Encoding, Scaling};
use stacking::Placement;
use std::io::Read;
use std::path::{Path, PathBuf};

/// How deep a folder is searched.
const DEEPEST: usize = 5;

/// One two-dimensional picture: a classic file, or a frame of an enhanced one.
struct Picture {
    file: PathBuf,
    frame: usize,
    scaling: Scaling,
    placement: Option<Placement>,
}

/// The pictures of one series that hold the same quantity.
struct Series {
    /// Its UID, which only tells it from the others.
    identity: String,
    number: i64,
    encoding: Encoding,
    /// Columns and rows.
    size: [usize; 2],
    pictures: Vec<Picture>,
}

pub fn is_dicom(path: &Path) -> bool {
    let mut start = [0; 132];
    std::fs::File::open(path).and_then(|mut file| file.read_exact(&mut start)).is_ok() && start.ends_with(b"DICM")
}

fn files(path: &Path, depth: usize, found: &mut Vec<PathBuf>) -> Result<()> {
    if !path.is_dir() {
        found.extend(is_dicom(path).then(|| path.to_path_buf()));
    } else if depth <= DEEPEST {
        let listed = std::fs::read_dir(path).and_then(|entries| entries.map(|entry| Ok(entry?.path())).collect());
        let mut inside: Vec<PathBuf> =
            listed.map_err(|error| Error::input(path, "", format!("cannot be read: {error}"), "check the path"))?;
        inside.sort();
        inside.iter().try_for_each(|path| files(path, depth + 1, found))?;
    }
    Ok(())
}

fn open(path: &Path, with_pixels: bool) -> std::result::Result<DefaultDicomObject, Fault> {
    let options =
        if with_pixels { OpenFileOptions::new() } else { OpenFileOptions::new().read_until(tags::FLOAT_PIXEL_DATA) };
    // The parser's own message may quote a header's text.
    guarded(|| options.open_file(path).map_err(|_| damaged("it cannot be read as DICOM")))
}

/// Adds the pictures of a file to their series. A file without any, such as a DICOMDIR, adds nothing.
fn sort_in(file: &Path, all: &mut Vec<Series>) -> std::result::Result<(), Fault> {
    let object = open(file, false)?;
    let whole = Attributes::of(&object, 0);
    let Some((columns, rows)) = whole.count(tags::COLUMNS).zip(whole.count(tags::ROWS)) else { return Ok(()) };
    let (size, frames) = ([columns, rows], whole.count(tags::NUMBER_OF_FRAMES).unwrap_or(1));
    value_count(&[columns.max(64), rows.max(64), frames])?;
    let identity = whole.text(tags::SERIES_INSTANCE_UID).unwrap_or_default();
    let number = whole.number(tags::SERIES_NUMBER).unwrap_or(0.0) as i64;
    for frame in 0..frames {
        let attributes = Attributes::of(&object, frame);
        let placement = Placement::read(&attributes);
        let encoding = Encoding::read(&attributes, placement.as_ref());
        let picture =
            Picture { file: file.to_path_buf(), frame, scaling: Scaling::read(&attributes, &encoding), placement };
        let same = |series: &&mut Series| {
            (&series.identity, series.number, &series.encoding, series.size) == (&identity, number, &encoding, size)
        };
        match all.iter_mut().find(same) {
            Some(series) => series.pictures.push(picture),
            None => all.push(Series { identity: identity.clone(), number, encoding, size, pictures: vec![picture] }),
        }
    }
    Ok(())
}

/// Series are named by their numbers, since a description is free text and may name the patient.
fn entries(all: &[Series]) -> Vec<Entry> {
    let entry = |(place, series): (usize, &Series)| {
        let Series { number, encoding, size: [columns, rows], pictures, .. } = series;
        let namesakes = |some: &[Series]| some.iter().filter(|other| other.number == *number).count();
        let name =
            if namesakes(all) > 1 { format!("{number}-{}", namesakes(&all[..=place])) } else { number.to_string() };
        let details = format!("({}{} pictures of {columns} × {rows})", encoding.describe(), pictures.len());
        Entry { name, kind: encoding.kind, details }
    };
    all.iter().enumerate().map(entry).collect()
}

impl Series {
    /// The rescaled values of the pictures, one after another in `order`.
    fn values(&self, order: &[usize]) -> Result<Vec<f64>> {
        let (length, mut pictures) = (self.size[0] * self.size[1], Vec::new());
        for own in self.pictures.chunk_by(|a, b| a.file == b.file) {
            let stored = open(&own[0].file, true).and_then(|object| guarded(|| pixels::stored_values(&object)));
            let stored = stored.map_err(|fault| fault.at(&own[0].file, "PixelData"))?;
            for Picture { frame, scaling, .. } in own {
                pictures.push(
                    stored[frame * length..][..length].iter().map(|&value| scaling.apply(value)).collect::<Vec<_>>(),
                );
            }
        }
        Ok(order.iter().flat_map(|&picture| std::mem::take(&mut pictures[picture])).collect())
    }

    fn header(&self, name: String) -> Header {
        let first = &self.pictures[0].scaling;
        let agree = |same: &dyn Fn(&Scaling) -> bool| self.pictures.iter().all(|picture| same(&picture.scaling));
        Header {
            name,
            length_unit: Some(LengthUnit::MILLIMETRE),
            velocity_unit: first.unit.filter(|_| agree(&|other| other.unit == first.unit)).map(String::from),
            phase_range: first.phase_range.filter(|_| agree(&|other| other.phase_range == first.phase_range)),
            venc: self.encoding.venc,
            direction: self.encoding.direction,
            timed: true,
            ..Header::default()
        }
    }
}

pub fn read(path: &Path, pick: Pick) -> Result<Stored> {
    let (mut found, mut all) = (Vec::new(), Vec::new());
    files(path, 0, &mut found)?;
    found.iter().try_for_each(|file| sort_in(file, &mut all).map_err(|fault| fault.at(file, "")))?;
    if all.is_empty() {
        return Err(Error::input(
            path,
            "",
            "no DICOM image is there",
            "give a folder of DICOM files, or an image file",
        ));
    }
    all.sort_by_key(|series| series.number);
    let mut entries = entries(&all);
    let number = pick(&entries).map_err(|fault| fault.at(path, ""))?;
    let (series, name) = (&all[number], entries.swap_remove(number).name);
    let ([columns, rows], count) = (series.size, series.pictures.len());
    let located = |fault: Fault| fault.at(path, &format!("series {name}"));
    value_count(&[columns, rows, count]).map_err(located)?;
    let header = series.header(name.clone());
    if series.pictures.iter().any(|picture| picture.scaling.unit != series.pictures[0].scaling.unit) {
        return Err(located(Fault::new("its pictures are in different units", "export the series again")));
    }
    let Some(placements) = series.pictures.iter().map(|picture| picture.placement.as_ref()).collect::<Option<Vec<_>>>()
    else {
        let (shape, values) = (vec![count, rows, columns], series.values(&Vec::from_iter(0..count))?);
        return Ok(Stored::Array(Array { shape, values, header, ..Array::default() }));
    };
    let stack = stacking::stack(series.size, &placements).map_err(located)?;
    let (values, header) = (series.values(&stack.order)?, Header { frame_interval: stack.frame_interval, ..header });
    Ok(Stored::Image(Image { frames: count / stack.grid.dims[2], ..Image::still(stack.grid, 1, values, header) }))
}
