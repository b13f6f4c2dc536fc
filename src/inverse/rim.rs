//! The belief that an inlet's velocity vanishes on its rim, where it meets the wall.
//!
//! The inlet's velocity and the wall are separate unknowns, and the scan says little about so thin a ring.
//! Left free, the two disagree there, and the wall shear stress has a spike.

use crate::fem::{Domain, add_shares};
use crate::linear::Sparse;

/// The standard deviation of the velocity on the rim, over the peak speed times `h/R`.
///
/// A mismatch relaxes within a cell, so this scale bounds the spike alike on every mesh. It also keeps the belief
/// loose on coarse meshes: a tight one leaves wall and inflow only a narrow, curved valley to move along.
const TOLERANCE: f64 = 0.2;

/// The integral of `Su` along each patch's piece of the rim, in standard deviations.
pub struct Rim {
    patches: Vec<usize>,
    scale: f64,
}

impl Rim {
    /// `inlets` are patches of `domain`.
    pub fn new<const D: usize>(domain: &Domain<D>, mut inlets: Vec<usize>, radius: f64, speed: f64) -> Self {
        inlets.retain(|&patch| domain.band[domain.patches[patch].cell]);
        let edge = domain.mesh.edge();
        // In 3D each radius of the rim's length counts as one observation, on any mesh.
        let length = (radius * edge).sqrt().powi(D as i32 - 2) * if domain.revolved { radius } else { 1.0 };
        Self { patches: inlets, scale: radius / (TOLERANCE * speed * edge * length) }
    }

    /// From nodal values to the rim's.
    pub fn matrix<const D: usize>(&self, domain: &Domain<D>) -> Sparse<f64> {
        Sparse::from_weights(self.patches.len(), domain.mesh.node_count, |row, weights| {
            let patch = domain.patches[self.patches[row]];
            let ((element, region), sharing) = (domain.side(patch), domain.sharing::<1>(patch.cell));
            let mut sums = vec![[0.0]; element.basis.slots()];
            element.integrate_with_wall(region, |_, wall| {
                let Some(wall) = wall else { return };
                sums.iter_mut()
                    .zip(wall.shapes)
                    .for_each(|(sum, shape)| sum[0] += wall.geometry.weight * shape.shifted);
            });
            weights.extend(
                sharing.cell.nodes().iter().zip(sharing.rows(sums)).map(|(&node, [sum])| (node, self.scale * sum)),
            );
        })
    }

    /// From the level set at the vertices to the rim's values for `state`.
    pub fn shape_derivative<const D: usize, const B: usize>(
        &self,
        domain: &Domain<D>,
        state: &[f64],
    ) -> Sparse<[f64; B]> {
        let fill = |row: usize, entries: &mut Vec<(u32, [f64; B])>| {
            let patch = domain.patches[self.patches[row]];
            let ((element, region), sharing) = (domain.side(patch), domain.sharing::<B>(patch.cell));
            let (values, mut sums) = (sharing.gather(state), vec![[0.0; B]; element.basis.slots()]);
            element.vary_wall(region, |wall, shares| {
                let slopes = wall.interpolate(&values).map(|u| self.scale * (wall.geometry.weight * u.shifted).eps);
                add_shares(&mut sums, slopes, shares);
            });
            entries.extend(sharing.cell.vertices().iter().copied().zip(sums));
        };
        Sparse::from_rows(self.patches.len(), domain.mesh.vertices.len(), fill, |_, _| ())
    }
}
