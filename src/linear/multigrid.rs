//! The V-cycle, with one sweep of block ILU(0) on the way down and one on the way up, and with a direct solve on the coarsest level.

use super::block::{BlockMatrix, flipped, row_times};
use super::direct::Direct;
use super::ilu::Ilu;
use super::{CoarseLevel, Side, Sparse, Vec3};
use std::sync::{Arc, OnceLock};

struct Smoother<const B: usize> {
    matrix: BlockMatrix<B, f32>,
    factors: Ilu<B>,
}

impl<const B: usize> Smoother<B> {
    fn residual(&self, x: &[[f32; B]], rhs: &[[f32; B]]) -> Vec<[f32; B]> {
        self.matrix.per_row(|row| {
            let product = row_times(self.matrix.row(row), |column| &x[column]);
            std::array::from_fn(|c| rhs[row][c] - product[c])
        })
    }
}

struct Level<const B: usize> {
    forward: Smoother<B>,
    /// The same factors, stored transposed so that the adjoint sweeps also read along rows.
    transposed: OnceLock<Smoother<B>>,
    /// From the next coarser level.
    prolongation: Arc<Sparse<f64>>,
    damping: f32,
}

/// With no coarse levels this is just the direct solver.
pub(super) struct Multigrid<const B: usize> {
    levels: Vec<Level<B>>,
    coarsest: Direct<B>,
}

fn single<const B: usize>(x: &[f64]) -> Vec<[f32; B]> {
    x.as_chunks::<B>().0.iter().map(|node| node.map(|value| value as f32)).collect()
}

fn double<const B: usize>(x: &[[f32; B]]) -> Vec<f64> {
    x.as_flattened().iter().map(|&value| f64::from(value)).collect()
}

impl<const B: usize> Multigrid<B> {
    /// `positions` are the coarsest level's. `None` if a smoother meets a singular pivot.
    pub fn new<'a>(mut matrix: &'a BlockMatrix<B>, coarse: &'a [CoarseLevel<B>], positions: &[Vec3]) -> Option<Self> {
        let mut levels = Vec::new();
        for next in coarse {
            let rounded = matrix.map(|block| block.map(|column| column.map(|value| value as f32)));
            let forward = Smoother { factors: Ilu::new(&rounded)?, matrix: rounded };
            levels.push(Level {
                forward,
                transposed: OnceLock::new(),
                prolongation: next.prolongation.clone(),
                damping: next.damping,
            });
            matrix = &next.matrix;
        }
        Some(Self { levels, coarsest: Direct::new(matrix, positions) })
    }

    pub fn apply(&self, rhs: &[f64], side: Side) -> Vec<f64> {
        self.cycle(0, rhs, side)
    }

    fn cycle(&self, depth: usize, rhs: &[f64], side: Side) -> Vec<f64> {
        let Some(level) = self.levels.get(depth) else { return self.coarsest.solve(rhs, side) };
        let smoother = match side {
            Side::Forward => &level.forward,
            Side::Transposed => level.transposed.get_or_init(|| Smoother {
                matrix: level.forward.matrix.transposed(flipped),
                factors: level.forward.factors.transposed(),
            }),
        };
        let rhs = single::<B>(rhs);
        let mut x = vec![[0.0; B]; rhs.len()];
        smoother.factors.correct(&mut x, level.damping, &rhs);
        let coarse_rhs = level.prolongation.apply_transposed::<B>(&double(&smoother.residual(&x, &rhs)));
        let correction = level.prolongation.apply::<B>(&self.cycle(depth + 1, &coarse_rhs, side));
        x.as_flattened_mut().iter_mut().zip(correction).for_each(|(value, change)| *value += change as f32);
        let residual = smoother.residual(&x, &rhs);
        smoother.factors.correct(&mut x, level.damping, &residual);
        double(&x)
    }
}
