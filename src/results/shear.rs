//! `wall.vtp`: the wall, and the shear stress on it.

use super::Setting;
use super::surface::Surface;
use super::vtk::{Array, surface_bytes};
use crate::error::Result;
use crate::fem::Domain;
use crate::geometry::LatticeField;
use crate::inverse::Flow;
use crate::linear::{Sparse, Vec3};
use nalgebra::{Matrix2, Vector2};

/// The depths, in cells, at which the velocity is sampled.
const DEPTHS: [f64; 6] = [0.5, 1.0, 1.5, 2.0, 2.5, 3.0];

/// The matrix from nodal values to their slope into the fluid, at points of the wall.
///
/// The elements' own gradient is only first order there. This fits `a d + b d²` along the normal instead.
pub(super) fn wall_slope<const D: usize>(domain: &Domain<D>, wall: &LatticeField, points: &[Vec3]) -> Sparse<f64> {
    let (mesh, edge) = (&domain.mesh, domain.mesh.brick.edge(domain.mesh.depth));
    let powers = DEPTHS.map(|depth| Vector2::new(depth, depth * depth));
    let inverse =
        powers.iter().map(|p| p * p.transpose()).sum::<Matrix2<f64>>().try_inverse().expect("the depths differ");
    let (mut low, mut high) = (Vec3::repeat(f64::INFINITY), Vec3::repeat(f64::NEG_INFINITY));
    mesh.nodes().iter().for_each(|node| (low, high) = (low.inf(node), high.sup(node)));
    Sparse::from_weights(points.len(), mesh.node_count, |row, weights| {
        // Where a slanting normal would leave the box, the probe slides along the wall until it fits.
        let inward = |x: Vec3| -edge * wall.gradient(x).try_normalize(0.0).unwrap_or_default();
        let tip = points[row] + DEPTHS[DEPTHS.len() - 1] * inward(points[row]);
        let slide = tip.sup(&low).inf(&high) - tip;
        let slid = points[row] + slide;
        let foot = slid
            + inward(slid) / edge * (wall.value(slid) - wall.value(points[row])) / wall.gradient(slid).norm().max(0.1);
        for power in &powers {
            let first = weights.len();
            mesh.weights_at((foot + power.x * inward(foot)).sup(&low).inf(&high), weights);
            weights[first..].iter_mut().for_each(|entry| entry.1 *= (inverse * power).x / edge);
        }
    })
}

pub fn wall_file<const D: usize, const B: usize>(setting: &Setting, flows: &[Flow<D, B>]) -> Result<Vec<u8>> {
    let grid = &setting.scan.grid;
    let [x, y, z] = grid.direction.map(Vec3::from);
    let mirrored = x.cross(&y).dot(&z) < 0.0;
    let (mut points, mut connectivity, mut shear) = (Vec::new(), Vec::new(), Vec::new());
    for flow in flows {
        let mut surface = Surface::of(&flow.domain);
        if mirrored {
            surface.connectivity.reverse();
        }
        connectivity.extend(surface.connectivity.iter().map(|point| points.len() + point));
        let slopes = wall_slope(&flow.domain, &flow.wall, &surface.points).apply::<B>(&flow.state);
        for (&point, slope) in surface.points.iter().zip(slopes.chunks(B)) {
            let mut stress =
                setting.velocity(flow, slope) * (setting.density * setting.viscosity / setting.metres(flow));
            if let Some(normal) = flow.wall.gradient(point).try_normalize(0.0).filter(|_| B > 1) {
                stress -= normal * normal.dot(&stress);
            }
            points.push(flow.window.to_world(grid, point));
            shear.extend(setting.written(stress));
        }
    }
    surface_bytes(
        &points,
        D,
        &connectivity,
        vec![Array { name: "wall_shear_stress", components: setting.written_components(), values: shear }],
    )
}
