//! The belief that an inlet's velocity vanishes on its rim, where it meets the wall.
//!
//! The inlet's velocity and the wall are separate unknowns, and the scan says little about so thin a ring.
//! Left free, the two disagree there, and the wall shear stress has a spike.

use crate::fem::{Domain, Element, Jet, Region, WallPoint};
use crate::geometry::Scalar;
use crate::linear::Sparse;
use crate::octree::CORNERS;

/// The standard deviation of the velocity on the rim, over the peak speed times `h/R`.
///
/// A mismatch relaxes within a cell, so this scale bounds the spike alike on every mesh. It also keeps the belief
/// loose on coarse meshes: a tight one leaves wall and inflow only a narrow, curved valley to move along.
const TOLERANCE: f64 = 0.2;

/// `∫δ (u − r ∂ₙu)` over each patch that holds a piece of rim, in standard deviations.
pub struct Rim {
    patches: Vec<usize>,
    scale: f64,
}

fn integrand<T: Scalar>(wall: &WallPoint<T>, u: &Jet) -> T {
    wall.delta * (-wall.shift * wall.slope(u) + u[0])
}

impl Rim {
    /// `inlets` are patches of `domain`.
    pub fn new<const D: usize>(domain: &Domain<D>, mut inlets: Vec<usize>, radius: f64, speed: f64) -> Self {
        inlets.retain(|&patch| domain.band[domain.patches[patch].cell]);
        let edge = domain.mesh.brick.edge(domain.mesh.depth);
        // In 3D each radius of the rim's length counts as one observation, on any mesh.
        let length = (radius * edge).sqrt().powi(D as i32 - 2);
        Self { patches: inlets, scale: radius / (TOLERANCE * speed * edge * length) }
    }

    fn side<'a, const D: usize>(&self, domain: &'a Domain<D>, row: usize) -> (Element<'a, D>, Region) {
        let patch = domain.patches[self.patches[row]];
        (domain.element(patch.cell), Region::whole(3).side(patch.face))
    }

    /// From nodal values to the rim's.
    pub fn matrix<const D: usize>(&self, domain: &Domain<D>) -> Sparse<f64> {
        Sparse::from_weights(self.patches.len(), domain.mesh.node_count, |row, weights| {
            let (element, region) = self.side(domain, row);
            element.integrate(region, |point| {
                let Some(level_set) = element.level_set_at(point) else { return };
                let wall = WallPoint::new(&domain.phase, level_set);
                weights.extend((0..1 << D).map(|slot| {
                    (element.cell.nodes[slot], self.scale * point.weight * integrand(&wall, &point.basis[slot]))
                }));
            });
        })
    }

    /// From the level set at the vertices to the rim's values for `state`.
    pub fn shape_derivative<const D: usize, const B: usize>(
        &self,
        domain: &Domain<D>,
        state: &[f64],
    ) -> Sparse<[f64; B]> {
        let fill = |row, entries: &mut Vec<(u32, [f64; B])>| {
            let ((element, region), mut sums) = (self.side(domain, row), [[0.0; B]; CORNERS]);
            element.integrate(region, |point| {
                let Some(level_set) = element.level_set_at(point) else { return };
                let u = point.field::<B>(element.cell, state.as_chunks().0);
                for entry in 0..=D {
                    let wall = WallPoint::varied(&domain.phase, level_set, entry);
                    let slopes = u.map(|jet| self.scale * point.weight * integrand(&wall, &jet).eps);
                    (0..1 << D).for_each(|corner| {
                        (0..B).for_each(|c| sums[corner][c] += slopes[c] * point.corners[corner][entry])
                    });
                }
            });
            entries.extend((0..1 << D).map(|corner| (element.cell.vertices[corner], sums[corner])));
        };
        Sparse::from_rows(self.patches.len(), domain.mesh.vertices.len(), fill, |_, _| ())
    }
}
