//! Exact derivatives of the discrete residual by the level set and by the loads.

use super::assembly::{contract, seeded};
use super::{Assembler, Form, Jets, Sites, WallPoint};
use crate::linear::Sparse;
use crate::octree::CORNERS;
use rayon::prelude::*;
use std::array::from_fn;

impl<const D: usize, const B: usize, F: Form<D, B>> Assembler<'_, D, B, F> {
    /// From the level set at the vertices to the residual.
    pub fn shape_derivative(&self) -> Sparse<[f64; B]> {
        let in_band = (0..self.piece_count()).into_par_iter().filter(|&number| self.domain.band[self.cell_of(number)]);
        let entries: Vec<_> = in_band
            .flat_map_iter(|number| {
                let (piece, mut sum) = (self.piece(number), [[[0.0; B]; CORNERS]; CORNERS]);
                piece.element.integrate(piece.region, |point| {
                    let varies = self.wall_at(&piece, point).is_some_and(|wall| wall.delta > 0.0);
                    let Some(level_set) = piece.element.level_set_at(point).filter(|_| varies) else { return };
                    let u = self.state_at(&piece, point);
                    let bulk = self.bulk_flux(&piece, &u, &piece.load_at(point));
                    for entry in 0..=D {
                        let flux =
                            self.band_flux(&piece, &WallPoint::varied(&self.domain.phase, level_set, entry), &u, &bulk);
                        let slopes = flux.map(|jet| jet.map(|dual| point.weight * dual.eps));
                        for (sum, test) in sum.iter_mut().zip(&point.basis).take(1 << D) {
                            let tested = slopes.map(|slope| contract(&slope, test));
                            for (sum, corner) in sum.iter_mut().zip(&point.corners).take(1 << D) {
                                (0..B).for_each(|c| sum[c] += tested[c] * corner[entry]);
                            }
                        }
                    }
                });
                let cell = piece.element.cell;
                (0..1 << D).flat_map(move |a| (0..1 << D).map(move |b| (cell.nodes[a], cell.vertices[b], sum[a][b])))
            })
            .collect();
        Sparse::from_entries(self.domain.mesh.node_count, self.domain.mesh.vertices.len(), &entries)
    }

    /// From the flattened loads on `sites` to the residual.
    pub fn load_derivative(&self, sites: Sites) -> Sparse<[f64; B]> {
        let cells = self.domain.mesh.cells.len();
        let pieces = if sites == Sites::Cells { 0..cells } else { cells..self.piece_count() };
        let entries: Vec<_> = (pieces.clone().into_par_iter())
            .flat_map_iter(|number| {
                let (piece, mut sum) = (self.piece(number), [[[[0.0; B]; B]; CORNERS]; CORNERS]);
                piece.element.integrate(piece.region, |point| {
                    let weight = point.weight * piece.element.fluid(&self.domain.phase, point);
                    let (u, load) = (self.state_at(&piece, point), piece.load_at(point));
                    for (corner, component) in
                        (0..1 << D).flat_map(|corner| (0..B).map(move |component| (corner, component)))
                    {
                        let varied = seeded(&load, component, &point.corners[corner]);
                        let slopes: Jets<B> = match piece.patch {
                            Some((patch, normal)) => {
                                let flux =
                                    self.form.boundary(&piece.local, patch, normal, &seeded(&u, B, &[0.0; 4]), &varied);
                                flux.map(|jet| jet.map(|dual| dual.eps))
                            }
                            None => {
                                let stepped = varied.map(|jet| jet.map(|dual| dual.re + dual.eps));
                                let [before, after] =
                                    [load, stepped].map(|load| self.form.volume(&piece.local, &u, &load));
                                from_fn(|c| from_fn(|m| after[c][m] - before[c][m]))
                            }
                        };
                        for (sum, test) in sum.iter_mut().zip(&point.basis).take(1 << D) {
                            (0..B).for_each(|c| sum[corner][component][c] += weight * contract(&slopes[c], test));
                        }
                    }
                });
                let (nodes, first) = (piece.element.cell.nodes, ((number - pieces.start) * B) << D);
                (0..1 << D)
                    .flat_map(move |a| (0..B << D).map(move |k| (nodes[a], (first + k) as u32, sum[a][k / B][k % B])))
            })
            .filter(|entry| entry.2 != [0.0; B])
            .collect();
        Sparse::from_entries(self.domain.mesh.node_count, (pieces.len() * B) << D, &entries)
    }
}
