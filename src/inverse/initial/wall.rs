//! The first wall: from a mask, a distance or the magnitude to a smooth level set.

use crate::error::Result;
use crate::forward::Window;
use crate::geometry::{Lattice, LatticeField, distance_to, level_set_of_mask, restore_sizes, smooth_wall};
use crate::inverse::models::{MagnitudeModel, ModelFailure};
use crate::inverse::observation::MagnitudeSignal;
use crate::inverse::optimise::{CALIBRATION, Fit, FitSettings};
use crate::inverse::options::options;
use crate::inverse::parameters::{LogNormal, Matern, SHORTEST_WAVE, Unknowns, WallMean};
use crate::inverse::problem::{Problem, WallPrior};
use crate::linear::Vec3;
use crate::physics::signed_distance;

/// The voxels by which smoothing may move a mask of straight runs, whose corners are meant.
const STRAIGHT: f64 = 0.25;

options! {
    /// The fit of the first wall to the magnitude. Lengths are in voxels.
    const MAGNITUDE_FIT: MagnitudeFitOptions = {
        /// A magnitude that was not asked for is used if it changes across the wall by this many standard deviations.
        clear_contrast: f64 = 3.0,
        /// The roughness that a smoothed mask is expected to lack.
        sigma: f64 = 0.3,
        /// A threshold may make the whole mask this much too narrow, too wide or displaced.
        bias: f64 = 1.0,
        /// The shortest wave in a volume, over the radius. The corners hold what is shorter, with an eighth of the parameters.
        shortest_wave: f64 = 2.0 / 3.0,
        /// The farthest that one step may move the wall. Beyond that, other voxels see it.
        max_travel: f64 = 0.7,
        /// The limit on steps, of which a dozen are usual.
        steps: usize = 40,
        /// The fit to the flow moves this wall again, so it need not be exact.
        tolerance: f64 = 0.2,
    }
}

const REMEDY: &str = "Give wall.prior a mask in which the vessel is at least three voxels across.";

/// Whether a plane's `mask` has so few corners that they are the wall's own, and no staircase.
fn is_rectilinear(voxels: &Lattice, mask: &[bool]) -> bool {
    let ([across, up, _], mut counts) = (voxels.dims, [0; 5]);
    for first in (0..across * (up - 1)).filter(|first| first % across + 1 < across) {
        counts[[0, 1, across, across + 1].iter().filter(|&&step| mask[first + step]).count()] += 1;
    }
    20 * (counts[1] + counts[3]) < counts[2]
}

impl WallMean {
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
        let mask = &window.on_voxels(mask, Some(false));
        if problem.boundaries.is_some() && !mask.contains(&false) {
            let size = voxels.extent().xy();
            return Ok(Self::new(LatticeField::from_fn(lattice, |_| -size.norm()), size.min() / 2.0));
        }
        let tolerance = match prior {
            WallPrior::Mask(_) if problem.boundaries.is_some() && is_rectilinear(voxels, mask) => STRAIGHT,
            WallPrior::Mask(_) => 0.8,
            _ => 1.5,
        };
        let mut wall =
            Self::from_level_set::<D>(problem, window, &level_set_of_mask(voxels, mask, lattice), tolerance, &[])?;
        if problem.boundaries.is_some() && matches!(prior, WallPrior::Mask(_)) && tolerance > STRAIGHT {
            restore_sizes(&mut wall.level_set, voxels, mask);
        }
        // A vessel of a slice may outshine the tissue around it, though that tissue outshines the air.
        let may_be_outlined = problem.scan.components == 1
            && (problem.wall_prior, prior) == (&WallPrior::Automatic, &WallPrior::Velocity);
        if let Some(magnitude) =
            problem.outline().magnitude.as_ref().filter(|_| *prior == WallPrior::Magnitude || may_be_outlined)
        {
            let contrast = if may_be_outlined { MAGNITUDE_FIT.clear_contrast } else { 0.0 };
            wall.level_set =
                fit_to_magnitude(voxels, &window.crop(magnitude), &wall, (contrast, problem.scan.components > 1))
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

/// The fit of the wall alone to the magnitude, at its start; `None` unless that shows the wall by `contrast`.
pub fn begin_magnitude_fit(
    voxels: &Lattice,
    magnitude: &[f64],
    wall: &WallMean,
    (contrast, has_corners): (f64, bool),
) -> Option<Result<Fit<MagnitudeModel>, ModelFailure>> {
    let (signal, likelihood) = MagnitudeSignal::new(voxels, magnitude, &wall.level_set, contrast)?;
    let matern =
        Matern { sigma: LogNormal::about(MAGNITUDE_FIT.sigma, 1.5), length: LogNormal::about(1.5 * wall.radius, 0.7) };
    let smooth = wall.unknown(
        matern,
        Some(MAGNITUDE_FIT.bias),
        if voxels.dims[2] > 1 { MAGNITUDE_FIT.shortest_wave } else { SHORTEST_WAVE },
    );
    let unknowns = Unknowns::new(vec![if has_corners { wall.with_corners(smooth) } else { smooth }]);
    let (prior, settings) =
        (unknowns.prior(), FitSettings { max_travel: MAGNITUDE_FIT.max_travel, ..FitSettings::default() });
    Some(Fit::new(MagnitudeModel { unknowns, signal }, likelihood, prior, settings))
}

/// Moves `wall` to where the magnitude puts it, as smoothly as the evidence allows.
fn fit_to_magnitude(
    voxels: &Lattice,
    magnitude: &[f64],
    wall: &WallMean,
    demands: (f64, bool),
) -> Result<LatticeField, ModelFailure> {
    let Some(mut fit) = begin_magnitude_fit(voxels, magnitude, wall, demands).transpose()? else {
        return Ok(wall.level_set.clone());
    };
    fit.budget = MAGNITUDE_FIT.steps;
    fit.calibrate(CALIBRATION.rounds, &|_| false, &mut |_, _| ())?;
    fit.minimise(MAGNITUDE_FIT.tolerance, &mut |_, _| ())?;
    Ok(fit.model.unknowns.wall(&fit.model.unknowns.values(&fit.parameters)))
}
