mod derivatives;
mod observation;
mod reconstruction;
mod statistics;
mod stops;

use super::driver::{History, Inversion};
use super::problem::{Estimate, Inference, Optimiser, Problem, WallPrior};
use super::uncertainty::LEAST_DRAWS;
use crate::error::Result;
use crate::fem::Scheme;
use crate::forward::INTERIOR_ERROR;
use crate::scan::Scan;

/// With the default settings, no posterior, and a viscosity of 4 mm²/s.
pub fn problem(scan: &Scan) -> Problem<'_> {
    Problem {
        source: std::path::Path::new("case.toml"),
        scan,
        cycle_mean: None,
        model_error: None,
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
        planes: &[],
        density: 1060.0,
        stop: Box::leak(Box::default()),
        inlets: &[],
        interior_ports: &[],
        components: crate::scan::Component::usual(scan.components).leak(),
        memory: f64::INFINITY,
        vessels: &[],
        cell: None,
        scheme: Scheme::DIFFUSE,
        interior_error: INTERIOR_ERROR,
        algorithm_1: false,
        method: Optimiser::GaussNewton,
        max_iterations: 60,
        max_newton_steps: 60,
    }
}

pub fn invert_slice(problem: &Problem) -> Result<Inversion<2, 1>> {
    super::workflows::invert_slice(problem, History::new(None, &mut |_, _| ()))
}

pub fn invert_plane(problem: &Problem) -> Result<Inversion<2, 3>> {
    super::workflows::invert_volume(problem, History::new(None, &mut |_, _| ()))
}
