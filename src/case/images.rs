//! Loading the scan, and the images that must share its grid.

use std::collections::BTreeMap;
use std::path::PathBuf;

use super::document::Document;
use super::{Model, measurement, scattered};
use crate::error::Result;
use crate::scan::{Grid, Image, Scan, read_image};

/// How the images were read, which the loaded values no longer show.
#[derive(Clone, Debug, Default)]
pub struct Sources {
    /// Each file as the case names it, by its dotted key.
    pub files: BTreeMap<&'static str, String>,
    /// The zero-based frame that was taken.
    pub frame: usize,
    /// The size in m/s of `scan.velocity_unit`.
    pub velocity_unit: Option<f64>,
    /// The stored phase values that were taken for −π and +π.
    pub phase_range: Option<[f64; 2]>,
}

/// The scan while the other images of its case are read against it.
pub struct Images<'a> {
    document: &'a Document,
    /// The file and array name of the measurement.
    measured: (PathBuf, String),
    frames: usize,
    pub scan: Scan,
    pub sources: Sources,
    pub warnings: Vec<String>,
}

impl<'a> Images<'a> {
    /// Reads the velocity or phase.
    pub fn read(document: &'a Document, model: Model) -> Result<Self> {
        if let Some(file) = document.text(scattered::KEY)? {
            let (scan, velocity_unit, warnings) = scattered::read(document, model, file)?;
            let sources =
                Sources { files: BTreeMap::from([(scattered::KEY, file.into())]), velocity_unit, ..Sources::default() };
            return Ok(Self { document, measured: Default::default(), frames: 1, scan, sources, warnings });
        }
        document.refuse(["scan.voxel".into()], "an image has voxels of its own")?;
        let (key, file) = measurement::source(document)?;
        let path = document.resolve(file);
        let mut image =
            read_image(&path, &[key.trim_start_matches("scan.")]).map_err(|error| document.blame(key, error))?;
        measurement::check_shape(document, model, image.grid.dims)?;
        let mut warnings = Vec::new();
        let frame = measurement::frame(document, model, &mut image, &mut warnings)?;
        let unit = measurement::length_unit(document, "scan.length_unit", image.length_unit)?;
        let velocity_unit = measurement::velocity_unit(document)?;

        let components = model.components();
        let (velocity, encoding) = match velocity_unit {
            Some(size) if key == "scan.velocity" => (image.velocity(frame, components, |value| value * size), None),
            _ => {
                let (venc, range) = measurement::phase_encoding(document, &image)?;
                let convert = |value| venc * range.fraction(value);
                (image.velocity(frame, components, convert), Some((venc, range)))
            }
        };
        let images = Self {
            document,
            measured: (path, image.name),
            frames: image.frames,
            scan: Scan {
                grid: image.grid,
                metres_per_unit: unit.metres,
                length_unit: unit.symbol.to_string(),
                components,
                velocity: velocity.map_err(|fault| document.locate(key, fault))?,
                magnitude: None,
                venc: encoding.map(|(venc, _)| venc),
                points: None,
            },
            sources: Sources {
                files: BTreeMap::from([(key, file.to_string())]),
                frame,
                velocity_unit,
                phase_range: encoding.map(|(_, range)| range.0),
            },
            warnings,
        };
        images.require_data(key)?;
        Ok(images)
    }

    pub fn read_magnitude(&mut self) -> Result<()> {
        self.scan.magnitude = self.optional_values("scan.magnitude")?;
        Ok(())
    }

    pub fn apply_mask(&mut self) -> Result<()> {
        const KEY: &str = "scan.mask";
        match self.optional_values(KEY)? {
            Some(mask) => self.discard(KEY, |voxel| mask[voxel] == 0.0 || mask[voxel].is_nan()),
            None => Ok(()),
        }
    }

