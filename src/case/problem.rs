//! From a case to its reconstruction.

use super::{Case, Model};
use crate::error::Result;
use crate::inverse::{Inversion, Iteration, Problem, invert_slice, invert_volume};
use crate::results::{Reconstruction, Setting};
use crate::scan::Scan;
use std::time::Instant;

impl Case {
    fn problem(&self) -> Problem<'_> {
        Problem {
            source: &self.path,
            scan: &self.scan,
            noise: self.noise,
            noise_map: self.noise_map.as_deref(),
            viscosity: self.viscosity,
            wall_prior: &self.wall.prior,
            wall_sigma: self.wall.sigma,
            wall_length: self.wall.length,
            inlets: &self.inlets,
            vessels: &self.vessels,
            cell: self.mesh.cell,
            scheme: self.mesh.scheme,
            interior_error: self.mesh.interior_error,
            published: self.preset.is_some(),
            method: self.optimiser.method,
            max_iterations: self.optimiser.max_iterations,
            max_newton_steps: self.solver.max_newton_steps,
        }
    }

    fn finish<const D: usize, const B: usize>(
        &self,
        mut inversion: Inversion<D, B>,
        began: Instant,
    ) -> Result<Reconstruction> {
        inversion.warnings.splice(0..0, self.warnings.clone());
        let Scan { ref grid, metres_per_unit, components, .. } = self.scan;
        let setting = Setting { grid, metres_per_unit, components, density: self.density, viscosity: self.viscosity };
        Reconstruction::new(&setting, &self.scan, inversion, self.settings(), began)
    }

    /// Finds the flow and its wall, calling `progress` after each step. The work runs on rayon's current thread pool.
    pub fn reconstruct(&self, mut progress: impl FnMut(&Iteration)) -> Result<Reconstruction> {
        self.run(&mut progress)
    }

    /// Not generic, so that the solver is compiled once, here, and not in every caller's crate.
    fn run(&self, progress: &mut dyn FnMut(&Iteration)) -> Result<Reconstruction> {
        let (problem, began) = (self.problem(), Instant::now());
        match self.model {
            Model::Slice => self.finish(invert_slice(&problem, progress)?, began),
            Model::Planar => self.finish(invert_volume::<2, 3>(&problem, progress)?, began),
            Model::Volume => self.finish(invert_volume::<3, 4>(&problem, progress)?, began),
        }
    }
}
