//! Philips' PAR/REC pairs, versions 4 to 4.2. The PAR file is text, with a row for each picture of the REC file.

use super::encoding::{COMPLEX_DIFFERENCE, Encoding, MAGNITUDE, PHASE, Scaling};
use super::stacking::Placement;
use super::{Catalogue, Picture, SeriesKey, SliceAxes};
use crate::error::{Fault, Result};
use crate::linear::Vec3;
use crate::scan::formats::scalar::{Scalar, damaged, value_count};
use crate::scan::formats::{read_bytes, sibling};
use crate::scan::{Basis, Direction};
use crate::text::to_utf8;
use nalgebra::Rotation3;
use std::path::Path;

/// The columns that all these versions have.
const COLUMNS: usize = 41;
/// The scanning sequence of the pictures that are made from the difference of two acquisitions.
const PHASE_CONTRAST: f64 = 4.0;
/// Those that Philips fills of a pixel's sixteen.
const BITS_STORED: f64 = 12.0;

/// What the PAR file says of one picture. Lengths are in mm.
struct Row {
    slice: f64,
    echo: f64,
    dynamic: f64,
    cardiac_phase: f64,
    /// 0 for a modulus, 1 and 2 for the real and the imaginary part, and 3 for a phase.
    image_type: f64,
    sequence: f64,
    /// Its place in the REC file.
    index: usize,
    bits: usize,
    size: [usize; 2],
    intercept: f64,
    slope: f64,
    thickness: f64,
    gap: f64,
    /// 1 if it is transverse, 2 if sagittal and 3 if coronal.
    orientation: f64,
    pixel: [f64; 2],
    /// In ms.
    trigger: f64,
    beats_per_minute: f64,
}

impl Row {
    fn read(line: &str) -> Option<Self> {
        let number = |word: &str| word.parse().ok().filter(|number: &f64| number.is_finite());
        let cells: Vec<f64> = line.split_whitespace().take(COLUMNS).map(number).collect::<Option<_>>()?;
        (cells.len() == COLUMNS).then(|| Self {
            slice: cells[0],
            echo: cells[1],
            dynamic: cells[2],
            cardiac_phase: cells[3],
            image_type: cells[4],
            sequence: cells[5],
            index: cells[6] as usize,
            bits: cells[7] as usize,
            size: [cells[9] as usize, cells[10] as usize],
            intercept: cells[11],
            slope: cells[12],
            thickness: cells[22],
            gap: cells[23],
            orientation: cells[25],
            pixel: [cells[28], cells[29]],
            trigger: cells[32],
            beats_per_minute: cells[36],
        })
    }
}

/// What the PAR file says of the whole scan. Vectors are in LPS.
struct General {
    number: i64,
    rotation: Rotation3<f64>,
    centre: Vec3,
    /// The number of the slice at that centre.
    middle_slice: f64,
    /// In cm/s.
    vencs: [f64; 3],
    has_cardiac_phases: bool,
    /// Whether some modulus is not that of the complex difference.
    has_anatomy: bool,
}

/// The numbers of the line `.  NAME … : 1 2 3`.
fn setting<const N: usize>(text: &str, name: &str) -> Option<[f64; N]> {
    let line =
        text.lines().filter_map(|line| line.strip_prefix('.')).find(|line| line.trim_start().starts_with(name))?;
    let numbers: Vec<f64> = line.rsplit_once(':')?.1.split_whitespace().map_while(|word| word.parse().ok()).collect();
    numbers.try_into().ok().filter(|numbers: &[f64; N]| numbers.iter().all(|number| number.is_finite()))
}

impl General {
    fn read(text: &str, rows: &[Row]) -> std::result::Result<Self, Fault> {
        let vector = |name: &str| {
            let [back, head, left] = setting(text, name).ok_or_else(|| damaged(format!("it has no line {name:?}")))?;
            Ok(Vec3::new(left, back, head))
        };
        let angles = vector("Angulation midslice")?.map(f64::to_radians);
        let slices = rows.iter().map(|row| row.slice);
        Ok(Self {
            number: setting(text, "Acquisition nr").map_or(0, |[number]| number as i64),
            rotation: (0..3)
                .map(|axis| Rotation3::new(Vec3::ith(axis, angles[axis])))
                .fold(Rotation3::identity(), |whole, turn| whole * turn),
            centre: vector("Off Centre midslice")?,
            middle_slice: (slices.clone().fold(f64::MAX, f64::min) + slices.fold(f64::MIN, f64::max)) / 2.0,
            vencs: setting(text, "Phase encoding velocity").unwrap_or_default(),
            has_cardiac_phases: rows.iter().any(|row| row.cardiac_phase != rows[0].cardiac_phase),
            has_anatomy: rows.iter().any(|row| row.image_type == 0.0 && row.sequence != PHASE_CONTRAST),
        })
    }

