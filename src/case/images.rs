//! Loading the scan, and the images that must share its grid.

use std::collections::BTreeMap;

use super::document::Document;
use super::measurement::Measurement;
use super::placement::{Placed, Reference};
use super::{Model, cine, scan_units, scattered};
use crate::activity;
use crate::error::Result;
use crate::inverse::Cine;
use crate::scan::mask::Segmentation;
use crate::scan::{Background, Component, CorrectionSettings, Corrections, Header, Image, Scan, Space};

/// The arrays that a magnitude may be named. The last is 4DFlowNet's.
pub const MAGNITUDES: [&str; 3] = ["magnitude", "mag", "mag_u"];

/// How the images were read, which the loaded values no longer show.
#[derive(Clone, Debug, Default)]
pub struct Sources {
    /// The files of each dotted key, as the case names them.
    pub files: BTreeMap<&'static str, Vec<String>>,
    /// The zero-based frame that was taken.
    pub frame: usize,
    /// The first and the last voxel that were kept, along each axis.
    pub crop: Option<[[usize; 2]; 3]>,
    /// The size in m/s of `scan.velocity_unit`.
    pub velocity_unit: Option<f64>,
    /// The stored phase values that were taken for −π and +π.
    pub phase_range: Option<[f64; 2]>,
    /// Whether the scan is a table of vectors, as PIV gives them.
    pub is_table: bool,
}

/// The scan while the other images of its case are read against it.
pub struct Images<'a> {
    document: &'a Document,
    /// `None` for scattered points.
    measurement: Option<Measurement>,
    /// Of a cine scan, the mean of its frames.
    pub scan: Scan,
    pub cine: Option<Cine>,
    /// The noise in m/s of each voxel.
    pub noise_map: Option<Vec<f64>>,
    pub corrections: Corrections,
    /// The voxels that had no data before the scan was corrected.
    pub missing: Vec<bool>,
    pub sources: Sources,
    pub warnings: Vec<String>,
}

pub fn frame(document: &Document, frames: usize, warnings: &mut Vec<String>) -> Result<usize> {
    const KEY: &str = "scan.frame";
    let last = frames - 1;
    match document.count(KEY, 0)? {
        Some(frame) if frame < frames => Ok(frame),
        Some(frame) => {
            Err(document.error(KEY, format!("the scan has no frame {frame}"), format!("choose from 0 to {last}")))
        }
        None => {
            let unchosen =
                || format!("The scan has {frames} frames, and frame 0 is used. Set {KEY} (0 to {last}) to choose.");
            warnings.extend((frames > 1).then(unchosen));
            Ok(0)
        }
    }
}

/// The warning about a `file` that lies on the scan both as its numbers stand and as its space would have them.
pub fn unconverted(file: &str, is_mirrored: bool, remedy: &str) -> String {
    let taken = if is_mirrored { "mirrored" } else { "as they stand" };
    format!(
        "{file} fits the scan both as its coordinates stand and mirrored from RAS to LPS, and is taken {taken}; to be sure, {remedy}"
    )
}

fn correct(document: &Document, scan: &mut Scan) -> Result<Corrections> {
    const BACKGROUND: &str = "scan.background";
    if document.flag("scan.unwrap")? == Some(true) && scan.venc.is_none() {
        let problem = "there is no VENC, or the components were not encoded along the grid's axes";
        return Err(document.error("scan.unwrap", problem, "add scan.venc, or remove the key"));
    }
    let settings = CorrectionSettings {
        unwrap: document.flag("scan.unwrap")?.unwrap_or(true),
        background: document
            .choice(BACKGROUND, &["automatic", "none", "constant", "linear", "quadratic"])?
            .unwrap_or(Background::Automatic),
        outliers: document.flag("scan.remove_outliers")?.unwrap_or(true),
    };
    let too_few = || {
        document.error(BACKGROUND, "too few voxels are at rest to fit it", "crop less tightly, or set it to \"none\"")
    };
    scan.correct(settings).ok_or_else(too_few)
}

impl<'a> Images<'a> {
    fn new(
        document: &'a Document,
        measurement: Option<Measurement>,
        scan: Scan,
        sources: Sources,
        warnings: Vec<String>,
    ) -> Self {
        Self {
            document,
            measurement,
            scan,
            cine: None,
            noise_map: None,
            corrections: Corrections::default(),
            missing: Vec::new(),
            sources,
            warnings,
        }
    }

