//! Small synthetic scans with their case files, built into the program.

use crate::{Error, Result};
use clap::ValueEnum;
use std::fs::{self, File};
use std::io::Write;
use std::path::Path;

#[derive(Clone, Copy, ValueEnum)]
pub enum Example {
    /// A cine slice through an artery and a vein, as a NIfTI phase image.
    Slice,
    /// A plane through a narrowing channel.
    Planar,
    /// A volume with a stenosis.
    Volume,
    /// A heartbeat through a bend with a bulge, as a time-resolved volume.
    Cycle,
    /// The flow around a cylinder, as OpenPIV writes it.
    Piv,
}

macro_rules! files {
    ($folder:literal: $($name:literal),+) => {
        &[$(($name, include_bytes!(concat!("../../configs/", $folder, "/", $name)) as &[u8])),+]
    };
}

impl Example {
    pub fn write(self, dir: &Path) -> Result<()> {
        let files: &[(&str, &[u8])] = match self {
            Self::Slice => files!("cine": "case.toml", "phase.nii"),
            Self::Planar => files!("channel": "case.toml", "scan.vti", "prior.vti"),
            Self::Volume => files!("stenosis": "case.toml", "scan.vti"),
            Self::Cycle => files!("pulse": "case.toml", "velocity.nii.gz", "magnitude.nii.gz"),
            Self::Piv => files!("wake": "case.toml", "vectors.txt"),
        };
        let refuse =
            |problem: String| Error::Input(format!("{}: --out: {problem}. Choose another folder.", dir.display()));
        if let Some((name, _)) = files.iter().find(|file| dir.join(file.0).exists()) {
            return Err(refuse(format!("the folder already holds {name}")));
        }
        let is_new = |folder: &&Path| !folder.as_os_str().is_empty() && !folder.exists();
        let new_folders = Vec::from_iter(dir.ancestors().take_while(is_new));
        let mut new_files = Vec::new();
        let write = |(name, bytes): &(&str, &[u8])| {
            let mut file = File::create_new(dir.join(name))?;
            new_files.push(dir.join(name));
            file.write_all(bytes).and_then(|()| file.sync_all())
        };
        fs::create_dir_all(dir).and_then(|()| files.iter().try_for_each(write)).map_err(|cause| {
            // What is left of a failure would block the next try.
            new_files.iter().for_each(|file| drop(fs::remove_file(file)));
            new_folders.iter().for_each(|folder| drop(fs::remove_dir(folder)));
            refuse(format!("cannot be written to: {cause}"))
        })
    }
}
