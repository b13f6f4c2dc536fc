//! The viscous stress at a point, in a plane, a volume or a body of revolution about the x axis.

use crate::fem::{Jet, Jets};
use crate::geometry::Scalar;
use std::array::from_fn;

/// The rate of strain `S`.
pub(super) struct Strain<const D: usize, T = f64> {
    pub entries: [[T; D]; D],
    /// `u_r/r`, around the axis.
    pub hoop: T,
}

impl<const D: usize, T: Scalar> Strain<D, T> {
    /// `bend` is `1/r`, or zero if there is no axis.
    #[inline]
    pub fn new<const B: usize>(u: &Jets<B, T>, bend: f64) -> Self {
        Self { entries: from_fn(|i| from_fn(|j| (u[i][1 + j] + u[j][1 + i]) * 0.5)), hoop: u[1][0] * bend }
    }

    /// `γ̇² = 2 S:S`.
    #[inline]
    pub fn square(&self) -> T {
        (self.entries.as_flattened().iter().map(|&entry| entry * entry).sum::<T>() + self.hoop * self.hoop) * 2.0
    }
}

impl<const D: usize> Strain<D> {
    /// `S:∇v`, for the `v` that is `function` along each axis in turn.
    #[inline(always)]
    pub fn work(&self, function: &Jet, bend: f64) -> [f64; D] {
        let mut work: [f64; D] = from_fn(|i| (0..D).map(|j| self.entries[i][j] * function[1 + j]).sum());
        work[1] += self.hoop * function[0] * bend;
        work
    }
}
