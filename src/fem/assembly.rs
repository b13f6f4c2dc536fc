//! The residual and the Jacobian of a weak form.
//!
//! Cells are computed in parallel and added in their own order, so the result does not depend on the thread count.

use super::point::{AtWall, Point, Slots};
use super::{Domain, Element, Form, Jet, Jets, Loads, Region, Sharing, Trace, contract};
use crate::geometry::Scalar;
use crate::linear::{Block, BlockMatrix, Vec3};
use num_dual::Dual64;
use rayon::prelude::*;
use std::array::from_fn;

/// Entries of element matrices computed between two rounds of adding; they should stay in the cache.
const BATCH: usize = 16_384;
/// The diagonal of a linear component at the nodes where it has no unknown. It is so small that multigrid's
/// restriction does not see those rows.
const IDLE: f64 = 1e-12;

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
    pub sharing: Sharing<'a, B>,
    pub form: &'a F,
    pub local: F::Local,
    /// The patch's number and outward normal.
    pub patch: Option<(usize, Vec3)>,
    pub state: Slots<B>,
    pub load: &'a [[f64; B]],
    wall_load: Vec<[f64; B]>,
}

impl<const D: usize, const B: usize, F: Form<D, B>> Piece<'_, D, B, F> {
    pub fn slots(&self) -> usize {
        self.element.basis.slots()
    }

    /// The wall's terms belong to the cell, and not to its patches as well.
    fn integrate(&self, mut visit: impl FnMut(&Point<D>, Option<&AtWall>)) {
        match self.patch {
            None => self.element.integrate_with_wall(self.region, visit),
            Some(_) => self.element.integrate(self.region, |point| visit(point, None)),
        }
    }

    #[inline]
    pub fn fluid_flux(&self, point: &Point<D>) -> Jets<B> {
        let (u, load) = (point.interpolate(&self.state), point.interpolate(self.load));
        match self.patch {
            None => self.form.volume(&self.local, point.position, &u, &load),
            Some((patch, normal)) => self.form.boundary(&self.local, patch, point.position, normal, &u, &load),
        }
    }

    /// The wall's term at a point, tested with each shape function.
    #[inline]
    pub fn wall_terms<T: Scalar>(&self, wall: &AtWall<T>) -> impl Iterator<Item = [T; B]> {
        let given = wall.interpolate(&self.wall_load).map(|trace| trace.value);
        let flux = self.form.wall(&self.local, &wall.geometry, &wall.interpolate(&self.state), &given);
        wall.shapes.iter().map(move |test: &Trace<T>| flux.map(|flux| flux.contract(test) * wall.geometry.weight))
    }

    pub fn residual(&self) -> Vec<[f64; B]> {
        let mut sums = vec![[0.0; B]; self.slots()];
        self.integrate(|point, wall| {
            if point.weight != 0.0 {
                let flux = self.fluid_flux(point);
                for (sum, test) in sums.iter_mut().zip(point.shapes()) {
                    (0..B).for_each(|c| sum[c] += point.weight * contract(&flux[c], test));
                }
            }
            if let Some(wall) = wall {
                sums.iter_mut()
                    .zip(self.wall_terms(wall))
                    .for_each(|(sum, term)| (0..B).for_each(|c| sum[c] += term[c]));
            }
        });
        self.sharing.rows(sums)
    }

    fn add_boundary_blocks(&self, point: &Point<D>, (patch, normal): (usize, Vec3), sums: &mut [Block<B>]) {
        let (u, load) = (point.interpolate(&self.state), seeded(&point.interpolate(self.load), B, &[0.0; 4]));
        for (b, trial) in point.shapes().iter().enumerate() {
            for column in 0..B {
                let flux =
                    self.form.boundary(&self.local, patch, point.position, normal, &seeded(&u, column, trial), &load);
                let slopes = flux.map(|jet| jet.map(|entry| point.weight * entry.eps));
                for (sums, test) in sums.chunks_mut(self.slots()).zip(point.shapes()) {
                    (0..B).for_each(|row| sums[b][column][row] += contract(&slopes[row], test));
                }
            }
        }
    }

    #[inline]
    fn add_volume_blocks(&self, point: &Point<D>, sums: &mut [Block<B>]) {
        let (u, load) = (point.interpolate(&self.state), point.interpolate(self.load));
        let blocks = self.form.volume_blocks(&self.local, point.position, &u, &load);
        for (sums, test) in sums.chunks_mut(self.slots()).zip(point.shapes()) {
            let test = test.map(|entry| point.weight * entry);
            for (sum, trial) in sums.iter_mut().zip(point.shapes()) {
                let block = blocks(&test, trial);
                (0..B).for_each(|column| (0..B).for_each(|row| sum[column][row] += block[column][row]));
            }
        }
    }

    /// By test node, then by trial node.
    fn jacobian(&self) -> Vec<Block<B>> {
        let mut sums = vec![[[0.0; B]; B]; self.slots().pow(2)];
        self.integrate(|point, wall| {
            match self.patch {
                _ if point.weight == 0.0 => {}
                Some(patch) => self.add_boundary_blocks(point, patch, &mut sums),
                None => self.add_volume_blocks(point, &mut sums),
            }
            let Some(wall) = wall else { return };
            let u = wall.interpolate(&self.state);
            let add = self.form.wall_blocks(&self.local, &wall.geometry, &u);
            for (sums, test) in sums.chunks_mut(self.slots()).zip(wall.shapes) {
                for (sum, trial) in sums.iter_mut().zip(wall.shapes) {
                    add(test, trial, sum);
                }
            }
        });
        self.sharing.matrix(sums)
    }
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
        let (domain, slots) = (self.domain, self.domain.mesh.basis.slots());
        let (element, cell) = (domain.element(self.cell_of(number)), &domain.mesh.cells[self.cell_of(number)]);
        let patch = number.checked_sub(domain.mesh.cells.len()).map(|patch| (patch, domain.patches[patch].boundary));
        let (loads, site) = patch.map_or((&self.loads.cells, number), |patch| (&self.loads.patches, patch.0));
        let sharing = Sharing::new(cell, domain.mesh.basis, F::FIRST_LINEAR);
        Piece {
            region: patch.map_or(element.region(), |patch| element.region().side(patch.1)),
            element,
            state: sharing.gather(self.state),
            sharing,
            form: self.form,
            local: self.form.local(domain, self.cell_of(number)),
            patch: patch.map(|(patch, boundary)| (patch, domain.normal(boundary))),
            load: loads.get(site * slots..(site + 1) * slots).unwrap_or_default(),
            wall_load: cell
                .vertices()
                .iter()
                .map_while(|&vertex| self.loads.wall.get(vertex as usize).copied())
                .collect(),
        }
    }

    pub(super) fn nodes_of(&self, piece: usize) -> &'a [u32] {
        self.domain.mesh.cells[self.cell_of(piece)].nodes()
    }

    pub fn residual(&self) -> Vec<f64> {
        let operator = &self.domain.jump_operator;
        let mut jumps = operator.apply::<B>(self.state);
        for (value, jump) in jumps.as_chunks_mut::<B>().0.iter_mut().zip(&self.domain.jumps) {
            value.iter_mut().zip(self.form.jump(jump)).for_each(|(value, penalty)| *value *= penalty);
        }
        let mut residual = operator.apply_transposed::<B>(&jumps);
        let pieces = (0..self.piece_count()).into_par_iter().with_min_len(64);
        let parts: Vec<_> = pieces.map(|number| self.piece(number).residual()).collect();
        for (number, part) in parts.iter().enumerate() {
            for (&node, values) in self.nodes_of(number).iter().zip(part) {
                (0..B).for_each(|c| residual[node as usize * B + c] += values[c]);
            }
        }
        residual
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

    /// The nodes at which the linear components have no unknown.
    fn idle_nodes(&self) -> impl Iterator<Item = usize> {
        let mesh = &self.domain.mesh;
        let mut idle = vec![true; mesh.node_count];
        mesh.cells.iter().flat_map(|cell| &cell.nodes()[..1 << D]).for_each(|&node| idle[node as usize] = false);
        (0..mesh.node_count).filter(move |&node| idle[node])
    }

    /// The values that are solved for.
    pub fn unknowns(&self) -> usize {
        B * self.domain.mesh.node_count - (B - F::FIRST_LINEAR) * self.idle_nodes().count()
    }

    /// The state with the linear components interpolated to all nodes, so that it can be read like any other.
    pub fn completed(&self) -> Vec<f64> {
        let (mesh, mut state) = (&self.domain.mesh, self.state.to_vec());
        for cell in mesh.cells.iter().filter(|_| mesh.basis.order > 1) {
            let values = Sharing::<B>::new(cell, mesh.basis, F::FIRST_LINEAR).gather(self.state);
            for (slot, &node) in cell.nodes().iter().enumerate().filter(|entry| cell.hanging >> entry.0 & 1 == 0) {
                state.as_chunks_mut::<B>().0[node as usize] = values[slot];
            }
        }
        state
    }

    pub fn jacobian(&self) -> BlockMatrix<B> {
        let mut matrix = self.domain.pattern.map(|_| [[0.0; B]; B]);
        self.add_jump_penalties(&mut matrix);
        self.idle_nodes().for_each(|node| (F::FIRST_LINEAR..B).for_each(|c| matrix.entry_mut(node, node)[c][c] = IDLE));
        let length = (BATCH / self.domain.mesh.basis.slots().pow(2)).max(64);
        let batch = |first: usize| first.min(self.piece_count())..(first + length).min(self.piece_count());
        let compute = |first| batch(first).into_par_iter().map(|number| self.piece(number).jacobian()).collect();
        let mut ready: Vec<Vec<Block<B>>> = compute(0);
        for first in (0..self.piece_count()).step_by(length) {
            let add = || {
                for (number, blocks) in batch(first).zip(&ready) {
                    let nodes = self.nodes_of(number);
                    for (&row, blocks) in nodes.iter().zip(blocks.chunks(nodes.len())) {
                        for (&column, block) in nodes.iter().zip(blocks) {
                            let target = matrix.entry_mut(row as usize, column as usize).as_flattened_mut();
                            target.iter_mut().zip(block.as_flattened()).for_each(|(target, value)| *target += value);
                        }
                    }
                }
            };
            ready = rayon::join(add, || compute(first + length)).1;
        }
        matrix
    }
}