    pub fn read(document: &'a Document, model: Model, stacked: bool) -> Result<Self> {
        if let Some(file) = document.text(scattered::KEY)? {
            let (scan, sources, warnings) = scattered::read(document, model, file)?;
            let mut images = Self::new(document, None, scan, sources, warnings);
            images.corrections.background.resize(model.components(), 0.0);
            return Ok(images);
        }
        let measurement = Measurement::read(document, model, stacked)?;
        let (key, mut warnings) = (measurement.key, measurement.notes.clone());
        let all_frames = cine::wants_all_frames(document, model, stacked)?;
        let sources = Sources {
            files: BTreeMap::from([(key, measurement.files.clone())]),
            frame: if all_frames { 0 } else { frame(document, measurement.image.frames, &mut warnings)? },
            crop: document.has("scan.crop").then(|| measurement.crop.clone().map(|range| [range.start, range.end - 1])),
            velocity_unit: measurement.conversion.velocity_unit,
            phase_range: measurement.conversion.phase_range,
            is_table: measurement.image.header.is_table,
        };
        let (scan, measurement) = (measurement.scan(sources.frame), Some(measurement));
        let mut images = Self::new(document, measurement, scan, sources, warnings);
        images.require_data(key)?;
        let (magnitudes, masks) = (images.optional_image("scan.magnitude", &MAGNITUDES)?, images.read_mask()?);
        let of_frame = |image: &Image, frame: usize| image.frame(frame.min(image.frames - 1)).to_vec();
        let (count, timing) = images
            .measurement
            .as_ref()
            .map(|own| (own.image.frames, own.image.header.timing.clone()))
            .unwrap_or_default();
        let mut frames = Vec::new();
        for frame in if all_frames { 0..count } else { images.sources.frame..images.sources.frame + 1 } {
            images.scan = images.measurement.as_ref().map_or(images.scan, |own| own.scan(frame));
            images.scan.magnitude =
                magnitudes.as_ref().map(|image| of_frame(image, frame)).or(images.scan.magnitude.take());
            if let Some(mask) = masks.get(frame).or(masks.first()) {
                images.discard("scan.mask", |voxel| mask[voxel] == 0)?;
            }
            images.read_noise_map()?;
            images.missing = images.scan.velocity.iter().map(|velocity| velocity[0].is_nan()).collect();
            let done = activity::doing("correcting the phase", || correct(document, &mut images.scan))?;
            images.corrections = if frames.is_empty() { done } else { images.corrections.and(done) };
            frames.push(images.scan.clone());
        }
        if frames.len() > 1 {
            images.scan = Scan::mean(&frames);
            images.cine = Some(cine::read(document, frames, &timing, &mut images.warnings)?);
        }
        Ok(images)
    }

    /// The first voxel that cropping has kept.
    pub fn first_voxel(&self) -> [usize; 3] {
        self.measurement.as_ref().map_or([0; 3], |own| own.crop.clone().map(|range| range.start))
    }

    /// The value of `scan.components` that gives the scan as it was read.
    pub fn components(&self) -> Vec<Component> {
        self.measurement.as_ref().map_or(Component::usual(self.scan.components), |own| own.reading.components.clone())
    }

    pub fn reference(&self) -> Reference {
        let metres = self.scan.metres_per_unit;
        match &self.measurement {
            Some(own) => Reference { grid: own.whole.clone(), metres, space: own.image.header.space },
            None => Reference { grid: self.scan.grid.clone(), metres, space: None },
        }
    }

    /// The labels of `scan.mask` in each of its frames; none if there is no mask.
    fn read_mask(&mut self) -> Result<Vec<Vec<i64>>> {
        const KEY: &str = "scan.mask";
        let Some(file) = self.document.text(KEY)? else { return Ok(Vec::new()) };
        let (image, placed) = self.located(KEY, file, &["mask"], None)?;
        self.warnings.extend(placed.rival.is_some().then(|| unconverted(file, false, "save it in the scan's format")));
        let labels = |frame: usize| {
            let values =
                Vec::from_iter(image.frame(frame).iter().map(|&value| if value.is_finite() { value } else { 0.0 }));
            let labels = match Segmentation::new(&image.grid.lattice(), values) {
                Segmentation::Labels(labels) => labels,
                Segmentation::SignedDistance(values) => values.iter().map(|&value| i64::from(value != 0.0)).collect(),
            };
            placed.grid.resample_labels(&labels, &self.scan.grid)
        };
        Ok((0..image.frames).map(labels).collect())
    }

