//! The diffuse quadrature: Gauss points, weighted by φ for the fluid and by δ for the wall.

use crate::fem::element::Visit;
use crate::fem::point::{AtWall, Point, Slots, WallPoint};
use crate::fem::{Element, Jet, Region};
use crate::geometry::{PhaseField, Scalar};
use crate::octree::SLOTS;
use num_dual::Dual64;
use std::array::from_fn;

/// The level set's jet, varying in its value (`entry` 0) or in one of its slopes.
fn varied(level_set: Jet, entry: usize) -> Jet<Dual64> {
    from_fn(|m| Dual64::new(level_set[m], f64::from(m == entry)))
}

impl<const D: usize> Element<'_, D> {
    /// The fluid's weight and the wall, at a point of the given plain `weight`.
    #[inline]
    pub(in crate::fem) fn diffuse<T: Scalar>(
        &self,
        phase: &PhaseField,
        level_set: Jet<T>,
        weight: f64,
    ) -> (T, WallPoint<T>) {
        let [value, x, y, z] = level_set;
        let inverse_slope = (x * x + y * y + z * z + 1e-12).sqrt().recip();
        let shift = value * inverse_slope;
        let (mut fluid, delta) = phase.at(shift);
        if self.fills_box {
            fluid = T::from(1.0);
        } else if self.sharpened {
            fluid -= shift * delta * 0.5;
        }
        (
            fluid * weight,
            WallPoint {
                weight: delta * weight,
                normal: [x * inverse_slope, y * inverse_slope, z * inverse_slope],
                shift,
            },
        )
    }

    pub(in crate::fem) fn diffuse_points(
        &self,
        region: Region,
        level_set: &Slots<1>,
        phase: &PhaseField,
        with_wall: bool,
        visit: &mut dyn Visit<D>,
    ) {
        let mut traces = Vec::new();
        self.plain_points(region, |point, weight| {
            let (fluid, wall) = self.diffuse(phase, point.interpolate(level_set)[0], weight);
            point.weight = fluid;
            if with_wall && wall.weight > 0.0 {
                visit(point, Some(&point.at_wall(wall, None, &mut traces)));
            } else if fluid != 0.0 {
                visit(point, None);
            }
        });
    }

    /// Visits the points at which δ is not zero, with the level set's jet and the plain weight.
    fn varying_points(
        &self,
        region: Region,
        level_set: &Slots<1>,
        phase: &PhaseField,
        visit: &mut dyn FnMut(&Point<D>, Jet, f64),
    ) {
        self.plain_points(region, |point, weight| {
            let [jet] = point.interpolate(level_set);
            if self.diffuse(phase, jet, weight).1.weight > 0.0 {
                visit(point, jet, weight);
            }
        });
    }

    pub(in crate::fem) fn vary_diffuse_fluid(
        &self,
        region: Region,
        level_set: &Slots<1>,
        phase: &PhaseField,
        visit: &mut dyn FnMut(&Point<D>, &[f64]),
    ) {
        let mut changes = [0.0; SLOTS];
        self.varying_points(region, level_set, phase, &mut |point, jet, weight| {
            let slopes: Jet = from_fn(|entry| self.diffuse(phase, varied(jet, entry), weight).0.eps);
            changes
                .iter_mut()
                .zip(point.shapes())
                .for_each(|(change, shape)| *change = crate::fem::contract(&slopes, shape));
            visit(point, &changes[..self.basis.slots()]);
        });
    }

    pub(in crate::fem) fn vary_diffuse_wall(
        &self,
        region: Region,
        level_set: &Slots<1>,
        phase: &PhaseField,
        visit: &mut dyn FnMut(&AtWall<Dual64>, &[f64]),
    ) {
        let (mut traces, mut shares) = (Vec::new(), [0.0; SLOTS]);
        self.varying_points(region, level_set, phase, &mut |point, jet, weight| {
            for entry in 0..=D {
                shares.iter_mut().zip(point.shapes()).for_each(|(share, shape)| *share = shape[entry]);
                let wall = self.diffuse(phase, varied(jet, entry), weight).1;
                visit(&point.at_wall(wall, None, &mut traces), &shares[..self.basis.slots()]);
            }
        });
    }
}
