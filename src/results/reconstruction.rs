//! A finished reconstruction and its files.

use super::folder::{Files, json_file};
use super::shear::Shear;
use super::surface::Surface;
use super::voxels::Voxels;
use super::{OutputFolder, PortSummary, Setting, Summary, VesselSummary, mesh};
use crate::error::Result;
use crate::inverse::{Inversion, Iteration, StopReason};
use crate::linear::Vec3;
use crate::scan::Scan;
use serde_json::json;
use std::time::Instant;

pub(super) const FILES: [&str; 5] = ["flow.vtu", "voxels.vti", "wall.vtp", "history.csv", "summary.json"];
/// A residual this many times the noise is worth a warning.
const POOR_FIT: f64 = 1.5;

/// The result of [`Case::reconstruct`](crate::Case::reconstruct).
#[derive(Clone, Debug)]
pub struct Reconstruction {
    summary: Summary,
    files: Files,
    /// At each voxel, along the grid's axes.
    pub(crate) velocity: Vec<Vec3>,
    pub(crate) wall: Vec<[f64; 3]>,
}

fn history_file(history: &[Iteration]) -> Vec<u8> {
    let mut text = String::from("iteration,vessel,level,objective,misfit,prior,step,cells,linear_iterations,seconds\n");
    for Iteration { number, vessel, level, misfit, prior, step, cells, linear_iterations, seconds } in history {
        let objective = misfit + prior;
        text += &format!(
            "{number},{vessel},{level},{objective:.3},{misfit:.3},{prior:.3},{step:.4e},{cells},{linear_iterations},{seconds:.3}\n"
        );
    }
    text.into_bytes()
}

impl Reconstruction {
    /// `settings` are the case's own; what was chosen from the scan is filled in here.
    pub(crate) fn new<const D: usize, const B: usize>(
        setting: &Setting,
        scan: &Scan,
        inversion: Inversion<D, B>,
        mut settings: serde_json::Value,
        began: Instant,
    ) -> Result<Self> {
        let Inversion { flows, outcomes, noise, wall_prior, history, mut warnings } = inversion;
        let voxels = Voxels::new(setting, &flows);
        let slices = flows.iter().zip(&voxels.measures).filter(|_| B == 1);
        let vessels: Vec<VesselSummary> = slices.map(|(flow, &area)| VesselSummary::new(setting, flow, area)).collect();
        let ports = PortSummary::all(setting, &flows[0]);

        let misfit = voxels.misfit(scan, &noise);
        let worst = misfit.iter().copied().fold(0.0, f64::max);
        if worst > POOR_FIT {
            warnings.push(format!("the residual is {worst:.1} times the noise, so the model does not explain all of the scan; look at `residual` in voxels.vti"));
        }
        let stop_reason = outcomes.iter().map(|outcome| outcome.stop_reason).max().unwrap_or(StopReason::Converged);
        match stop_reason {
            StopReason::Converged => {}
            StopReason::Stalled => {
                warnings.push("the optimiser stalled short of the minimum; a smaller mesh.cell may help".into())
            }
            StopReason::IterationLimit => {
                warnings.push("the optimiser did not converge; raise optimiser.max_iterations".into())
            }
        }
        let (first, mesh) = (&flows[0], &flows[0].domain.mesh);
        settings["scan"]["noise"] = json!(noise.level[..setting.components]);
        settings["wall"]["prior"] = json!(wall_prior);
        settings["wall"]["sigma"] = json!(outcomes[0].wall_scales[0] * first.window.unit);
        settings["wall"]["length"] = json!(outcomes[0].wall_scales[1] * first.window.unit);
        settings["mesh"]["cell"] = json!(mesh.edge() * first.window.unit);

        let surfaces: Vec<Surface> = flows.iter().map(|flow| Surface::of(&flow.domain)).collect();
        let shear = Shear::new(setting, &flows, &surfaces);
        let mut contents = vec![
            mesh::flow_file(setting, &flows, &surfaces)?,
            voxels.file(setting, Some(scan))?,
            shear.file(setting)?,
            history_file(&history),
        ];
        let summary = Summary {
            format_version: 1,
            flow_rate: vessels.first().map_or(PortSummary::total_inflow(&ports), |vessel| vessel.flow_rate),
            area: vessels.first().map(|vessel| vessel.area),
            vessels,
            ports,
            misfit,
            noise: noise.level[..setting.components].to_vec(),
            iterations: history.len(),
            stop_reason,
            unknowns: flows.iter().map(|flow| flow.unknowns).sum(),
            seconds: began.elapsed().as_secs_f64(),
            warnings,
            settings,
        };
        contents.push(json_file(&summary)?);
        Ok(Self {
            summary,
            files: FILES.into_iter().zip(contents).collect(),
            velocity: voxels.velocity,
            wall: shear.points,
        })
    }

    /// What `summary.json` holds.
    pub fn summary(&self) -> &Summary {
        &self.summary
    }

    /// Writes `flow.vtu`, `voxels.vti`, `wall.vtp`, `history.csv` and `summary.json`: all of them, or none.
    pub fn write(&self, folder: &OutputFolder) -> Result<()> {
        folder.write_all(&self.files)
    }
}