    fn placement(&self, row: &Row) -> std::result::Result<Placement, Fault> {
        let upright = match row.orientation {
            1.0 => [Vec3::x(), Vec3::y()],
            2.0 => [Vec3::y(), -Vec3::z()],
            3.0 => [Vec3::x(), -Vec3::z()],
            other => return Err(damaged(format!("{other} is no slice orientation"))),
        };
        let SliceAxes([across, down, normal]) = SliceAxes::new(self.rotation * upright[0], self.rotation * upright[1]);
        let steps = [across * row.pixel[0], down * row.pixel[1]];
        let centre = self.centre + normal * (row.slice - self.middle_slice) * (row.thickness + row.gap);
        Ok(Placement {
            position: (0..2).fold(centre, |position, a| position - steps[a] * (row.size[a] as f64 - 1.0) / 2.0),
            steps,
            thickness: Some(row.thickness).filter(|&thickness| thickness > 0.0),
            delay: self.has_cardiac_phases.then_some(row.trigger),
            index: if self.has_cardiac_phases { row.cardiac_phase } else { row.dynamic },
            heartbeat: (row.beats_per_minute > 0.0).then(|| 60.0 / row.beats_per_minute),
        })
    }

    fn encoding(&self, row: &Row) -> Encoding {
        let kind = match row.image_type {
            0.0 if row.sequence == PHASE_CONTRAST && self.has_anatomy => COMPLEX_DIFFERENCE,
            0.0 => MAGNITUDE,
            1.0 => "real",
            2.0 => "imaginary",
            3.0 => PHASE,
            _ => "",
        };
        Encoding { kind, ..Encoding::default() }
    }

    fn picture(&self, row: &Row, file: &Path) -> std::result::Result<(SeriesKey, Picture), Fault> {
        let (placement, mut encoding) = (self.placement(row)?, self.encoding(row));
        if encoding.kind == PHASE {
            let (venc, axis) = Encoding::of_philips(self.vencs);
            let direction = |axis: usize| Direction {
                along: (self.vencs[axis].signum() * placement.axes().named(axis)).into(),
                basis: Basis::CustomOrThrough,
                disputed: false,
            };
            (encoding.venc, encoding.direction) = (venc, axis.map(direction));
        }
        let scaling = Scaling::new(row.slope, row.intercept, BITS_STORED, &encoding);
        let repeat = if self.has_cardiac_phases { row.dynamic } else { 0.0 };
        let identity = format!("{:?}", [row.image_type, row.sequence, row.echo, repeat]);
        Ok((
            SeriesKey { identity, number: self.number, encoding, size: row.size },
            Picture { file: file.into(), frame: row.index, scaling, placement: Some(placement) },
        ))
    }
}

fn rows(text: &str) -> std::result::Result<Vec<Row>, Fault> {
    let lines = (1..).zip(text.lines().map(str::trim));
    let row = |(number, line): (usize, &str)| {
        let problem = format!("line {number} is not the {COLUMNS} or more numbers of a picture");
        Row::read(line).ok_or_else(|| Fault::new(problem, "export the scan again, as PAR/REC of version 4 or later"))
    };
    let rows: Vec<Row> = lines
        .filter(|(_, line)| !line.is_empty() && !line.starts_with(['#', '.', '\u{1a}']))
        .map(row)
        .collect::<std::result::Result<_, _>>()?;
    let first = rows.first().ok_or_else(|| damaged("it lists no picture"))?;
    if rows.iter().any(|row| (row.size, row.bits) != (first.size, first.bits)) || ![8, 16].contains(&first.bits) {
        return Err(Fault::new(
            "its pictures are not all of one size and of 8 or 16 bits",
            "export one scan at a time",
        ));
    }
    value_count(&[first.size[0], first.size[1], rows.len()])?;
    Ok(rows)
}

/// `path` is either file of the pair.
pub fn open(path: &Path) -> Result<Catalogue> {
    let (par, rec) = (sibling(path, "par")?, sibling(path, "rec")?);
    let (text, data) = (
        String::from_utf8_lossy(&to_utf8(&read_bytes(&par)?)).replace("\r\n", "\n").replace('\r', "\n"),
        read_bytes(&rec)?,
    );
    let rows = rows(&text).map_err(|fault| fault.at(&par, ""))?;
    let word = if rows[0].bits == 8 { Scalar::U8 } else { Scalar::U16 };
    let bytes = word.size() * rows[0].size[0] * rows[0].size[1];
    if data.len() != bytes * rows.len() || rows.iter().any(|row| row.index >= rows.len()) {
        let problem = format!(
            "it has {} bytes, and the {} pictures of the PAR file need {}",
            data.len(),
            rows.len(),
            bytes * rows.len()
        );
        return Err(damaged(problem).at(&rec, ""));
    }
    let pictures: std::result::Result<Vec<_>, Fault> =
        General::read(&text, &rows).and_then(|general| rows.iter().map(|row| general.picture(row, &rec)).collect());
    let read_frames = move |_: &Path, frames: &[usize], _: usize| {
        Ok(frames.iter().map(|frame| word.decode(&data[frame * bytes..][..bytes], false)).collect())
    };
    Ok(Catalogue::new(pictures.map_err(|fault| fault.at(&par, ""))?, Box::new(read_frames)))
}
