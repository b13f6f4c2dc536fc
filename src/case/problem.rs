//! From a case to its reconstruction.

use super::{Case, Model};
use crate::clock::Clock;
use crate::error::Result;
use crate::inverse::{Inversion, Iteration, LEAST_DRAWS, Problem, Survey, invert_slice, invert_volume};
use crate::results::{Figures, OutputFolder, Reconstruction, Setting, Wanted};
use crate::scan::Scan;
use std::path::Path;
use std::sync::Arc;

type Invert<const D: usize, const B: usize> =
    fn(&Problem, crate::inverse::Figures<D, B>, &mut dyn FnMut(&Iteration)) -> Result<Inversion<D, B>>;

impl Case {
    fn problem<'a>(&'a self, clock: &'a Arc<Clock>) -> Problem<'a> {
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

    fn solve<const D: usize, const B: usize>(
        &self,
        invert: Invert<D, B>,
        progress: &mut dyn FnMut(&Iteration),
    ) -> Result<Reconstruction> {
        let (&Scan { ref grid, metres_per_unit, components, .. }, clock) = (&self.scan, Arc::default());
        let setting =
            Setting { grid, metres_per_unit, components, density: self.fluid.density, viscosity: self.fluid.viscosity };
        let mut inversion =
            invert(&self.problem(&clock), &|flow| Figures::new(&setting, flow, &self.planes).numbers(), progress)?;
        inversion.warnings.splice(0..0, self.warnings.clone());
        let (inference, samples) = (self.fluid.inference(), self.uncertainty.samples);
        Reconstruction::new(
            &setting,
            &self.scan,
            inversion,
            Wanted {
                planes: &self.planes,
                corrections: self.corrections.clone(),
                inference,
                samples,
                settings: self.settings(),
                clock: &clock,
            },
        )
    }

    /// As [`OutputFolder::new`], for all the files of this case: also its points and its samples.
    pub fn output_folder(&self, dir: &Path, overwrite: bool) -> Result<OutputFolder> {
        let names = Reconstruction::file_names(self.scan.points.is_some(), self.uncertainty.samples > 0);
        let inputs: Vec<_> = self.sources.files.values().flatten().map(|file| self.path.with_file_name(file)).collect();
        OutputFolder::prepare(dir, &names, overwrite)?.sparing(&names, &inputs)
    }

    /// Finds the flow and its wall, calling `progress` after each step. The work runs on rayon's current thread pool.
    pub fn reconstruct(&self, mut progress: impl FnMut(&Iteration)) -> Result<Reconstruction> {
        self.run(&mut progress)
    }

    /// Not generic, so that the solver is compiled once, here, and not in every caller's crate.
    fn run(&self, progress: &mut dyn FnMut(&Iteration)) -> Result<Reconstruction> {
        match self.model {
            Model::Slice => self.solve(invert_slice, progress),
            Model::Planar | Model::Axisymmetric => self.solve(invert_volume::<2, 3>, progress),
            Model::Volume => self.solve(invert_volume::<3, 4>, progress),
        }
    }
}
