//! Developed flow through a slice: `−Δu = f` with no slip, where `f` is the pressure drop per length over μ.

use super::nitsche::{ghost_penalty, no_slip};
use super::{Relaxable, Stage};
use crate::fem::{Domain, Form, Jet, Jets, Jump, WallPoint};
use crate::geometry::Scalar;
use crate::linear::{Block, Vec3};
use crate::octree::Cell;

/// `∫φ (∇u·∇v − f v)` with the shifted Nitsche wall. The load is `f`.
/// Where the vessel leaves the image, the normal derivative is zero.
pub struct Poisson;

impl<const D: usize> Form<D, 1> for Poisson {
    const WALL_COMPONENTS: usize = 1;
    /// The cell's edge.
    type Local = f64;

    fn local(&self, domain: &Domain<D>, cell: &Cell) -> f64 {
        domain.mesh.brick.edge(cell.octant.level)
    }

    fn volume(&self, _: &f64, [u]: &Jets<1>, [load]: &Jets<1>) -> Jets<1> {
        [[-load[0], u[1], u[2], u[3]]]
    }

    fn volume_block(&self, _: &f64, _: &Jets<1>, _: &Jets<1>, test: &Jet, trial: &Jet) -> Block<1> {
        [[(1..=D).map(|m| test[m] * trial[m]).sum()]]
    }

    fn wall<T: Scalar>(&self, edge: &f64, wall: &WallPoint<T>, u: &Jet) -> Jet<T> {
        no_slip(1.0, *edge, wall, u)
    }

    fn boundary<T: Scalar>(&self, _: &f64, _: usize, _: Vec3, _: &Jets<1, T>, _: &Jets<1, T>) -> Jets<1, T> {
        [[T::from(0.0); 4]]
    }

    fn jump(&self, jump: &Jump) -> [f64; 1] {
        [ghost_penalty(1.0, jump)]
    }
}

impl Relaxable for Poisson {
    fn relax(&mut self, _: Stage) {}
}
