//! A matrix with its preconditioner, ready for forward and adjoint solves.

use super::block::{BlockMatrix, flipped};
use super::krylov::fgmres;
use super::multigrid::Multigrid;
use super::{Sparse, Vec3};
use std::sync::{Arc, OnceLock};

const MAX_ITERATIONS: usize = 150;

/// Whether to solve with the matrix or with its transpose.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Side {
    Forward,
    Transposed,
}

/// The same problem on a coarser mesh.
pub struct CoarseLevel<const B: usize> {
    pub matrix: BlockMatrix<B>,
    /// To the next finer level.
    pub prolongation: Arc<Sparse<f64>>,
    /// Of that level's smoother.
    pub damping: f32,
}

#[derive(Clone, Copy, Debug, thiserror::Error)]
pub enum LinearFailure {
    #[error("the matrix is singular")]
    Singular,
    #[error("the linear solver stalled at a relative residual of {residual:.1e} after {iterations} iterations")]
    Stalled { residual: f64, iterations: usize },
}

pub struct LinearSolver<const B: usize> {
    matrix: BlockMatrix<B>,
    transpose: OnceLock<BlockMatrix<B>>,
    preconditioner: Arc<Multigrid<B>>,
}

impl<const B: usize> LinearSolver<B> {
    /// Multigrid over `coarse`, finest first; a direct solver if that is empty.
    /// `positions` are those of the coarsest level's nodes.
    pub fn new(matrix: BlockMatrix<B>, coarse: &[CoarseLevel<B>], positions: &[Vec3]) -> Result<Self, LinearFailure> {
        let preconditioner = Arc::new(Multigrid::new(&matrix, coarse, positions).ok_or(LinearFailure::Singular)?);
        Ok(Self { matrix, transpose: OnceLock::new(), preconditioner })
    }

    /// A solver for a nearby matrix that shares this one's preconditioner.
    pub fn for_matrix(&self, matrix: BlockMatrix<B>) -> Self {
        Self { matrix, transpose: OnceLock::new(), preconditioner: self.preconditioner.clone() }
    }

    /// The solution to a relative residual of `tolerance`, and the iterations that it took.
    pub fn solve(&self, rhs: &[f64], side: Side, tolerance: f64) -> Result<(Vec<f64>, usize), LinearFailure> {
        let matrix = match side {
            Side::Forward => &self.matrix,
            Side::Transposed => self.transpose.get_or_init(|| self.matrix.transposed(flipped)),
        };
        let result =
            fgmres(|x| matrix.multiply(x), |r| self.preconditioner.apply(r, side), rhs, tolerance, MAX_ITERATIONS);
        if !result.residual.is_finite() || result.solution.iter().any(|value| !value.is_finite()) {
            Err(LinearFailure::Singular)
        } else if result.residual > tolerance {
            Err(LinearFailure::Stalled { residual: result.residual, iterations: result.iterations })
        } else {
            Ok((result.solution, result.iterations))
        }
    }
}
