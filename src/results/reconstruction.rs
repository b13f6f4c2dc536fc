//! A finished reconstruction and its files.

use super::checks::{self, Comparison};
use super::cycle::{self, Cycle};
use super::folder::{Files, json_file, named};
use super::obstructions::Obstructed;
use super::points::{self, AtPoints};
use super::report::{self, Pictures};
use super::samples::{self, Sampled};
use super::shear::Shear;
use super::surface::Surface;
use super::vessels::{self, VesselTable};
use super::voxels::Voxels;
use super::{
    Figures, FluidSummary, OutputFolder, Plane, PortSummary, Saved, Setting, Summary, VesselSummary, mesh, state,
    warnings,
};
use crate::clock::{Clock, Stage};
use crate::error::Result;
use crate::forward::Flow;
use crate::geometry::regions::mask_of;
use crate::inverse::{Inference, Inversion, Iteration, Outcome, Search, StopReason, Uncertainty};
use crate::linear::Vec3;
use crate::parallel;
use crate::scan::{Corrections, Noise, Scan};
use serde_json::json;

/// The state comes last, so that one that says it has finished stands only beside all its results.
pub(super) const FILES: [&str; 7] =
    ["flow.vtu", "voxels.vti", "wall.vtp", "history.csv", report::FILE, "summary.json", state::FILE];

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

/// What a reconstruction is asked to report.
pub struct Wanted<'a> {
    pub planes: &'a [Plane],
    pub corrections: Corrections,
    pub inference: Inference,
    pub fluid: FluidSummary,
    /// The voxels that had no data before the scan was corrected; empty for scattered points.
    pub missing: &'a [bool],
    /// Of a cine scan, with the noise of one frame.
    pub cycle: Option<(Cycle, Noise)>,
    /// The draws from the posterior that are written out.
    pub samples: usize,
    /// The case's own; what was chosen from the scan is filled in.
    pub settings: serde_json::Value,
    /// What the report is headed with.
    pub title: String,
    /// What a run must have in common with this one to resume it.
    pub identity: serde_json::Value,
    pub search: Option<Search>,
    /// The true share of fluid in each voxel.
    pub reference: Option<&'a [f64]>,
    pub clock: &'a Clock,
}

/// Those of all the flows, or of none.
fn uncertainties(outcomes: &mut [Outcome], warnings: &mut Vec<String>) -> Vec<Uncertainty> {
    let found: std::result::Result<Vec<_>, _> =
        outcomes.iter_mut().filter_map(|outcome| outcome.uncertainty.take()).collect();
    found.inspect_err(|cause| warnings.push(format!("there are no error bars, because {cause}"))).unwrap_or_default()
}

/// What the checks of the fitted flows against a scan of voxels find. `ports` are those of the first.
fn doubts<const D: usize, const B: usize>(
    (scan, wanted): (&Scan, &Wanted),
    Inversion { flows, outcomes, noise, wall_prior, .. }: &Inversion<D, B>,
    voxels: &Voxels,
    ports: &[PortSummary],
) -> Vec<String> {
    let (lattice, mut doubts) = (scan.grid.lattice(), Vec::new());
    let unfitted = mask_of(&lattice, outcomes.iter().flat_map(|outcome| &outcome.unfitted));
    let is_removed = |voxel: usize| scan.velocity[voxel][0].is_nan() && !wanted.missing[voxel] && !unfitted[voxel];
    for (number, (flow, outcome)) in flows.iter().zip(outcomes).enumerate() {
        let (name, lumen) = (
            warnings::name(B, number),
            voxels.lumens[number].iter().copied().filter(|&voxel| voxels.fraction[voxel] >= 0.5),
        );
        doubts.extend((B == 1).then(|| checks::of_runaway(&name, flow, &scan.grid, lumen)).flatten());
        if wanted.cycle.is_none() {
            doubts.extend(Comparison::new(scan, noise, outcome.inflation, voxels, number).doubts(
                &name,
                ports,
                &is_removed,
            ));
        }
    }
    let holds = |voxel: usize, (flow, outcome): (&Flow<D, B>, &Outcome)| {
        let position = flow.window.folded_position(&scan.grid, scan.grid.centre(voxel));
        position.is_some_and(|(x, _)| outcome.first_wall.level_set.value(x) < 0.0)
    };
    let is_given = |voxel: usize| *wall_prior != "velocity" && flows.iter().zip(outcomes).any(|own| holds(voxel, own));
    doubts.extend(checks::of_masked(&scan.grid, wanted.missing, &voxels.fraction, &is_given));
    doubts.extend(wanted.cycle.iter().flat_map(|(cycle, _)| cycle.doubts.clone()));
    doubts
}

