//! Shape functions and Gauss quadrature on one cell, and the diffuse wall as a quadrature point sees it.

use super::{Jet, Jets};
use crate::geometry::{PhaseField, Scalar};
use crate::linear::Vec3;
use crate::octree::{CORNERS, Cell};
use crate::scan::Face;
use num_dual::Dual64;
use std::array::from_fn;

/// Gauss–Legendre points and weights on the unit interval, by their number.
const GAUSS: [&[(f64, f64)]; 3] = [
    &[(0.5, 1.0)],
    &[(0.211_324_865_405_187_1, 0.5), (0.788_675_134_594_812_9, 0.5)],
    &[(0.112_701_665_379_258_3, 5.0 / 18.0), (0.5, 8.0 / 18.0), (0.887_298_334_620_741_7, 5.0 / 18.0)],
];

/// A box within a cell, in coordinates from 0 to 1, with a quadrature rule. It may be flat along one axis.
#[derive(Clone, Copy, Debug)]
pub struct Region {
    pub low: Vec3,
    pub high: Vec3,
    /// Gauss points per axis, from 1 to 3.
    pub points: usize,
}

impl Region {
    pub fn whole(points: usize) -> Self {
        Self { low: Vec3::zeros(), high: Vec3::repeat(1.0), points }
    }

    /// The side of this region that faces `face`.
    pub fn side(mut self, face: Face) -> Self {
        let at = f64::from(face.upper);
        (self.low[face.axis], self.high[face.axis]) = (at, at);
        self
    }
}

/// The wall's geometry at a point: `φ`, `δ`, the normal `n = ∇ψ/|∇ψ|` and the distance `r = ψ/|∇ψ|`.
#[derive(Clone, Copy, Debug)]
pub struct WallPoint<T = f64> {
    pub fluid: T,
    pub delta: T,
    pub normal: [T; 3],
    pub shift: T,
}

impl<T: Scalar> WallPoint<T> {
    #[inline]
    pub fn new(phase: &PhaseField, level_set: Jet<T>) -> Self {
        let [value, x, y, z] = level_set;
        let inverse_slope = (x * x + y * y + z * z + 1e-12).sqrt().recip();
        let shift = value * inverse_slope;
        let (fluid, delta) = phase.at(shift);
        Self { fluid, delta, normal: [x, y, z].map(|slope| slope * inverse_slope), shift }
    }

    /// `∂ₙu`.
    #[inline]
    pub fn slope(&self, u: &Jet) -> T {
        self.normal[0] * u[1] + self.normal[1] * u[2] + self.normal[2] * u[3]
    }
}

impl WallPoint<Dual64> {
    /// The geometry with its derivative by the level set's value (`entry` 0) or by one of its slopes.
    #[inline]
    pub fn varied(phase: &PhaseField, level_set: Jet, entry: usize) -> Self {
        Self::new(phase, from_fn(|m| Dual64::new(level_set[m], f64::from(m == entry))))
    }
}

/// A quadrature point.
pub struct Point<const D: usize> {
    pub weight: f64,
    /// The shape function of each corner.
    pub corners: [Jet; CORNERS],
    /// The basis function of each of the cell's nodes: the shape functions with the hanging ones shared out.
    pub basis: [Jet; CORNERS],
}

#[inline]
fn combine<const D: usize, const B: usize>(functions: &[Jet; CORNERS], value: impl Fn(usize) -> [f64; B]) -> Jets<B> {
    let mut jets = [[0.0; 4]; B];
    for (index, function) in functions.iter().enumerate().take(1 << D) {
        for (jet, value) in jets.iter_mut().zip(value(index)) {
            (0..4).for_each(|m| jet[m] += value * function[m]);
        }
    }
    jets
}

impl<const D: usize> Point<D> {
    /// The field with the given values at the mesh's nodes.
    #[inline]
    pub fn field<const B: usize>(&self, cell: &Cell, nodal: &[[f64; B]]) -> Jets<B> {
        combine::<D, B>(&self.basis, |slot| nodal[cell.nodes[slot] as usize])
    }

    /// The field with the given values at the cell's corners.
    #[inline]
    pub fn interpolate<const B: usize>(&self, values: &[[f64; B]]) -> Jets<B> {
        combine::<D, B>(&self.corners, |corner| values[corner])
    }
}

/// A cell with its size and its share of the level set.
pub struct Element<'a, const D: usize> {
    pub cell: &'a Cell,
    pub size: Vec3,
    /// The level set at the corners, if the cell lies in the band.
    pub level_set: Option<[[f64; 1]; CORNERS]>,
}

impl<const D: usize> Element<'_, D> {
    /// The rule for weak forms: the phase field needs three points per axis, the rest two.
    pub fn region(&self) -> Region {
        Region::whole(if self.level_set.is_some() { 3 } else { 2 })
    }

    #[inline]
    pub fn point(&self, local: Vec3, weight: f64) -> Point<D> {
        let mut corners = [[0.0; 4]; CORNERS];
        for (corner, jet) in corners.iter_mut().enumerate().take(1 << D) {
            let upper = |a: usize| corner >> a & 1 == 1;
            let [x, y, z] = from_fn(|a| {
                if a >= D {
                    1.0
                } else if upper(a) {
                    local[a]
                } else {
                    1.0 - local[a]
                }
            });
            let [dx, dy, dz] =
                from_fn(|a| if a >= D { 0.0 } else { (if upper(a) { 1.0 } else { -1.0 }) / self.size[a] });
            *jet = [x * y * z, dx * y * z, x * dy * z, x * y * dz];
        }
        let mut basis = corners;
        if self.cell.hanging != 0 {
            basis = [[0.0; 4]; CORNERS];
            for (corner, jet) in corners.iter().enumerate().take(1 << D) {
                for (slot, share) in self.cell.constraint(corner) {
                    (0..4).for_each(|m| basis[slot][m] += share * jet[m]);
                }
            }
        }
        Point { weight, corners, basis }
    }

    /// Visits the Gauss points of `region`.
    #[inline]
    pub fn integrate(&self, region: Region, mut visit: impl FnMut(&Point<D>)) {
        let span = region.high - region.low;
        let extended = |a: usize| a < D && span[a] > 0.0;
        let rules: [_; 3] = from_fn(|a| GAUSS[if extended(a) { region.points - 1 } else { 0 }]);
        let measure: f64 = (0..D).filter(|&a| extended(a)).map(|a| span[a] * self.size[a]).product();
        for &(z, wz) in rules[2] {
            for &(y, wy) in rules[1] {
                for &(x, wx) in rules[0] {
                    visit(&self.point(region.low + span.component_mul(&Vec3::new(x, y, z)), measure * wx * wy * wz));
                }
            }
        }
    }

    /// The level set's jet at `point`, if the cell lies in the band.
    #[inline]
    pub fn level_set_at(&self, point: &Point<D>) -> Option<Jet> {
        self.level_set.as_ref().map(|values| point.interpolate(values)[0])
    }

    /// The phase field at `point`.
    #[inline]
    pub fn fluid(&self, phase: &PhaseField, point: &Point<D>) -> f64 {
        self.level_set_at(point).map_or(1.0, |jet| WallPoint::new(phase, jet).fluid)
    }
}