    /// The noise in m/s. Call it after masking: a map may well be zero where there are no data.
    pub fn read_noise_map(&mut self) -> Result<Option<Vec<f64>>> {
        const KEY: &str = "scan.noise_map";
        let Some((mut map, unit)) = self.optional_values(KEY)?.zip(self.sources.velocity_unit) else {
            return Ok(None);
        };
        let [width, height, _] = self.scan.grid.dims;
        for (voxel, noise) in map.iter_mut().enumerate() {
            if self.scan.velocity[voxel][0].is_nan() {
                *noise = f64::NAN;
            } else if *noise <= 0.0 {
                let index = [voxel % width, voxel / width % height, voxel / (width * height)];
                let problem = format!("the noise at voxel {index:?} is {noise}");
                return Err(self.document.error(KEY, problem, "make it positive, or NaN where there are no data"));
            }
            *noise *= unit;
        }
        self.discard(KEY, |voxel| map[voxel].is_nan())?;
        Ok(Some(map))
    }

    /// The scan's frame of a scalar image on the scan's grid. A single frame serves for all.
    pub fn companion(&mut self, key: &'static str, file: &str, wanted: &[&str]) -> Result<Image> {
        let path = self.document.resolve(file);
        let mut image = read_image(&path, wanted).map_err(|error| self.document.blame(key, error))?;
        let refuse = |problem: String, remedy: &str| Err(self.document.error(key, format!("{file} {problem}"), remedy));
        if (&path, &image.name) == (&self.measured.0, &self.measured.1) {
            return refuse("holds only the measured flow".into(), "name another file, or remove the key");
        }
        if image.components != 1 {
            return refuse(format!("has {} components", image.components), "give an image with one value per voxel");
        }
        if let Some(unit) = image.length_unit.filter(|unit| unit.symbol != self.scan.length_unit) {
            let problem = format!("is in {}, but the scan is in {}", unit.symbol, self.scan.length_unit);
            return refuse(problem, "save both in the same unit");
        }
        if !self.scan.grid.coincides_with(&image.grid) {
            let problem = format!("has {}, but the scan has {}", describe(&image.grid), describe(&self.scan.grid));
            return refuse(problem, "resample it onto the scan's grid");
        }
        if image.frames > 1 {
            if image.frames != self.frames {
                let problem = format!("has {} frames, but the scan has {}", image.frames, self.frames);
                return refuse(problem, "give it one frame, or as many as the scan");
            }
            image.values = image.frame(self.sources.frame).to_vec();
            image.frames = 1;
        }
        self.sources.files.insert(key, file.to_string());
        Ok(image)
    }

    /// The values of the image that a `scan` key names, with infinities turned into NaN.
    fn optional_values(&mut self, key: &'static str) -> Result<Option<Vec<f64>>> {
        let Some(file) = self.document.text(key)? else {
            return Ok(None);
        };
        let mut values = self.companion(key, file, &[key.trim_start_matches("scan.")])?.values;
        values.iter_mut().filter(|value| value.is_infinite()).for_each(|value| *value = f64::NAN);
        if values.iter().all(|value| value.is_nan()) {
            return Err(self.document.error(
                key,
                format!("{file} has no finite value"),
                "export it again, or remove the key",
            ));
        }
        Ok(Some(values))
    }

    fn discard(&mut self, key: &str, is_discarded: impl Fn(usize) -> bool) -> Result<()> {
        for (voxel, velocity) in self.scan.velocity.iter_mut().enumerate() {
            if is_discarded(voxel) {
                velocity[..self.scan.components].fill(f64::NAN);
            }
        }
        self.require_data(key)
    }

    fn require_data(&self, key: &str) -> Result<()> {
        if self.scan.velocity.iter().all(|velocity| velocity[0].is_nan()) {
            return Err(self.document.error(
                key,
                "this image leaves no voxel with data",
                "check that it is the right file",
            ));
        }
        Ok(())
    }
}

fn describe(Grid { dims, spacing, origin, direction }: &Grid) -> String {
    let rounded = |vector: &[f64; 3]| vector.map(|value| value as f32);
    format!(
        "{dims:?} voxels of size {:?} from {:?} along {:?}",
        rounded(spacing),
        rounded(origin),
        direction.each_ref().map(rounded)
    )
}
