//! What an inversion is given, and what it returns.

use super::start::Wall;
use super::{Descent, Estimate, Journal, Optimiser, Search, StopReason, Uncertainty};
use crate::activity;
use crate::clock::{Clock, Stage};
use crate::error::Error;
use crate::fem::Scheme;
use crate::forward::Flow;
use crate::physics::{Material, Penalties, PortKind};
use crate::scan::{Component, Face, Noise, Scan};
use serde::{Deserialize, Serialize};
use std::fmt::Display;
use std::path::Path;
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};
use std::time::Duration;

/// Where the first guess at the wall comes from.
#[derive(Clone, Debug, PartialEq)]
pub enum WallPrior {
    /// The best that the scan offers.
    Automatic,
    /// A segmentation of the scan's magnitude, which is known to be there.
    Magnitude,
    /// A segmentation of the velocity.
    Velocity,
    /// True for each fluid voxel of the scan's grid. Both values occur.
    Mask(Vec<bool>),
    /// On the scan's grid and in its length unit, negative in the fluid. Both signs occur.
    SignedDistance(Vec<f64>),
}

impl WallPrior {
    /// The kind of prior, as the summary names it.
    pub fn name(&self) -> &'static str {
        match self {
            Self::Automatic => "automatic",
            Self::Magnitude => "magnitude",
            Self::Velocity => "velocity",
            Self::Mask(_) => "mask",
            Self::SignedDistance(_) => "signed-distance",
        }
    }
}

/// An opening that the user names as an inlet.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Inlet {
    /// Its place among the case's.
    pub number: usize,
    pub face: Face,
    /// A world position that picks one of the face's openings.
    pub near: Option<[f64; 3]>,
}

/// An opening on a plane inside the image, in the world's frame.
#[derive(Clone, Debug)]
pub struct Section {
    /// The key that errors name.
    pub key: String,
    pub kind: PortKind,
    pub point: [f64; 3],
    /// Along the flow, and of length one.
    pub normal: [f64; 3],
}

/// What is unknown about the viscosity.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Inference {
    Known,
    /// The parameters of its law.
    Parameters,
    /// Its value at each place.
    Field,
}

/// Lengths are in the scan's unit and all else is SI. What is `None` is chosen from the scan.
#[derive(Clone, Copy)]
pub struct Problem<'a> {
    /// The case file, which errors name.
    pub source: &'a Path,
    pub scan: &'a Scan,
    pub noise: Option<[f64; 3]>,
    pub noise_map: Option<&'a [f64]>,
    /// Kinematic.
    pub viscosity: f64,
    /// `None` for a Newtonian fluid whose viscosity is known.
    pub material: Option<Material>,
    pub inference: Inference,
    pub axisymmetric: bool,
    pub wall_prior: &'a WallPrior,
    /// The label of each voxel of a slice's mask, if it has several. Each label is a vessel of its own.
    pub labels: &'a [i64],
    pub wall_sigma: Option<f64>,
    pub wall_length: Option<f64>,
    pub obstructions: Option<Search>,
    pub inlets: &'a [Inlet],
    pub sections: &'a [Section],
    /// What the scan holds, in terms of the components as they were read.
    pub components: &'a [Component],
    /// In bytes.
    pub memory: f64,
    pub vessels: &'a [[usize; 2]],
    pub cell: Option<f64>,
    pub scheme: Scheme,
    pub interior_error: f64,
    /// Whether the papers' Algorithm 1 takes the place of `method`, the priors and the loop over meshes.
    pub published: bool,
    pub method: Optimiser,
    pub max_iterations: usize,
    pub max_newton_steps: usize,
    pub estimate: Estimate,
    /// From the posterior.
    pub draws: usize,
    pub clock: &'a Arc<Clock>,
    /// That of the run that is resumed.
    pub journal: Option<&'a Journal>,
    /// Once it is set, the run ends with what it has.
    pub stop: &'a Arc<AtomicBool>,
}

