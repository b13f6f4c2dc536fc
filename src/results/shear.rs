//! `wall.vtp`: the wall, and the shear stress on it.

use super::Setting;
use super::surface::Surface;
use super::vtk::{Array, surface_bytes};
use crate::error::Result;
use crate::inverse::Flow;
use crate::linear::Vec3;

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
        for (&point, traction) in surface.points.iter().zip(flow.reaction.traction(&flow.wall, &surface.points)) {
            let mut stress = setting.stress(flow, &traction);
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
