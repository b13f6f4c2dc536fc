mod derivatives;
mod observation;
mod reconstruction;
mod statistics;

use super::{Optimiser, Problem, WallPrior};
use crate::fem::Scheme;
use crate::forward::INTERIOR_ERROR;
use crate::scan::Scan;

/// With the default settings and a viscosity of 4 mm²/s.
fn problem(scan: &Scan) -> Problem<'_> {
    Problem {
        source: std::path::Path::new("case.toml"),
        scan,
        noise: None,
        noise_map: None,
        viscosity: 4e-6,
        wall_prior: &WallPrior::Automatic,
        wall_sigma: None,
        wall_length: None,
        inlets: &[],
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
