//! The residual and the Jacobian of a weak form.
//!
//! Cells are computed in parallel and added in their own order, so the result does not depend on the thread count.

use super::element::Point;
use super::{Domain, Element, Form, Jet, Jets, Loads, Region, WallPoint};
use crate::geometry::Scalar;
use crate::linear::{Block, BlockMatrix, Vec3};
use crate::octree::CORNERS;
use num_dual::Dual64;
use rayon::prelude::*;
use std::array::from_fn;

/// Element matrices computed between two rounds of adding; they should stay in the cache.
const BATCH: usize = 256;

/// A form on a domain, at a state.
pub struct Assembler<'a, const D: usize, const B: usize, F> {
    pub domain: &'a Domain<D>,
    pub form: &'a F,
    pub loads: &'a Loads<B>,
    /// `B` values for each node.
    pub state: &'a [f64],
}

/// A cell, or a patch of one, ready to be integrated over.
pub(super) struct Piece<'a, const D: usize, const B: usize, F: Form<D, B>> {
    pub element: Element<'a, D>,
    pub region: Region,
    pub local: F::Local,
    /// The patch's number and outward normal.
    pub patch: Option<(usize, Vec3)>,
    load: Option<&'a [[f64; B]]>,
}

impl<const D: usize, const B: usize, F: Form<D, B>> Piece<'_, D, B, F> {
    #[inline]
    pub fn load_at(&self, point: &Point<D>) -> Jets<B> {
        self.load.map_or([[0.0; 4]; B], |values| point.interpolate(values))
    }
}

#[inline(always)]
pub(super) fn contract(flux: &Jet, test: &Jet) -> f64 {
    flux[0] * test[0] + flux[1] * test[1] + flux[2] * test[2] + flux[3] * test[3]
}

/// `jets` as dual numbers, varying along `direction` in one component.
pub(super) fn seeded<const B: usize>(jets: &Jets<B>, component: usize, direction: &Jet) -> Jets<B, Dual64> {
    from_fn(|c| from_fn(|m| Dual64::new(jets[c][m], if c == component { direction[m] } else { 0.0 })))
}

impl<'a, const D: usize, const B: usize, F: Form<D, B>> Assembler<'a, D, B, F> {
    /// Cells come first, then patches.
    pub(super) fn piece_count(&self) -> usize {
        self.domain.mesh.cells.len() + self.domain.patches.len()
    }

    pub(super) fn cell_of(&self, piece: usize) -> usize {
        piece.checked_sub(self.domain.mesh.cells.len()).map_or(piece, |patch| self.domain.patches[patch].cell)
    }