impl Reconstruction {
    /// `frames` are those of a cine scan.
    pub(crate) fn file_names(scan: &Scan, sampled: bool, frames: Option<usize>) -> Vec<String> {
        let optional = [scan.points.is_some().then_some(points::FILE), (scan.components == 1).then_some(vessels::FILE)];
        let names = FILES
            .into_iter()
            .chain(optional.into_iter().flatten())
            .chain(samples::FILES.into_iter().filter(|_| sampled));
        names.map(String::from).chain(frames.into_iter().flat_map(cycle::file_names)).collect()
    }

    pub(crate) fn new<const D: usize, const B: usize>(
        setting: &Setting,
        scan: &Scan,
        mut inversion: Inversion<D, B>,
        wanted: Wanted,
    ) -> Result<Self> {
        wanted.clock.enter(Stage::Results);
        let uncertainties = uncertainties(&mut inversion.outcomes, &mut inversion.warnings);
        let Inversion { flows, outcomes, noise, journal, .. } = &inversion;
        let mut fitted = scan.clone();
        fitted.discard(outcomes.iter().flat_map(|outcome| outcome.unfitted.clone()));
        let scan = &fitted;
        let mut voxels = Voxels::new(setting, flows, &uncertainties);
        let fraction = (&mut voxels.fraction[..], wanted.search == Some(Search::Sharpened));
        let obstructed = journal.obstructions.as_ref().map(|found| {
            Obstructed::new(setting, found, &outcomes[0].first_wall.level_set, fraction, wanted.reference)
        });
        voxels.further.extend(obstructed.iter().flat_map(Obstructed::arrays));
        let mut figures = Figures::of_all(setting, flows, wanted.planes, &voxels, &uncertainties);
        let at_points =
            scan.points.as_ref().map(|points| AtPoints::new(setting, &flows[0], points, uncertainties.first()));
        let misfit = at_points.as_ref().map_or_else(|| voxels.misfit(scan, noise), |points| points.misfit(noise.level));
        let stop_reason =
            outcomes.iter().map(|outcome| outcome.stop_reason).fold(StopReason::Converged, StopReason::worse);
        let mut doubts = match &at_points {
            // An unfinished fit would fail them for that reason alone.
            _ if stop_reason == StopReason::Interrupted => Vec::new(),
            Some(fit) => checks::of_points(fit, noise.level, outcomes[0].inflation),
            None => doubts((scan, &wanted), &inversion, &voxels, &figures[0].ports),
        };
        let Inversion { flows, outcomes, noise, wall_prior, journal, descents, mut warnings } = inversion;
        let (misfit, noise) =
            wanted.cycle.as_ref().map_or((misfit, noise), |(cycle, noise)| (vec![cycle.misfit], noise.clone()));
        doubts.extend(checks::of_ports(&figures[0].ports));
        doubts.extend(warnings::of_misfit(
            &misfit,
            if at_points.is_some() { points::FILE } else { "`residual` in voxels.vti" },
        ));
        doubts.extend(warnings::of_stop(stop_reason));
        warnings.splice(0..0, doubts.clone());
        warnings.extend(warnings::of_pressure_level(&figures[0].ports, &figures[0].pressure_drops));
        warnings.extend(
            (0..flows.len()).filter_map(|number| warnings::of_resolution(number, &flows[number], &outcomes[number])),
        );
        warnings.extend(figures[0].missed(wanted.planes));

        let (mut settings, unit) = (wanted.settings, flows[0].window.unit);
        settings["scan"]["noise"] = json!(noise.level[..setting.components]);
        settings["wall"]["prior"] = json!(wall_prior);
        settings["wall"]["sigma"] = json!(outcomes[0].wall_scales[0] * unit);
        settings["wall"]["length"] = json!(outcomes[0].wall_scales[1] * unit);
        settings["mesh"]["cell"] = json!(flows[0].domain.mesh.edge() * unit);

        let surfaces: Vec<Surface> = flows.iter().map(|flow| Surface::of(&flow.domain)).collect();
        let shear = Shear::new(setting, &flows, &surfaces, &uncertainties);
        let field = uncertainties.first().filter(|_| wanted.inference == Inference::Field);
        let mut files: Files = at_points.iter().map(|points| (points::FILE.into(), points.file())).collect();
        if wanted.samples > 0 && !uncertainties.is_empty() {
            let all = flows.iter().zip(&uncertainties).zip(&mut figures);
            let all: Vec<_> = all
                .map(|((flow, uncertainty), figures)| Sampled { flow, uncertainty, numbers: figures.numbers() })
                .collect();
            files.extend(samples::files(setting, &all, &voxels, &shear, wanted.samples)?);
        }
        let (flow_file, (voxel_file, wall_file)) = parallel::join(
            || mesh::flow_file(setting, &flows, &surfaces, field),
            || {
                parallel::join(
                    || voxels.file(setting, Some(scan).filter(|_| at_points.is_none())),
                    || shear.file(setting, Vec::new()),
                )
            },
        );
        let contents = [flow_file?, voxel_file?, wall_file?, history_file(&journal.steps)];
        let mut vessels: Vec<VesselSummary> = figures.iter().filter_map(|figures| figures.vessel.clone()).collect();
        if let Some((cycle, _)) = wanted.cycle {
            vessels.iter_mut().zip(cycle.vessels).for_each(|(vessel, cycle)| vessel.cycle = Some(cycle));
            files.extend(cycle.files);
        } else if B == 1 {
            let mut table = VesselTable::new("frame");
            table.add(
                setting,
                (settings["scan"]["frame"].as_u64().unwrap_or(0) as usize, None),
                scan,
                &flows,
                &vessels,
            );
            files.push(table.file());
        }
        let first = figures.swap_remove(0);
        let timing = wanted.clock.timing();
        let summary = Summary {
            format_version: 1,
            flow_rate: first.flow_rate.value,
            flow_rate_std: first.flow_rate.std,
            area: vessels.first().map(|vessel| vessel.area),
            area_std: vessels.first().and_then(|vessel| vessel.area_std),
            vessels,
            ports: first.ports,
            pressure_drops: first.pressure_drops,
            planes: first.planes,
            dissipation: first.dissipation.value,
            dissipation_std: first.dissipation.std,
            viscosity: if wanted.inference == Inference::Known { Default::default() } else { first.viscosity },
            axis: first.axis,
            obstructions: obstructed.map(|own| own.summary),
            log_evidence: outcomes.iter().map(|outcome| outcome.log_evidence).sum(),
            misfit,
            noise: noise.level[..setting.components].to_vec(),
            corrections: Corrections { noise_follows_magnitude: noise.follows_magnitude(), ..wanted.corrections },
            iterations: journal.steps.len(),
            stop_reason,
            descents,
            fluid: wanted.fluid,
            doubts,
            unknowns: flows.iter().map(|flow| flow.unknowns).sum(),
            seconds: timing.values().sum(),
            timing,
            warnings,
            settings,
        };
        let pictures = Pictures::new(setting, scan, (&flows, &outcomes), (&voxels, &shear), &summary);
        let page = report::page(&wanted.title, &summary, &journal.steps, pictures)?;
        let state = Saved::new(setting, wanted.identity, journal, stop_reason != StopReason::Interrupted).bytes()?;
        files.extend(named(FILES, contents.into_iter().chain([page, json_file(&summary)?, state])));
        Ok(Self { summary, files, velocity: voxels.velocity, wall: shear.points })
    }

    /// What `summary.json` holds.
    pub fn summary(&self) -> &Summary {
        &self.summary
    }

    /// Writes the VTK files, the tables, the report, the summary and the state: all of them, or none.
    pub fn write(&self, folder: &OutputFolder) -> Result<()> {
        folder.write_all(&self.files)
    }
}
