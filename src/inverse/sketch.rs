//! A low-rank copy of the misfit's Gauss–Newton Hessian, `H ≈ ZZᵀ`.
//!
//! Each column is `z = JᵀWu` for one of a set of orthonormal images `u`. The sketch is thus the exact linear
//! problem for a few projections of the data, under any prior. It preconditions the Newton steps, on every
//! mesh, and it lets the evidence be evaluated without another flow solve.

use super::model::{LinearMisfit, ModelFailure, Sensitivity};
use super::prior::Prior;
use crate::linear::vector::{add_scaled, dot, norm, product, scale, standard_normal};
use faer::linalg::matmul::matmul;
use faer::linalg::solvers::Solve;
use faer::{Accum, ColRef, Mat, Par};

/// The sketch ends when its new directions are known this much less well from the data than from the prior.
const UNINFORMED: f64 = 0.2;

pub struct Sketch {
    columns: Mat<f64>,
    /// The projections of the data, as a linear model `Zᵀx` sees them.
    pub data: Vec<f64>,
}

/// Makes `vector` a unit vector orthogonal to `basis`; returns the length that it had left.
fn orthonormalise(vector: &mut [f64], basis: &[Vec<f64>]) -> f64 {
    basis.iter().rev().for_each(|known| add_scaled(vector, -dot(known, vector), known));
    let length = norm(vector);
    scale(vector, 1.0 / length.max(f64::MIN_POSITIVE));
    length
}

impl Sketch {
    pub fn new(misfit: &LinearMisfit, prior: &Prior, parameters: &[f64], rank: usize) -> Result<Self, ModelFailure> {
        Self::bidiagonalise(misfit, &prior.variances(), parameters, rank, 1.0)
    }

    /// For a posterior, into which an error of the columns would let the prior's far larger variance.
    pub fn thorough(
        misfit: &LinearMisfit,
        variances: &[f64],
        parameters: &[f64],
        rank: usize,
    ) -> Result<Self, ModelFailure> {
        Self::bidiagonalise(misfit, variances, parameters, rank, 0.1)
    }

    pub fn columns(&self) -> &Mat<f64> {
        &self.columns
    }

    /// Golub–Kahan bidiagonalisation of `WJC^½`, for at most `rank` steps. `strictness` scales its tolerances.
    ///
    /// The start is random, not the residual: projections chosen by the noise would bias the evidence.
    fn bidiagonalise(
        misfit: &LinearMisfit,
        variances: &[f64],
        parameters: &[f64],
        rank: usize,
        strictness: f64,
    ) -> Result<Self, ModelFailure> {
        let deviations: Vec<f64> = variances.iter().map(|variance| variance.sqrt()).collect();
        let mut random = fastrand::Rng::with_seed(0);
        let mut direction: Vec<f64> = deviations.iter().map(|_| standard_normal(&mut random)).collect();
        orthonormalise(&mut direction, &[]);
        let (mut images, mut directions, mut columns, mut gains) = (Vec::new(), Vec::new(), Vec::new(), Vec::new());
        while columns.len() < rank
            && (gains.len() < 8 || gains[gains.len() - 4..].iter().sum::<f64>() > 4.0 * UNINFORMED * strictness)
        {
            // A loose forward solve only changes which projection is taken.
            let mut image = misfit.forward(&product(&deviations, &direction), 1e-2)?;
            let (before, gain) = (norm(&image), orthonormalise(&mut image, &images));
            if gain <= 1e-8 * before {
                break;
            }
            orthonormalise(&mut image, &images);
            let column = misfit.adjoint(&image, 1e-3 * strictness)?;
            directions.push(std::mem::replace(&mut direction, product(&deviations, &column)));
            gains.push(gain.powi(2) + orthonormalise(&mut direction, &directions).powi(2));
            images.push(image);
            columns.push(column);
        }
        drop(directions);
        let data = images
            .iter()
            .zip(&columns)
            .map(|(image, column)| dot(column, parameters) - dot(image, &misfit.residual))
            .collect();
        Ok(Self { columns: Mat::from_fn(parameters.len(), columns.len(), |i, j| columns[j][i]), data })
    }

    /// The sketch for noise that is `factor` times larger.
    pub fn discount(&mut self, factor: f64) {
        self.columns *= faer::Scale(1.0 / factor);
        scale(&mut self.data, 1.0 / factor);
    }

    pub fn rank(&self) -> usize {
        self.data.len()
    }

    /// `ZᵀZ` over the parameters of each of the prior's groups.
    pub fn grams<'a>(&'a self, prior: &'a Prior) -> impl Iterator<Item = Mat<f64>> + 'a {
        prior.groups.iter().scan(0, |first, group| {
            let (rows, mut gram) = (self.columns.subrows(*first, group.count()), Mat::zeros(self.rank(), self.rank()));
            *first += group.count();
            matmul(&mut gram, Accum::Replace, rows.transpose(), rows, 1.0, Par::Seq);
            Some(gram)
        })
    }

    /// The product with `(C⁻¹ + ZZᵀ)⁻¹`, the sketch's posterior covariance.
    pub fn covariance<'a>(&'a self, prior: &Prior) -> impl Fn(&[f64]) -> Vec<f64> + use<'a> {
        let mut system = Mat::<f64>::identity(self.rank(), self.rank());
        self.grams(prior)
            .zip(&prior.groups)
            .for_each(|(gram, group)| system += faer::Scale(group.variance(&prior.scales)) * gram);
        let (variances, factors) = (prior.variances(), system.partial_piv_lu());
        move |vector| {
            let projected = self.columns.transpose() * ColRef::from_slice(&product(&variances, vector));
            let explained = &self.columns * factors.solve(projected);
            (0..vector.len()).map(|i| variances[i] * (vector[i] - explained[i])).collect()
        }
    }
}
