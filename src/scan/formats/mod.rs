//! The readers, and the choice of one array from a file that holds several.

mod dicom;
mod hdf5;
mod legacy_vtk;
mod matlab;
mod nifti;
mod numpy;
mod scalar;
mod sidecar;
mod table;
#[cfg(test)]
mod tests;
mod vti;
#[cfg(test)]
pub(crate) mod writers;

use super::{Array, Header, Image};
use crate::error::{Error, Fault, Result};
use scalar::{MOST_BYTES, damaged};
use std::path::Path;
pub use table::Table;

/// One array of a file.
#[derive(Clone, Debug)]
pub enum Stored {
    Image(Image),
    Array(Array),
}

impl Stored {
    pub fn header(&self) -> &Header {
        match self {
            Self::Image(Image { header, .. }) | Self::Array(Array { header, .. }) => header,
        }
    }
}

/// An array as its file lists it.
#[derive(Clone, Debug, Default)]
pub struct Entry {
    pub name: String,
    /// What the file says that it holds, such as `phase`; it serves as a second name.
    pub kind: &'static str,
    /// What tells it from the others.
    pub details: String,
}

impl Entry {
    fn named(name: &str) -> Self {
        Self { name: name.to_string(), ..Self::default() }
    }

    /// A member of a group or a structure also answers to its own part of the name.
    pub fn answers_to(&self, name: &str) -> bool {
        let last = self.name.rsplit(['.', '/']).next().unwrap_or_default();
        [&self.name, last, self.kind].iter().any(|own| own.trim().eq_ignore_ascii_case(name))
    }
}

/// Chooses one of a file's entries, of which there is at least one.
type Pick<'a> = &'a mut dyn FnMut(&[Entry]) -> std::result::Result<usize, Fault>;

/// The entry that is `named`; or the only one; or the first of `wanted` that the file has.
pub fn choose(entries: &[Entry], named: Option<&str>, wanted: &[&str]) -> std::result::Result<usize, Fault> {
    let listed = |numbers: &[usize]| {
        let one =
            |&number: &usize| format!("{:?} {}", entries[number].name, entries[number].details).trim().to_string();
        numbers.iter().take(40).map(one).collect::<Vec<_>>().join(", ")
    };
    let all: Vec<usize> = (0..entries.len()).collect();
    let remedy = format!("name the one that is meant after the file, as in \"FILE:{}\"", entries[0].name);
    if let (None, [only]) = (named, entries)
        && (only.kind.is_empty() || wanted.is_empty() || wanted.contains(&only.kind))
    {
        return Ok(0);
    }
    let names = named.as_ref().map_or(wanted, std::slice::from_ref);
    for name in names {
        let mut matching: Vec<usize> = all.iter().copied().filter(|&number| entries[number].answers_to(name)).collect();
        if named.is_some() && matching.iter().any(|&number| entries[number].name == *name) {
            matching.retain(|&number| entries[number].name == *name);
        }
        match matching[..] {
            [] => {}
            [only] => return Ok(only),
            _ => return Err(Fault::new(format!("several arrays are named {name:?}: {}", listed(&matching)), remedy)),
        }
    }
    Err(Fault::new(format!("none of the arrays {} is named {}", listed(&all), names.join(" or ")), remedy))
}

pub fn read_bytes(path: &Path) -> Result<Vec<u8>> {
    let refuse = |error: std::io::Error| Error::input(path, "", format!("cannot be read: {error}"), "check the path");
    if std::fs::metadata(path).map_err(refuse)?.len() > MOST_BYTES as u64 {
        return Err(Error::input(
            path,
            "",
            format!("it has over {} GiB", MOST_BYTES >> 30),
            "save fewer frames or arrays",
        ));
    }
    std::fs::read(path).map_err(refuse)
}

/// Runs a parser from another crate, which a damaged file may make panic.
fn guarded<T>(parse: impl FnOnce() -> std::result::Result<T, Fault>) -> std::result::Result<T, Fault> {
    let caught = std::panic::catch_unwind(std::panic::AssertUnwindSafe(parse));
    caught.unwrap_or_else(|_| Err(damaged("its structure cannot be read")))
}

/// The array that `pick` chooses of the `bytes` of a file, whose name tells the format.
fn parse(path: &Path, bytes: &[u8], pick: Pick) -> Result<Stored> {
    let name = path.to_string_lossy().to_lowercase();
    let extension = name.trim_end_matches(".gz").rsplit('.').next().unwrap_or_default();
    let mut only = |read: &dyn Fn() -> Result<Stored>| {
        pick(&[Entry::default()]).map_err(|fault| fault.at(path, ""))?;
        read()
    };
    let whole = |fault: Fault| fault.at(path, "");
    match extension {
        "nii" => only(&|| nifti::read(path, bytes).map(Stored::Image)),
        "npy" => only(&|| numpy::read(bytes, "").map(Stored::Array).map_err(whole)),
        "csv" | "tsv" | "txt" | "vec" | "dat" => {
            only(&|| Table::read(bytes, None).and_then(Table::image).map(Stored::Image).map_err(whole))
        }
        "vti" => vti::read(path, bytes, pick).map(Stored::Image),
        "vtk" => guarded(|| legacy_vtk::read(bytes, pick)).map(Stored::Image).map_err(whole),
        "npz" => numpy::read_archive(bytes, pick).map(Stored::Array).map_err(whole),
        "mat" if !hdf5::is_matlab(bytes) => matlab::read(bytes, pick).map(Stored::Array).map_err(whole),
        "mat" | "h5" | "hdf5" | "hdf" => guarded(|| hdf5::read(bytes, pick)).map(Stored::Array).map_err(whole),
        _ => Err(Error::input(
            path,
            "",
            "this kind of file is not supported as an image",
            "give a DICOM file or folder, or a file that ends in .nii, .nii.gz, .vti, .vtk, .npy, .npz, .mat, .h5, .csv, .txt, .vec or .dat",
        )),
    }
}

/// The array that `pick` chooses of a file, or of a folder of DICOM files.
pub fn read(path: &Path, pick: Pick) -> Result<Stored> {
    if path.is_dir() || dicom::is_dicom(path) {
        return dicom::read(path, pick);
    }
    parse(path, &read_bytes(path)?, pick)
}

/// What a file holds.
pub fn entries(path: &Path) -> Result<Vec<Entry>> {
    let mut listed = None;
    let stopped = read(path, &mut |entries| {
        listed = Some(entries.to_vec());
        Err(Fault::new("", ""))
    });
    listed.map_or_else(|| stopped.map(|_| Vec::new()), Ok)
}

/// The first of the `wanted` arrays of a file that gives its own grid.
pub fn read_image(path: &Path, wanted: &[&str]) -> Result<Image> {
    match read(path, &mut |entries| choose(entries, None, wanted))? {
        Stored::Image(image) => Ok(image),
        Stored::Array(_) => {
            Err(Error::input(path, "", "it does not say where its voxels lie", "save it as NIfTI or VTK"))
        }
    }
}
