//! Small dense blocks, one per pair of nodes, and sparse matrices of them.

use super::Sparse;
use std::array::from_fn;
use std::ops::{AddAssign, Mul};

/// A square block indexed `[column][row]`, so that a product runs down contiguous columns.
pub type Block<const B: usize, T = f64> = [[T; B]; B];
pub type BlockMatrix<const B: usize, T = f64> = Sparse<Block<B, T>>;

/// `f64` for the system itself, `f32` for its preconditioner.
pub trait Real: Copy + Default + Send + Sync + AddAssign + Mul<Output = Self> {}
impl Real for f32 {}
impl Real for f64 {}

#[inline(always)]
pub(super) fn times<const B: usize, T: Real>(block: &Block<B, T>, x: &[T; B]) -> [T; B] {
    let mut y: [T; B] = from_fn(|row| block[0][row] * x[0]);
    for column in 1..B {
        for row in 0..B {
            y[row] += block[column][row] * x[column];
        }
    }
    y
}

pub(super) fn flipped<const B: usize, T: Real>(block: &Block<B, T>) -> Block<B, T> {
    from_fn(|column| from_fn(|row| block[row][column]))
}

/// The product of a row's `entries` with the vector that `x` looks up.
#[inline(always)]
pub(super) fn row_times<'a, const B: usize, T: Real + 'a>(
    entries: impl Iterator<Item = (usize, &'a Block<B, T>)>,
    x: impl Fn(usize) -> &'a [T; B],
) -> [T; B] {
    let mut sum = [T::default(); B];
    for (column, block) in entries {
        let term = times(block, x(column));
        (0..B).for_each(|c| sum[c] += term[c]);
    }
    sum
}

impl<const B: usize, T: Real> BlockMatrix<B, T> {
    pub fn multiply(&self, x: &[T]) -> Vec<T> {
        let x = x.as_chunks::<B>().0;
        self.per_row(|row| row_times(self.row(row), |column| &x[column])).into_flattened()
    }
}