impl Problem<'_> {
    pub(super) fn penalties(&self) -> Penalties {
        if self.published { Penalties::PUBLISHED } else { Penalties::DEFAULT }
    }

    pub(super) fn error(&self, key: &str, problem: impl Display, remedy: impl Display) -> Error {
        Error::input(self.source, key, problem, remedy)
    }

    pub(super) fn is_stopped(&self) -> bool {
        self.stop.load(Ordering::Relaxed)
    }

    /// Runs a task that must end before there is any result.
    pub(super) fn starting<R>(&self, name: &str, work: impl FnOnce() -> R) -> R {
        activity::doing(name, || activity::interruptible(self.stop, activity::GRACE, work))
    }

    /// Finds the error bars by `work`, if they are wanted. A run that is interrupted meanwhile is unfinished, and
    /// `stop_reason` then says so.
    pub(super) fn error_bars<U, E: Display>(
        &self,
        stop_reason: &mut StopReason,
        work: impl FnOnce() -> Result<U, E>,
    ) -> Option<Result<U, String>> {
        if self.estimate == Estimate::None || *stop_reason == StopReason::Interrupted {
            return None;
        }
        let timed = || self.clock.time(Stage::Posterior, work);
        match activity::doing("finding the error bars", || activity::interruptible(self.stop, Duration::ZERO, timed)) {
            Err(_) if self.is_stopped() => {
                *stop_reason = StopReason::Interrupted;
                None
            }
            found => Some(found.map_err(|cause| cause.to_string())),
        }
    }

    /// For a computation that failed while `doing` something.
    pub(super) fn failure(&self, doing: &str, cause: impl Display, remedy: &str) -> Error {
        if self.is_stopped() {
            return Error::Interrupted(format!(
                "{}: interrupted while {doing}, so there is no new result",
                self.source.display()
            ));
        }
        Error::Solver(format!("{}: the solver failed while {doing}: {cause}. {remedy}", self.source.display()))
    }
}

/// One step of the inversion, as `history.csv` records it.
#[derive(Clone, Copy, Debug, Serialize, Deserialize)]
#[non_exhaustive]
pub struct Iteration {
    /// Counted from 1 over the whole run.
    pub number: usize,
    /// The vessel of a slice, counted from 0. Other models have one.
    pub vessel: usize,
    /// The level of the cells at the wall.
    pub level: u8,
    /// The negative log-likelihood of the scan.
    pub misfit: f64,
    /// The negative log-prior of the unknowns.
    pub prior: f64,
    /// The farthest that the wall moved, in the scan's length unit.
    pub step: f64,
    /// The cells of the mesh.
    pub cells: usize,
    /// The iterations of all linear solves since the last step.
    pub linear_iterations: usize,
    /// The time since the inversion began.
    pub seconds: f64,
}

/// How the fit of one flow ended.
pub struct Outcome {
    pub first_wall: Wall,
    /// The standard deviation and the correlation length of the wall's prior, in the window's unit.
    pub wall_scales: [f64; 2],
    pub stop_reason: StopReason,
    /// `None` if none was asked for; or why it could not be found.
    pub uncertainty: Option<Result<Uncertainty, String>>,
    pub log_evidence: Option<f64>,
    /// The factor by which the fit has raised the noise of each component.
    pub inflation: [f64; 3],
    /// The scan's voxels that an opening cuts, whose data were not fitted.
    pub unfitted: Vec<usize>,
}

impl Outcome {
    /// With no posterior, and all voxels fitted.
    pub(super) fn plain(first_wall: &Wall, wall_scales: [f64; 2], stop_reason: StopReason) -> Self {
        Self {
            first_wall: first_wall.clone(),
            wall_scales,
            stop_reason,
            uncertainty: None,
            log_evidence: None,
            inflation: [1.0; 3],
            unfitted: Vec::new(),
        }
    }
}

pub struct Inversion<const D: usize, const B: usize> {
    /// One for each vessel of a slice; otherwise one.
    pub flows: Vec<Flow<D, B>>,
    pub outcomes: Vec<Outcome>,
    pub noise: Noise,
    /// The kind of prior that was used.
    pub wall_prior: &'static str,
    pub journal: Journal,
    pub descents: Vec<Descent>,
    pub warnings: Vec<String>,
}
