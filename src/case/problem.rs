//! From a case to its reconstruction.

use super::{Case, Model};
use crate::clock::{Clock, Stage};
use crate::error::Result;
use crate::forward::Flow;
use crate::inverse::{Inversion, Iteration, LEAST_DRAWS, Problem, Survey, invert_cine, invert_slice, invert_volume};
use crate::results::{Cycle, Figures, OutputFolder, Reconstruction, Setting, Wanted};
use crate::scan::{Noise, Scan};
use std::path::{Path, PathBuf};
use std::sync::Arc;

impl Case {
    pub(super) fn problem<'a>(&'a self, clock: &'a Arc<Clock>) -> Problem<'a> {
        Problem {
            source: &self.path,
            scan: &self.scan,
            noise: self.noise,
            noise_map: self.noise_map.as_deref(),
            viscosity: self.fluid.viscosity,
            material: self.fluid.material(),
            inference: self.fluid.inference(),
            axisymmetric: self.model == Model::Axisymmetric,
            wall_prior: &self.wall.prior,
            wall_sigma: self.wall.sigma,
            wall_length: self.wall.length,
            inlets: &self.inlets,
            sections: &self.sections,
            components: &self.components,
            memory: self.solver.memory,
            vessels: &self.vessels,
            cell: self.mesh.cell,
            scheme: self.mesh.scheme,
            interior_error: self.mesh.interior_error,
            published: self.preset.is_some(),
            method: self.optimiser.method,
            max_iterations: self.optimiser.max_iterations,
            max_newton_steps: self.solver.max_newton_steps,
            estimate: self.uncertainty.method,
            draws: self.uncertainty.samples.max(LEAST_DRAWS),
            clock,
        }
    }

    pub(super) fn survey(&self) -> Result<Survey> {
        Survey::new(&self.problem(&Arc::default()))
    }

    /// What the user should know before solving: how the scan was read, and any sign of a wrong unit or a wrong
    /// component. The summary repeats these.
    pub fn check(&self) -> Result<Vec<String>> {
        Ok([self.warnings.clone(), self.survey()?.warnings].concat())
    }

    pub(super) fn setting(&self) -> Setting<'_> {
        let Scan { ref grid, metres_per_unit, components, .. } = self.scan;
        Setting { grid, metres_per_unit, components, density: self.fluid.density, viscosity: self.fluid.viscosity }
    }

    fn figures<const D: usize, const B: usize>(&self, flow: &Flow<D, B>) -> Vec<(String, f64)> {
        Figures::new(&self.setting(), flow, &self.planes).numbers()
    }

    fn results<const D: usize, const B: usize>(
        &self,
        mut inversion: Inversion<D, B>,
        cycle: Option<(Cycle, Noise)>,
        clock: &Clock,
    ) -> Result<Reconstruction> {
        inversion.warnings.splice(0..0, self.warnings.clone());
        let (inference, samples, corrections) =
            (self.fluid.inference(), self.uncertainty.samples, self.corrections.clone());
        let wanted =
            Wanted { planes: &self.planes, corrections, inference, cycle, samples, settings: self.settings(), clock };
        Reconstruction::new(&self.setting(), &self.scan, inversion, wanted)
    }

    /// The files that it names, without the names of arrays.
    pub(super) fn inputs(&self) -> Vec<PathBuf> {
        let written = self.sources.files.values().flatten();
        written
            .flat_map(|file| [&file[..], file.rsplit_once(':').map_or(file, |parts| parts.0)])
            .map(|file| self.path.with_file_name(file))
            .collect()
    }

    /// As [`OutputFolder::new`], for all the files of this case: also its points, its tables, its frames and its samples.
    pub fn output_folder(&self, dir: &Path, overwrite: bool) -> Result<OutputFolder> {
        let names = Reconstruction::file_names(
            &self.scan,
            self.uncertainty.samples > 0,
            self.cine.as_ref().map(|cine| cine.scans.len()),
        );
        OutputFolder::prepare(dir, &names, overwrite)?.sparing(&names, &self.inputs())
    }

    /// Finds the flow and its wall, calling `progress` after each step. The work runs on rayon's current thread pool.
    pub fn reconstruct(&self, mut progress: impl FnMut(&Iteration)) -> Result<Reconstruction> {
        self.run(&mut progress)
    }

    /// Not generic, so that the solver is compiled once, here, and not in every caller's crate.
    fn run(&self, progress: &mut dyn FnMut(&Iteration)) -> Result<Reconstruction> {
        let clock = Arc::<Clock>::default();
        let problem = self.problem(&clock);
        match (self.model, &self.cine) {
            (Model::Slice, Some(cine)) => {
                let (mean, instants, noise) = invert_cine(&problem, cine, &|flow| self.figures(flow), progress)?;
                let cycle =
                    clock.time(Stage::Results, || Cycle::new(&self.setting(), cine, &mean.flows, &instants, &noise))?;
                self.results(mean, Some((cycle, noise)), &clock)
            }
            (Model::Slice, None) => {
                self.results(invert_slice(&problem, &|flow| self.figures(flow), progress)?, None, &clock)
            }
            (Model::Planar | Model::Axisymmetric, _) => {
                self.results(invert_volume::<2, 3>(&problem, &|flow| self.figures(flow), progress)?, None, &clock)
            }
            (Model::Volume, _) => {
                self.results(invert_volume::<3, 4>(&problem, &|flow| self.figures(flow), progress)?, None, &clock)
            }
        }
    }
}
