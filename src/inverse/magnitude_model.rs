//! The wall that best explains the magnitude image, partial volumes included.

use super::Optimiser;
use super::fit::{Fit, FitSettings};
use super::likelihood::{Likelihood, Prediction};
use super::model::{Model, ModelFailure, Sensitivity, Vectors};
use super::prior::{Kind, Matern, Scale};
use super::start::Wall;
use super::unknowns::Unknowns;
use crate::geometry::segmentation::mean_and_variance;
use crate::geometry::{Lattice, LatticeField, PhaseField, Profile, Scalar};
use crate::linear::Vec3;
use crate::linear::vector::product;
use crate::parallel;
use num_dual::Dual64;
use std::f64::consts::{FRAC_PI_2, PI};

/// How far from the first wall, in voxels, the magnitude is used.
const REACH: f64 = 3.0;

/// A voxel shows `√(floor² + signal²)`, where the signal is linear in its fluid fraction.
pub struct MagnitudeModel {
    pub unknowns: Unknowns,
    /// Each voxel's point on the wall's lattice, and the phase field that its own size amounts to.
    samples: Vec<(usize, PhaseField)>,
    /// The mean magnitude of noise alone.
    floor: f64,
    /// In the solid and in the fluid.
    signals: [f64; 2],
}

pub struct MagnitudeState {
    prediction: Prediction,
    /// Of each predicted value, by the level set.
    slopes: Vec<f64>,
}

impl MagnitudeModel {
    /// `None` unless the magnitude falls across `wall` by over `contrast` standard deviations.
    pub fn new(
        voxels: &Lattice,
        magnitude: &[f64],
        wall: LatticeField,
        radius: f64,
        contrast: f64,
    ) -> Option<(Self, Likelihood)> {
        let point = |voxel: usize| wall.lattice.nearest(voxels.position(voxel));
        let near: Vec<usize> = (0..voxels.len()).filter(|&voxel| wall.values[point(voxel)].abs() < REACH).collect();
        let side = |sign: f64| {
            mean_and_variance(near.iter().filter(|&&v| sign * wall.values[point(v)] > 0.7).map(|&v| magnitude[v]))
        };
        let ((outside, outer_variance), (inside, inner_variance)) =
            (side(1.0)?, side(-1.0).filter(|inner| inner.0 > 0.0)?);
        let floor = (FRAC_PI_2 * inner_variance).sqrt().min(outside);
        let signals = [outside, inside].map(|level| (level * level - floor * floor).max(0.0).sqrt());
        let sigma = ((inner_variance + outer_variance) / 2.0).sqrt().max(0.02 * (inside - outside));
        // The width that gives the phase field the second moment of the voxel's shadow on the normal.
        let width = |x: Vec3| 3.0 / PI * wall.gradient(x).component_mul(&voxels.spacing).norm().max(0.2);
        let samples = near
            .iter()
            .map(|&v| (point(v), PhaseField { profile: Profile::Compact, width: width(voxels.position(v)) }))
            .collect();
        let likelihood = Likelihood::new(1, near.iter().map(|&voxel| (magnitude[voxel], sigma)));
        (inside > outside + contrast * sigma).then(|| {
            (
                Self {
                    unknowns: Unknowns::new(Wall::new(wall, radius), Some(1.0), Vec::new()),
                    samples,
                    floor,
                    signals,
                },
                likelihood,
            )
        })
    }

    fn magnitude<T: Scalar>(&self, phase: &PhaseField, level_set: T) -> T {
        let signal = phase.at(level_set).0 * (self.signals[1] - self.signals[0]) + self.signals[0];
        (signal * signal + self.floor * self.floor + (1e-6 * self.signals[1]).powi(2)).sqrt()
    }
}

impl Model for MagnitudeModel {
    type State = MagnitudeState;

    fn solve(&self, parameters: &[f64], _: Option<&MagnitudeState>) -> Result<MagnitudeState, ModelFailure> {
        let wall = self.unknowns.values(parameters);
        let duals = self.samples.iter().map(|(point, phase)| self.magnitude(phase, Dual64::new(wall[*point], 1.0)));
        let (values, slopes) = duals.map(|dual| (dual.re, dual.eps)).unzip();
        Ok(MagnitudeState {
            prediction: Prediction { voxels: (0..self.samples.len() as u32).collect(), values },
            slopes,
        })
    }

    fn prediction(state: &MagnitudeState) -> &Prediction {
        &state.prediction
    }

    fn linearise<'a>(&'a self, state: &'a MagnitudeState) -> Result<Box<dyn Sensitivity + 'a>, ModelFailure> {
        Ok(Box::new((self, state)))
    }

    fn wall_travel(&self, state: &MagnitudeState, change: &[f64]) -> f64 {
        let change = self.unknowns.expand(change);
        let at_wall = self.samples.iter().zip(&state.slopes).filter(|entry| *entry.1 != 0.0);
        at_wall.map(|((point, _), _)| change[*point].abs()).fold(0.0, f64::max)
    }

    fn effort(&self, _: &MagnitudeState) -> (usize, usize) {
        (0, 0)
    }
}

impl Sensitivity for (&MagnitudeModel, &MagnitudeState) {
    fn forward_all(&self, changes: &[Vec<f64>], _: f64) -> Vectors {
        let image = |change: &Vec<f64>| {
            let wall = self.0.unknowns.expand(change);
            self.0.samples.iter().zip(&self.1.slopes).map(|((point, _), slope)| slope * wall[*point]).collect()
        };
        Ok(parallel::each(changes, 1, image))
    }

    fn adjoint_all(&self, images: &[Vec<f64>], _: f64) -> Vectors {
        let change = |image: &Vec<f64>| {
            let mut wall = vec![0.0; self.0.unknowns.value_count()];
            self.0
                .samples
                .iter()
                .zip(product(image, &self.1.slopes))
                .for_each(|((point, _), value)| wall[*point] += value);
            self.0.unknowns.contract(&wall)
        };
        Ok(parallel::each(images, 1, change))
    }
}

/// Moves `wall` to where the magnitude puts it, as smoothly as the evidence allows.
pub fn fit_to_magnitude(
    voxels: &Lattice,
    magnitude: &[f64],
    wall: LatticeField,
    radius: f64,
    contrast: f64,
) -> Result<LatticeField, ModelFailure> {
    let Some((model, likelihood)) = MagnitudeModel::new(voxels, magnitude, wall.clone(), radius, contrast) else {
        return Ok(wall);
    };
    let scales = Matern { sigma: Scale::about(0.3, 1.5), length: Scale::about(1.5 * radius, 0.7) };
    let prior = model.unknowns.prior([scales; Kind::ALL.len()]);
    let mut fit = Fit::new(
        model,
        likelihood,
        prior,
        FitSettings { method: Optimiser::GaussNewton, max_travel: 0.7, ..FitSettings::default() },
    )?;
    fit.budget = 40;
    fit.calibrate(5, &mut |_, _| ())?;
    fit.descend(0.2, &mut |_, _| ())?;
    Ok(fit.model.unknowns.wall(&fit.model.unknowns.values(&fit.parameters)))
}
