//! The flow and the wall after each iteration, as two series for ParaView.

use super::rebuilt::flow_and_wall;
use super::vtk::series_bytes;
use super::{OutputFolder, Setting};
use crate::error::Result;
use crate::forward::Flow;

pub const FILES: [&str; 2] = ["iterations/flow.pvd", "iterations/wall.pvd"];

fn names(iteration: usize) -> [String; 2] {
    [format!("flow-{iteration:04}.vtu"), format!("wall-{iteration:04}.vtp")]
}

/// The series are whole after each call. They skip any iteration of a resumed run that was not written.
pub fn add<const D: usize, const B: usize>(
    folder: &OutputFolder,
    setting: &Setting,
    flow: Flow<D, B>,
    iteration: usize,
) -> Result<()> {
    let path = |name: &String| format!("iterations/{name}");
    folder.write_all(&Vec::from_iter(names(iteration).iter().map(path).zip(flow_and_wall(setting, &[flow])?)))?;
    FILES.iter().enumerate().try_for_each(|(series, file)| {
        let all = (1..=iteration).map(|number| (number as f64, names(number)[series].clone()));
        folder.replace(file, &series_bytes(all.filter(|entry| folder.holds(&path(&entry.1)))))
    })
}
