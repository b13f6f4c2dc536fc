mod derivatives;
mod observation;
mod reconstruction;
mod statistics;
mod stops;

use super::{Estimate, Inference, Inversion, LEAST_DRAWS, Optimiser, Problem, WallPrior};
use crate::error::Result;
use crate::fem::Scheme;
use crate::forward::INTERIOR_ERROR;
use crate::scan::Scan;

/// With the default settings, no posterior, and a viscosity of 4 mm²/s.
pub fn problem(scan: &Scan) -> Problem<'_> {
    Problem {
        source: std::path::Path::new("case.toml"),
        scan,
        noise: None,
        noise_map: None,
        viscosity: 4e-6,
        material: None,
        inference: Inference::Known,
        axisymmetric: false,
        estimate: Estimate::None,
        draws: LEAST_DRAWS,
        clock: Box::leak(Box::default()),
        wall_prior: &WallPrior::Automatic,
        labels: &[],
        wall_sigma: None,
        wall_length: None,
        obstructions: None,
        journal: None,
        stop: Box::leak(Box::default()),
        inlets: &[],
        sections: &[],
        components: crate::scan::Component::usual(scan.components).leak(),
        memory: f64::INFINITY,
        vessels: &[],
        cell: None,
        scheme: Scheme::DIFFUSE,
        interior_error: INTERIOR_ERROR,
        published: false,
        method: Optimiser::GaussNewton,
        max_iterations: 60,
        max_newton_steps: 60,
    }
}

fn invert_slice(problem: &Problem) -> Result<Inversion<2, 1>> {
    super::invert_slice(problem, &|_| Vec::new(), &mut |_, _| ())
}

fn invert_plane(problem: &Problem) -> Result<Inversion<2, 3>> {
    super::invert_volume(problem, &|_| Vec::new(), &mut |_, _| ())
}
