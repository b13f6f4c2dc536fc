//! `wall.vtp`: the wall, and the shear stress on it.

use super::Setting;
use super::surface::Surface;
use super::vtk::surface_bytes;
use crate::error::Result;
use crate::forward::Flow;
use crate::linear::Vec3;

/// The wall in the world's frame and length unit.
#[derive(Clone, Debug)]
pub struct Shear {
    pub points: Vec<[f64; 3]>,
    corners_per_piece: usize,
    connectivity: Vec<usize>,
    /// In Pa, along the grid's axes.
    pub stresses: Vec<Vec3>,
}

impl Shear {
    /// `surfaces` are those of `flows`.
    pub fn new<const D: usize, const B: usize>(setting: &Setting, flows: &[Flow<D, B>], surfaces: &[Surface]) -> Self {
        let mut wall =
            Self { points: Vec::new(), corners_per_piece: D, connectivity: Vec::new(), stresses: Vec::new() };
        for (flow, surface) in flows.iter().zip(surfaces) {
            wall.connectivity.extend(surface.connectivity.iter().map(|point| wall.points.len() + point));
            for (&point, traction) in surface.points.iter().zip(flow.reaction.traction(&*flow.wall, &surface.points)) {
                let stress = setting.stress(flow, &traction);
                let normal = flow.wall.gradient(point).try_normalize(0.0).filter(|_| B > 1).unwrap_or_default();
                wall.points.push(flow.window.to_world(setting.grid, point));
                wall.stresses.push(stress - normal * normal.dot(&stress));
            }
        }
        let [x, y, z] = setting.grid.direction.map(Vec3::from);
        if x.cross(&y).dot(&z) < 0.0 {
            wall.connectivity.reverse();
        }
        wall
    }

    pub fn file(&self, setting: &Setting) -> Result<Vec<u8>> {
        let array = setting.vectors("wall_shear_stress", self.stresses.iter().copied());
        surface_bytes(&self.points, self.corners_per_piece, &self.connectivity, vec![array])
    }
}
