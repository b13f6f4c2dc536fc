//! The saved state of a reconstruction, as gzipped JSON.

use super::Setting;
use crate::error::{Error, Result};
use crate::inverse::Journal;
use crate::scan::Grid;
use crate::scan::formats::read_bytes;
use flate2::{Compression, read::GzDecoder, write::GzEncoder};
use serde::{Deserialize, Serialize};
use serde_json::Value;
use std::io::{Read, Write};
use std::path::{Path, PathBuf};

/// It is written with the results.
pub const FILE: &str = "state.json.gz";
/// It is written after each step, so that the state of an earlier run stays until its results are replaced too.
pub const CHECKPOINT: &str = "checkpoint.json.gz";
const FORMAT_VERSION: u64 = 1;
/// Of the JSON. That of the largest scan that can be fitted is a tenth of this.
const MOST_BYTES: u64 = 1 << 30;

/// What a reconstruction has inferred. It holds no sample of the scan, and is all that is needed to rebuild the flow.
#[derive(Clone, Debug)]
pub struct State {
    pub(super) path: PathBuf,
    pub(crate) saved: Saved,
}

#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Saved {
    format_version: u64,
    pub finished: bool,
    /// The settings and the data that a run must have to resume this one.
    pub case: Value,
    grid: Grid,
    metres_per_unit: f64,
    components: usize,
    density: f64,
    viscosity: f64,
    pub journal: Journal,
}

impl Saved {
    pub fn new(setting: &Setting, case: Value, journal: Journal, finished: bool) -> Self {
        let Setting { grid, metres_per_unit, components, density, viscosity } = *setting;
        let journal = if finished { journal.finished() } else { journal };
        Self {
            format_version: FORMAT_VERSION,
            finished,
            case,
            grid: grid.clone(),
            metres_per_unit,
            components,
            density,
            viscosity,
            journal,
        }
    }

    pub(super) fn setting(&self) -> Setting<'_> {
        let Self { ref grid, metres_per_unit, components, density, viscosity, .. } = *self;
        Setting { grid, metres_per_unit, components, density, viscosity }
    }

    pub fn bytes(&self) -> Result<Vec<u8>> {
        let mut encoder =
            GzEncoder::new(Vec::new(), if self.finished { Compression::default() } else { Compression::fast() });
        let written = serde_json::to_vec(self).map_err(Into::into).and_then(|text| encoder.write_all(&text));
        written
            .and_then(|()| encoder.finish())
            .map_err(|cause| Error::Solver(format!("the state cannot be written: {cause}")))
    }
}

impl State {
    /// Reads a state file; or the latest state in an output folder.
    pub fn open(path: &Path) -> Result<Self> {
        let path = if path.is_dir() { Self::latest_in(path).unwrap_or_else(|| path.join(FILE)) } else { path.into() };
        let foreign = |cause: &dyn std::fmt::Display| {
            Error::input(
                &path,
                "",
                format!("this is no saved state: {cause}"),
                format!("name the {FILE} of a reconstruction"),
            )
        };
        let mut bytes = read_bytes(&path)?;
        if bytes.starts_with(&[0x1F, 0x8B]) {
            let packed = std::mem::take(&mut bytes);
            GzDecoder::new(&packed[..]).take(MOST_BYTES).read_to_end(&mut bytes).map_err(|cause| foreign(&cause))?;
        }
        let value: Value = serde_json::from_slice(&bytes).map_err(|cause| foreign(&cause))?;
        if let Some(version) = value["format_version"].as_u64().filter(|&version| version > FORMAT_VERSION) {
            let problem = format!("it is {version}, and this program reads up to {FORMAT_VERSION}");
            return Err(Error::input(&path, "format_version", problem, "install a later lumenfit"));
        }
        let saved: Saved = serde_json::from_value(value).map_err(|cause| foreign(&cause))?;
        if !saved.journal.fits.values().all(|record| record.flow.is_whole()) {
            return Err(foreign(&"its fields do not fit their grids"));
        }
        Ok(Self { path, saved })
    }

    pub(crate) fn latest_in(folder: &Path) -> Option<PathBuf> {
        [CHECKPOINT, FILE].into_iter().map(|name| folder.join(name)).find(|path| path.exists())
    }
}