    /// Call it after masking: a map may well be zero where there are no data.
    fn read_noise_map(&mut self) -> Result<()> {
        const KEY: &str = "scan.noise_map";
        let Some(image) = self.optional_image(KEY, &["noise_map"])? else { return Ok(()) };
        let mut map = self.own_frame(image).values;
        let unit = self
            .sources
            .velocity_unit
            .map_or_else(|| scan_units::velocity_unit(self.document, KEY, &Header::default()), Ok)?;
        for (voxel, noise) in map.iter_mut().enumerate() {
            if self.scan.velocity[voxel][0].is_nan() {
                *noise = f64::NAN;
            } else if *noise <= 0.0 {
                let problem =
                    format!("the noise at voxel {:?} is {noise}", self.scan.grid.lattice().coordinates(voxel));
                return Err(self.document.error(KEY, problem, "make it positive, or NaN where there are no data"));
            }
            *noise *= unit;
        }
        self.discard(KEY, |voxel| map[voxel].is_nan())?;
        (self.noise_map, self.sources.velocity_unit) = (Some(map), Some(unit));
        Ok(())
    }

    pub fn own_frame(&self, image: Image) -> Image {
        Image { values: image.frame(self.sources.frame.min(image.frames - 1)).to_vec(), frames: 1, ..image }
    }

    /// A scalar image on a grid of its own, and where that lies. It has the scan's frames, or one that serves for all.
    /// `space` is the image's, if the case gives it.
    pub fn located(
        &mut self,
        key: &'static str,
        file: &str,
        wanted: &[&str],
        space: Option<Space>,
    ) -> Result<(Image, Placed)> {
        let (document, reference) = (self.document, self.reference());
        let mut image = document.placed_on(document.stored(key, file, wanted)?, file, &reference.grid)?;
        let refuse = |problem: String, remedy: &str| Err(document.error(key, format!("{file} {problem}"), remedy));
        let array = (document.file_and_array(file).0, image.header.name.clone());
        if let Some(modulus) = image.split_complex() {
            image = modulus.averaged();
        } else if self.measurement.iter().any(|own| own.arrays.contains(&array)) {
            return refuse("holds only the measured flow".into(), "name another file, or remove the key");
        }
        if image.components != 1 {
            return refuse(format!("has {} components", image.components), "give an image with one value per voxel");
        }
        let (placed, whole) = (reference.place(&image, space), &reference.grid);
        if image.header.unplaced && !whole.coincides_with(&placed.grid) {
            let problem =
                format!("does not say where its voxels lie, and has {} where the scan has {whole}", image.grid);
            return refuse(problem, "save it with its position, or on the scan's grid");
        }
        let frames = self.measurement.as_ref().map_or(1, |own| own.image.frames);
        if image.frames > 1 && image.frames != frames {
            return refuse(
                format!("has {} frames, but the scan has {frames}", image.frames),
                "give it one frame, or as many as the scan",
            );
        }
        self.sources.files.insert(key, vec![file.to_string()]);
        Ok((image, placed))
    }

    /// The same on the scan's grid. It must have the scan's voxels, in any order.
    pub fn companion(&mut self, key: &'static str, file: &str, wanted: &[&str]) -> Result<Image> {
        let ((image, placed), grid) = (self.located(key, file, wanted, None)?, &self.scan.grid);
        let twins = placed.grid.twins(grid).ok_or_else(|| {
            let problem = format!("{file} has {}, but the scan has {}", placed.grid, self.reference().grid);
            self.document.error(key, problem, "resample it onto the scan's grid")
        })?;
        self.warnings.extend(placed.rival.is_some().then(|| unconverted(file, false, "save it in the scan's format")));
        let values = (0..image.frames)
            .flat_map(|frame| twins.iter().map(move |&voxel| (frame, voxel)))
            .map(|(frame, voxel)| image.frame(frame)[voxel]);
        Ok(Image { grid: grid.clone(), values: values.collect(), ..image })
    }

    /// The image that a `scan` key names, with infinities turned into NaN.
    fn optional_image(&mut self, key: &'static str, wanted: &[&str]) -> Result<Option<Image>> {
        let Some(file) = self.document.text(key)? else {
            return Ok(None);
        };
        let mut image = self.companion(key, file, wanted)?;
        image.values.iter_mut().filter(|value| value.is_infinite()).for_each(|value| *value = f64::NAN);
        if image.values.iter().all(|value| value.is_nan()) {
            return Err(self.document.error(
                key,
                format!("{file} has no finite value"),
                "export it again, or remove the key",
            ));
        }
        Ok(Some(image))
    }

    fn discard(&mut self, key: &str, is_discarded: impl Fn(usize) -> bool) -> Result<()> {
        self.scan.discard((0..self.scan.grid.len()).filter(|&voxel| is_discarded(voxel)));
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
