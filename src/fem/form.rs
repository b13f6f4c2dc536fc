//! What a weak form supplies to the assembly.

use super::{Domain, Jump, WallPoint};
use crate::geometry::Scalar;
use crate::linear::{Block, Vec3};
use crate::octree::Cell;

/// A value and its three derivatives. As a flux, the factors of a test function's value and derivatives.
pub type Jet<T = f64> = [T; 4];
/// A jet for each of `B` components.
pub type Jets<const B: usize, T = f64> = [Jet<T>; B];

/// A weak form with `B` unknowns per node:
///
/// `R(u; v) = ∫φ volume·v + ∫δ wall·v + ∫_box φ boundary·v + Σ_faces jump [∂ₙu][∂ₙv]`,
///
/// where each flux multiplies the jet of `v`.
pub trait Form<const D: usize, const B: usize>: Sync {
    /// How many components, from the first, the wall term acts on.
    const WALL_COMPONENTS: usize;
    /// Coefficients that are constant on a cell.
    type Local;

    fn local(&self, domain: &Domain<D>, cell: &Cell) -> Self::Local;

    /// Affine in `load` wherever the load is an unknown of the inversion.
    fn volume(&self, local: &Self::Local, u: &Jets<B>, load: &Jets<B>) -> Jets<B>;

    /// The derivative of `volume·test` in the direction `trial`, for each pair of components.
    fn volume_block(&self, local: &Self::Local, u: &Jets<B>, load: &Jets<B>, test: &Jet, trial: &Jet) -> Block<B>;

    /// Affine in `u`, and the same for each component.
    fn wall<T: Scalar>(&self, local: &Self::Local, wall: &WallPoint<T>, u: &Jet) -> Jet<T>;

    /// The term on the `patch`th piece of the box's surface.
    fn boundary<T: Scalar>(
        &self,
        local: &Self::Local,
        patch: usize,
        normal: Vec3,
        u: &Jets<B, T>,
        load: &Jets<B, T>,
    ) -> Jets<B, T>;

    /// The penalty on each component's jump of normal derivative, times the area that it stands for.
    fn jump(&self, jump: &Jump) -> [f64; B];
}

/// Where a load acts.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Sites {
    Cells,
    Patches,
}

/// Given data at the `2^D` corners of each cell, and of each patch's cell. An empty list stands for zero.
#[derive(Clone, Debug, Default)]
pub struct Loads<const B: usize> {
    pub cells: Vec<[f64; B]>,
    pub patches: Vec<[f64; B]>,
}

impl<const B: usize> Loads<B> {
    pub fn on(sites: Sites, values: Vec<[f64; B]>) -> Self {
        match sites {
            Sites::Cells => Self { cells: values, patches: Vec::new() },
            Sites::Patches => Self { cells: Vec::new(), patches: values },
        }
    }
}