    pub(super) fn piece(&self, number: usize) -> Piece<'a, D, B, F> {
        let element = self.domain.element(self.cell_of(number));
        let (region, local) = (element.region(), self.form.local(self.domain, element.cell));
        let corners = |values: &'a [[f64; B]], site: usize| values.get(site << D..(site + 1) << D);
        match number.checked_sub(self.domain.mesh.cells.len()) {
            None => Piece { element, region, local, patch: None, load: corners(&self.loads.cells, number) },
            Some(patch) => {
                let face = self.domain.patches[patch].face;
                let normal = face.outward_normal();
                Piece {
                    element,
                    region: region.side(face),
                    local,
                    patch: Some((patch, normal)),
                    load: corners(&self.loads.patches, patch),
                }
            }
        }
    }

    #[inline]
    pub(super) fn state_at(&self, piece: &Piece<D, B, F>, point: &Point<D>) -> Jets<B> {
        point.field(piece.element.cell, self.state.as_chunks().0)
    }

    /// The wall's geometry at `point`, or `None` in the undisturbed fluid.
    #[inline]
    pub(super) fn wall_at(&self, piece: &Piece<D, B, F>, point: &Point<D>) -> Option<WallPoint> {
        let mut wall = WallPoint::new(&self.domain.phase, piece.element.level_set_at(point)?);
        if self.domain.fills_box {
            wall.fluid = 1.0;
        }
        Some(wall)
    }

    /// The flux that φ multiplies.
    #[inline]
    pub(super) fn bulk_flux(&self, piece: &Piece<D, B, F>, u: &Jets<B>, load: &Jets<B>) -> Jets<B> {
        match piece.patch {
            None => self.form.volume(&piece.local, u, load),
            Some((patch, normal)) => self.form.boundary(&piece.local, patch, normal, u, load),
        }
    }

    /// The whole flux at a point of the band.
    #[inline]
    pub(super) fn band_flux<T: Scalar>(
        &self,
        piece: &Piece<D, B, F>,
        wall: &WallPoint<T>,
        u: &Jets<B>,
        bulk: &Jets<B>,
    ) -> Jets<B, T> {
        let mut flux = bulk.map(|jet| jet.map(|entry| wall.fluid * entry));
        if piece.patch.is_none() && wall.delta.re() > 0.0 {
            for (flux, u) in flux.iter_mut().zip(u).take(F::WALL_COMPONENTS) {
                let term = self.form.wall(&piece.local, wall, u);
                (0..4).for_each(|m| flux[m] += wall.delta * term[m]);
            }
        }
        flux
    }

    fn piece_residual(&self, number: usize) -> [[f64; B]; CORNERS] {
        let (piece, mut sum) = (self.piece(number), [[0.0; B]; CORNERS]);
        piece.element.integrate(piece.region, |point| {
            let wall = self.wall_at(&piece, point);
            if wall.is_some_and(|wall| wall.fluid == 0.0) {
                return;
            }
            let u = self.state_at(&piece, point);
            let bulk = self.bulk_flux(&piece, &u, &piece.load_at(point));
            let flux = wall.map_or(bulk, |wall| self.band_flux(&piece, &wall, &u, &bulk));
            for (sum, test) in sum.iter_mut().zip(&point.basis).take(1 << D) {
                (0..B).for_each(|c| sum[c] += point.weight * contract(&flux[c], test));
            }
        });
        sum
    }

    pub fn residual(&self) -> Vec<f64> {
        let operator = &self.domain.jump_operator;
        let mut jumps = operator.apply::<B>(self.state);
        for (value, jump) in jumps.as_chunks_mut::<B>().0.iter_mut().zip(&self.domain.jumps) {
            value.iter_mut().zip(self.form.jump(jump)).for_each(|(value, penalty)| *value *= penalty);
        }
        let mut residual = operator.apply_transposed::<B>(&jumps);
        let parts: Vec<_> = (0..self.piece_count())
            .into_par_iter()
            .with_min_len(64)
            .map(|number| self.piece_residual(number))
            .collect();
        for (number, part) in parts.iter().enumerate() {
            for (&node, values) in self.domain.mesh.cells[self.cell_of(number)].nodes[..1 << D].iter().zip(part) {
                (0..B).for_each(|c| residual[node as usize * B + c] += values[c]);
            }
        }
        residual
    }

    /// Indexed by test node, then by trial node.
    fn piece_jacobian(&self, number: usize) -> [[Block<B>; CORNERS]; CORNERS] {
        let (piece, mut sum) = (self.piece(number), [[[[0.0; B]; B]; CORNERS]; CORNERS]);
        let mut wall_sum = [[0.0; CORNERS]; CORNERS];
        piece.element.integrate(piece.region, |point| {
            let wall = self.wall_at(&piece, point);
            let weight = point.weight * wall.map_or(1.0, |wall| wall.fluid);
            if weight == 0.0 {
                return;
            }
            let (u, load) = (self.state_at(&piece, point), piece.load_at(point));
            if let Some((patch, normal)) = piece.patch {
                let load = seeded(&load, B, &[0.0; 4]);
                for (b, column) in (0..1 << D).flat_map(|b| (0..B).map(move |column| (b, column))) {
                    let flux =
                        self.form.boundary(&piece.local, patch, normal, &seeded(&u, column, &point.basis[b]), &load);
                    let slopes = flux.map(|jet| jet.map(|entry| weight * entry.eps));
                    (0..1 << D).for_each(|a| {
                        (0..B).for_each(|row| sum[a][b][column][row] += contract(&slopes[row], &point.basis[a]))
                    });
                }
                return;
            }
            for (sum, test) in sum.iter_mut().zip(&point.basis).take(1 << D) {
                let test = test.map(|entry| weight * entry);
                for (sum, trial) in sum.iter_mut().zip(&point.basis).take(1 << D) {
                    let block = self.form.volume_block(&piece.local, &u, &load, &test, trial);
                    (0..B).for_each(|column| (0..B).for_each(|row| sum[column][row] += block[column][row]));
                }
            }
            if let Some(wall) = wall.filter(|wall| wall.delta > 0.0) {
                let offset = self.form.wall(&piece.local, &wall, &[0.0; 4]);
                for (b, trial) in point.basis.iter().enumerate().take(1 << D) {
                    let flux = self.form.wall(&piece.local, &wall, trial);
                    let slope = from_fn(|m| point.weight * wall.delta * (flux[m] - offset[m]));
                    (0..1 << D).for_each(|a| wall_sum[a][b] += contract(&slope, &point.basis[a]));
                }
            }
        });
        for (block, wall) in sum.as_flattened_mut().iter_mut().zip(wall_sum.as_flattened()) {
            (0..F::WALL_COMPONENTS).for_each(|c| block[c][c] += wall);
        }
        sum
    }

    fn add_jump_penalties(&self, matrix: &mut BlockMatrix<B>) {
        for (number, jump) in self.domain.jumps.iter().enumerate() {
            let penalty = self.form.jump(jump);
            for (row, test) in self.domain.jump_operator.row(number) {
                for (column, trial) in self.domain.jump_operator.row(number) {
                    let block = matrix.entry_mut(row, column);
                    (0..B).for_each(|c| block[c][c] += penalty[c] * test * trial);
                }
            }
        }
    }

    pub fn jacobian(&self) -> BlockMatrix<B> {
        let mut matrix = self.domain.pattern.map(|_| [[0.0; B]; B]);
        self.add_jump_penalties(&mut matrix);
        let batch = |first: usize| first.min(self.piece_count())..(first + BATCH).min(self.piece_count());
        let (mut ready, mut next) = (Vec::new(), Vec::new());
        batch(0).into_par_iter().map(|number| self.piece_jacobian(number)).collect_into_vec(&mut ready);
        for first in (0..self.piece_count()).step_by(BATCH) {
            let add = || {
                for (number, blocks) in batch(first).zip(&ready) {
                    let nodes = &self.domain.mesh.cells[self.cell_of(number)].nodes[..1 << D];
                    for (&row, blocks) in nodes.iter().zip(blocks) {
                        for (&column, block) in nodes.iter().zip(blocks) {
                            let target = matrix.entry_mut(row as usize, column as usize).as_flattened_mut();
                            target.iter_mut().zip(block.as_flattened()).for_each(|(target, value)| *target += value);
                        }
                    }
                }
            };
            rayon::join(add, || {
                batch(first + BATCH)
                    .into_par_iter()
                    .map(|number| self.piece_jacobian(number))
                    .collect_into_vec(&mut next)
            });
            std::mem::swap(&mut ready, &mut next);
        }
        matrix
    }
}
