//! The prior, the evidence and the optimisers, on a model that shows the unknown field itself.

use crate::fem::fixtures::random_vector;
use crate::geometry::{Lattice, LatticeField};
use crate::inverse::fit::{Fit, FitSettings};
use crate::inverse::likelihood::{Likelihood, Prediction};
use crate::inverse::model::{Model, ModelFailure, Sensitivity};
use crate::inverse::prior::{Matern, Prior, Scale};
use crate::inverse::unknowns::Unknowns;
use crate::inverse::{Optimiser, StopReason};
use crate::linear::Vec3;
use crate::linear::vector::{dot, moved, norm};
use approx::assert_relative_eq;

struct Identity(Unknowns);

impl Model for Identity {
    type State = Prediction;

    fn solve(&self, parameters: &[f64], _: Option<&Prediction>) -> Result<Prediction, ModelFailure> {
        Ok(Prediction { voxels: (0..self.0.value_count() as u32).collect(), values: self.0.values(parameters) })
    }

    fn prediction(state: &Prediction) -> &Prediction {
        state
    }

    fn linearise<'a>(&'a self, _: &'a Prediction) -> Result<Box<dyn Sensitivity + 'a>, ModelFailure> {
        Ok(Box::new(self))
    }

    fn wall_travel(&self, _: &Prediction, _: &[f64]) -> f64 {
        0.0
    }

    fn effort(&self, _: &Prediction) -> (usize, usize) {
        (0, 0)
    }
}

impl Sensitivity for &Identity {
    fn forward(&self, change: &[f64], _: f64) -> Result<Vec<f64>, ModelFailure> {
        Ok(self.0.expand(change))
    }

    fn adjoint(&self, image: &[f64], _: f64) -> Result<Vec<f64>, ModelFailure> {
        Ok(self.0.contract(image))
    }
}

fn unknowns(dims: [usize; 3]) -> Unknowns {
    Unknowns::new(LatticeField::from_fn(Lattice::of_voxels(dims, Vec3::repeat(1.0)), |_| 0.0), 8.0, None, Vec::new())
}

fn fixed(unknowns: &Unknowns, sigma: f64, length: f64) -> Prior {
    unknowns.prior([Matern { sigma: Scale::fixed(sigma), length: Scale::fixed(length) }; 4])
}

#[test]
fn the_prior_has_the_matern_covariance_in_every_dimension() {
    for dims in [[41, 1, 1], [41, 41, 1], [31, 31, 31]] {
        let unknowns = unknowns(dims);
        let (centre, variances) = (unknowns.value_count() / 2, fixed(&unknowns, 2.0, 6.0).variances());
        let unit: Vec<f64> = (0..unknowns.value_count()).map(|point| f64::from(point == centre)).collect();
        let covariance = unknowns.expand(&crate::linear::vector::product(&variances, &unknowns.contract(&unit)));
        let root = 5.0_f64.sqrt();
        assert_relative_eq!(covariance[centre], 4.0, max_relative = 0.04);
        assert_relative_eq!(
            covariance[centre + 6],
            4.0 * (1.0 + root + 5.0 / 3.0) * (-root).exp(),
            max_relative = 0.04
        );
    }
}

/// A fit to a noisy draw from the prior with σ = 2 and ℓ = 8, and that draw.
fn noisy_draw(method: Optimiser, scales: Matern) -> (Fit<Identity>, Vec<f64>) {
    let unknowns = unknowns([48, 48, 1]);
    let variances = fixed(&unknowns, 2.0, 8.0).variances();
    let truth = unknowns.expand(
        &variances.iter().zip(random_vector(variances.len(), 3)).map(|(v, r)| v.sqrt() * r).collect::<Vec<_>>(),
    );
    let data = moved(&truth, 1.0, &random_vector(truth.len(), 4));
    let (prior, likelihood) =
        (unknowns.prior([scales; 4]), Likelihood::new(1, data.into_iter().map(|value| (value, 1.0))));
    let mut fit = Fit::new(Identity(unknowns), likelihood, prior, FitSettings { method, max_travel: 1.0 }).unwrap();
    fit.budget = 400;
    (fit, truth)
}

#[test]
fn the_evidence_recovers_the_scales_from_far_off() {
    let (mut fit, truth) =
        noisy_draw(Optimiser::GaussNewton, Matern { sigma: Scale::about(0.3, 3.0), length: Scale::about(30.0, 3.0) });
    fit.calibrate(5, &mut |_| ()).unwrap();
    assert_relative_eq!(fit.prior.scales[0].sigma.value, 2.0, max_relative = 0.25);
    assert_relative_eq!(fit.prior.scales[0].length.value, 8.0, max_relative = 0.25);
    assert!(norm(&moved(&truth, -1.0, &fit.state.values)) < 0.35 * 48.0);
}

#[test]
fn both_optimisers_reach_one_minimum_and_gauss_newton_needs_fewer_steps() {
    let [(newton, newton_steps), (bfgs, bfgs_steps)] = [Optimiser::GaussNewton, Optimiser::Bfgs].map(|method| {
        let (mut fit, mut steps) =
            (noisy_draw(method, Matern { sigma: Scale::fixed(2.0), length: Scale::fixed(8.0) }).0, 0);
        assert_eq!(fit.descend(1e-4, &mut |_| steps += 1).unwrap(), StopReason::Converged);
        (fit.state.values, steps)
    });
    let difference = moved(&newton, -1.0, &bfgs);
    assert!(dot(&difference, &difference) < 0.01, "{}", norm(&difference));
    assert!(
        newton_steps <= 8 && bfgs_steps <= 130 && newton_steps < bfgs_steps,
        "{newton_steps} and {bfgs_steps} steps"
    );
}

#[test]
fn missing_data_count_for_nothing_and_outliers_for_little() {
    let likelihood =
        Likelihood::new(1, [(1.0, 0.5), (f64::NAN, 0.5), (1.0, f64::NAN), (100.0, 1.0), (3.0, 3.0)].into_iter());
    let prediction = Prediction { voxels: vec![0, 1, 2, 3], values: vec![2.0, 7.0, 7.0, 0.0] };
    assert_relative_eq!(likelihood.misfit(&prediction), 2.0 + 2.5 * (100.0 - 1.25) + 0.5);
}
