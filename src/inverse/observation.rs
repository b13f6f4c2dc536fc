//! What a scan sees of a field on the mesh: the mean of `φu` over each voxel.
//!
//! Every overlap of a cell with a voxel is integrated on its own, so the two grids need not align.

use crate::fem::{Domain, Element, Region, WallPoint};
use crate::geometry::{Lattice, PhaseField};
use crate::linear::{Sparse, Vec3};
use crate::octree::CORNERS;
use rayon::prelude::*;
use std::array::from_fn;

pub struct Observation {
    /// The voxels that the mesh reaches, ascending.
    pub voxels: Vec<u32>,
    /// From nodal values to the means over those voxels.
    pub matrix: Sparse<f64>,
    lattice: Lattice,
}

/// The voxels that overlap `element`, each with its part of the cell. In the band, a part is cut further so
/// that none is longer than `1/pieces` of the cell.
fn overlaps<const D: usize>(
    domain: &Domain<D>,
    voxels: &Lattice,
    element: &Element<D>,
    pieces: usize,
) -> Vec<(u32, Region)> {
    let corner = domain.mesh.brick.corner(element.cell.octant, 0);
    let pieces = if element.level_set.is_some() { pieces } else { 1 };
    let [xs, ys, zs]: [Vec<(usize, f64, f64)>; 3] = from_fn(|a| {
        if a >= D {
            return vec![(0, 0.0, 1.0)];
        }
        let local = |side: usize| ((side as f64 * voxels.spacing[a] - corner[a]) / element.size[a]).clamp(0.0, 1.0);
        let touched = ((corner[a] / voxels.spacing[a]) as usize..voxels.dims[a]).take_while(|&i| local(i) < 1.0);
        let cut = |i: usize| {
            let (low, span) = (local(i), local(i + 1) - local(i));
            let count = (span * pieces as f64 - 1e-9).ceil() as usize;
            (0..count)
                .map(move |k| (i, low + span * k as f64 / count as f64, low + span * (k + 1) as f64 / count as f64))
        };
        touched.flat_map(cut).collect()
    });
    let mut parts = Vec::new();
    for (x, y, z) in
        zs.iter().flat_map(|z| ys.iter().map(move |y| (y, z))).flat_map(|(y, z)| xs.iter().map(move |x| (x, y, z)))
    {
        let (low, high) = (Vec3::new(x.1, y.1, z.1), Vec3::new(x.2, y.2, z.2));
        // Outside the band the integrand is multilinear, and one point is exact.
        let longest = (0..D).map(|a| high[a] - low[a]).fold(0.0, f64::max);
        let points = if element.level_set.is_none() {
            1
        } else if longest > 0.7 {
            3
        } else {
            2
        };
        parts.push((voxels.index([x.0, y.0, z.0]) as u32, Region { low, high, points }));
    }
    parts
}

fn voxel_measure<const D: usize>(voxels: &Lattice) -> f64 {
    voxels.spacing.iter().take(D).product()
}

impl Observation {
    /// A `sharpness` above one narrows the phase field by that factor, which approaches the sharp wall.
    pub fn new<const D: usize>(domain: &Domain<D>, lattice: &Lattice, sharpness: usize) -> Self {
        let phase = PhaseField { width: domain.phase.width / sharpness as f64, ..domain.phase };
        let cells = (0..domain.mesh.cells.len()).into_par_iter().map(|cell| domain.element(cell));
        let mut entries: Vec<(u32, u32, [f64; 1])> = cells
            .flat_map_iter(|element| {
                overlaps(domain, lattice, &element, sharpness).into_iter().flat_map(move |(voxel, region)| {
                    let mut sums = [0.0; CORNERS];
                    element.integrate(region, |point| {
                        let weight = point.weight * element.fluid(&phase, point) / voxel_measure::<D>(lattice);
                        (0..1 << D).for_each(|slot| sums[slot] += weight * point.basis[slot][0]);
                    });
                    (0..1 << D).map(move |slot| (voxel, element.cell.nodes[slot], [sums[slot]]))
                })
            })
            .collect();
        let mut rows = vec![0; lattice.len()];
        entries.iter().for_each(|entry| rows[entry.0 as usize] = 1);
        let voxels: Vec<u32> = (0..rows.len() as u32).filter(|&voxel| rows[voxel as usize] == 1).collect();
        voxels.iter().zip(0..).for_each(|(&voxel, row)| rows[voxel as usize] = row);
        entries.iter_mut().for_each(|entry| entry.0 = rows[entry.0 as usize]);
        let matrix = Sparse::from_entries(voxels.len(), domain.mesh.node_count, &entries).map(|weight| weight[0]);
        Self { voxels, matrix, lattice: *lattice }
    }

    /// From the level set at the vertices to the voxel means of `state`, for a sharpness of one.
    pub fn shape_derivative<const D: usize, const B: usize>(
        &self,
        domain: &Domain<D>,
        state: &[f64],
    ) -> Sparse<[f64; B]> {
        let band = (0..domain.mesh.cells.len())
            .into_par_iter()
            .filter(|&cell| domain.band[cell])
            .map(|cell| domain.element(cell));
        let entries: Vec<_> = band
            .flat_map_iter(|element| {
                let parts = overlaps(domain, &self.lattice, &element, 1).into_iter();
                parts.filter_map(|(voxel, region)| Some((self.voxels.binary_search(&voxel).ok()?, region))).flat_map(
                    move |(row, region)| {
                        let mut sums = [[0.0; B]; CORNERS];
                        element.integrate(region, |point| {
                            let Some(level_set) = element.level_set_at(point) else { return };
                            let slopes: [f64; 4] =
                                from_fn(|entry| WallPoint::varied(&domain.phase, level_set, entry).fluid.eps);
                            let u = point.field::<B>(element.cell, state.as_chunks().0);
                            for (sum, corner) in sums.iter_mut().zip(&point.corners).take(1 << D) {
                                let change = point.weight * (0..4).map(|m| slopes[m] * corner[m]).sum::<f64>()
                                    / voxel_measure::<D>(&self.lattice);
                                (0..B).for_each(|c| sum[c] += change * u[c][0]);
                            }
                        });
                        (0..1 << D).map(move |corner| (row as u32, element.cell.vertices[corner], sums[corner]))
                    },
                )
            })
            .collect();
        Sparse::from_entries(self.voxels.len(), domain.mesh.vertices.len(), &entries)
    }
}
