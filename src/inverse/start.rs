//! The prior's mean for the wall: a smooth level set, close to a distance.

use super::magnitude_model::fit_to_magnitude;
use super::{Problem, WallPrior};
use crate::error::Result;
use crate::forward::Window;
use crate::geometry::{LatticeField, distance_to, level_set_of_mask, smooth_wall};
use crate::linear::Vec3;
use crate::physics::signed_distance;
use serde::{Deserialize, Serialize};

/// A magnitude that was not asked for is used if it changes across the wall by this many standard deviations.
const CLEAR: f64 = 3.0;
const REMEDY: &str = "Give wall.prior a mask in which the vessel is at least three voxels across.";

#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Wall {
    pub level_set: LatticeField,
    /// The vessel's typical radius, or a channel's half-width.
    pub radius: f64,
    /// At each point of the level set, how many times less sure than usual it is; empty if it is nowhere so.
    pub doubt: Vec<f64>,
}

impl Wall {
    pub fn new(level_set: LatticeField, radius: f64) -> Self {
        Self { level_set, radius, doubt: Vec::new() }
    }

    /// The wall around the window's voxels in `mask`.
    pub fn first<const D: usize>(problem: &Problem, window: &Window, prior: &WallPrior, mask: &[bool]) -> Result<Self> {
        let (voxels, lattice) = (&window.voxels, window.wall_lattice());
        if let WallPrior::SignedDistance(distance) = prior {
            // Fluid that the mask has dropped becomes solid.
            let values = window
                .crop(distance)
                .iter()
                .zip(mask)
                .map(|(d, &kept)| if kept { *d } else { d.abs() } / window.unit)
                .collect();
            let given = LatticeField { lattice: *voxels, values };
            return Self::from_level_set::<D>(
                problem,
                window,
                &LatticeField::from_fn(lattice, |x| given.value(x)),
                0.1,
                &[],
            );
        }
        let tolerance = if matches!(prior, WallPrior::Mask(_)) { 0.8 } else { 1.5 };
        let mut wall =
            Self::from_level_set::<D>(problem, window, &level_set_of_mask(voxels, mask, lattice), tolerance, &[])?;
        // A vessel of a slice may outshine the tissue around it, though that tissue outshines the air.
        let may_be_outlined = problem.scan.components == 1
            && (problem.wall_prior, prior) == (&WallPrior::Automatic, &WallPrior::Velocity);
        if let Some(magnitude) =
            problem.scan.magnitude.as_ref().filter(|_| *prior == WallPrior::Magnitude || may_be_outlined)
        {
            let contrast = if may_be_outlined { CLEAR } else { 0.0 };
            wall.level_set = fit_to_magnitude(voxels, &window.crop(magnitude), wall.level_set, wall.radius, contrast)
                .map_err(|cause| problem.failure("fitting the wall to the magnitude", cause, REMEDY))?;
        }
        Ok(wall)
    }

    /// Makes `level_set` a distance, and smooths it as far as moving the wall by `tolerance` allows: its points
    /// `held`, or all if there are none.
    pub fn from_level_set<const D: usize>(
        problem: &Problem,
        window: &Window,
        level_set: &LatticeField,
        tolerance: f64,
        held: &[Vec3],
    ) -> Result<Self> {
        let (voxels, extent) = (&window.voxels, window.voxels.extent());
        let inside: Vec<Vec3> = voxels.positions().into_iter().filter(|&x| level_set.value(x) < 0.0).collect();
        let fluid = inside.len();
        if fluid < 1 << D || fluid == voxels.len() {
            let fault = if fluid == voxels.len() {
                "the fluid fills the image, so there is no wall"
            } else {
                "the vessel is under two voxels across"
            };
            return Err(problem.error("wall.prior", fault, "give a scan or a mask that shows the vessel and its wall"));
        }
        let distance = signed_distance::<D>(level_set, extent, 1.0, window.wall_lattice())
            .map_err(|cause| problem.failure("finding the distance to the wall", cause, REMEDY))?;
        let mean_depth = inside.into_iter().map(distance_to(distance.zero_crossings())).sum::<f64>() / fluid as f64;
        // The mean depth is half of a channel's half-width, and a third of a tube's radius.
        let radius = (mean_depth * if problem.scan.components == 2 { 2.0 } else { 3.0 }).max(1.0);
        Ok(Self::new(smooth_wall(&distance, extent, 0.6 * radius, tolerance, held), radius))
    }
}
