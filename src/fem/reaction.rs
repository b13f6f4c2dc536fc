//! The force between the fluid and the wall, recovered from the Nitsche terms.
//!
//! The elements' own gradient is only first order at the wall, and a fit to the velocity nearby misses thin
//! boundary layers. The wall terms instead balance the momentum of the fluid beside them exactly.

use super::assembly::contract;
use super::{Assembler, Form};
use crate::geometry::LatticeField;
use crate::linear::Vec3;
use rayon::prelude::*;
use rstar::{RTree, primitives::GeomWithData};

/// The standard deviation, in cells, of the average along the wall.
const AVERAGING: f64 = 1.0;

/// The wall terms and the wall's measure, tested with one basis function.
struct Share<const B: usize> {
    force: [f64; B],
    measure: f64,
    normal: Vec3,
}

/// The shares of all nodes in the band.
pub struct Reaction<const B: usize> {
    /// Placed at the wall's point nearest to the node, so that an average is constant along the normal.
    nodes: RTree<GeomWithData<[f64; 3], Share<B>>>,
    width: f64,
}

impl<const D: usize, const B: usize, F: Form<D, B>> Assembler<'_, D, B, F> {
    /// `wall` is the level set that the domain was made from.
    pub fn reaction(&self, wall: &LatticeField) -> Reaction<B> {
        let mesh = &self.domain.mesh;
        let mut sums = vec![([0.0; B], 0.0); mesh.node_count];
        for piece in (0..mesh.cells.len()).filter(|&cell| self.domain.band[cell]).map(|cell| self.piece(cell)) {
            piece.element.integrate(piece.region, |point| {
                let Some(geometry) = self.wall_at(&piece, point) else { return };
                let flux = self.band_flux(&piece, &geometry, &self.state_at(&piece, point), &[[0.0; 4]; B]);
                for (&node, test) in piece.element.cell.nodes[..1 << D].iter().zip(&point.basis) {
                    let (force, measure) = &mut sums[node as usize];
                    (0..B).for_each(|c| force[c] += point.weight * contract(&flux[c], test));
                    *measure += point.weight * geometry.delta * test[0];
                }
            });
        }
        let touched = mesh.nodes().iter().zip(sums).filter(|(_, (_, measure))| *measure > 0.0);
        let placed = touched.map(|(&node, (force, measure))| {
            let foot = wall.foot(node);
            GeomWithData::new(foot.into(), Share { force, measure, normal: wall.gradient(foot) })
        });
        Reaction { nodes: RTree::bulk_load(placed.collect()), width: AVERAGING * mesh.brick.edge(mesh.depth) }
    }
}

impl<const B: usize> Reaction<B> {
    /// The viscous force per area, `−ν ∂ₙu`, that the fluid exerts at `points` of `wall`.
    pub fn traction(&self, wall: &LatticeField, points: &[Vec3]) -> Vec<[f64; B]> {
        let average = |&point: &Vec3| {
            let (mut force, mut measure, normal) = ([0.0; B], 0.0, wall.gradient(point));
            let near = self.nodes.locate_within_distance(point.into(), (4.0 * self.width).powi(2));
            // The far side of a thin solid faces the other way.
            for node in near.filter(|node| node.data.normal.dot(&normal) > 0.0) {
                let weight = (-0.5 * (Vec3::from(*node.geom()) - point).norm_squared() / self.width.powi(2)).exp();
                (0..B).for_each(|c| force[c] += weight * node.data.force[c]);
                measure += weight * node.data.measure;
            }
            force.map(|sum| if measure > 0.0 { sum / measure } else { 0.0 })
        };
        points.par_iter().map(average).collect()
    }
}
