//! How fine the mesh is, at the wall and in the fluid.

use super::guide::Guide;
use crate::fem::MeshPlan;
use crate::geometry::Profile;
use crate::linear::Vec3;
use crate::octree::{Brick, Octant};
use std::sync::Arc;

/// A fluid cell may have this many times the interpolation error that a developed flow has on a wall cell.
const INTERIOR_ERROR: f64 = 8.0;

#[derive(Clone)]
pub struct Resolution<const D: usize> {
    brick: Brick<D>,
    /// The band's level now.
    pub depth: u8,
    /// The band's level at the end.
    pub final_depth: u8,
    pub profile: Profile,
    pub width: f64,
    pub anchors: Arc<[Vec3]>,
    pub guide: Option<Arc<Guide<D>>>,
    pub radius: f64,
    pub speed: f64,
}

impl<const D: usize> Resolution<D> {
    /// Starts on the coarsest mesh that resolves a vessel of `radius` with peak `speed`, and ends with cells of size `cell`.
    pub fn new(extent: Vec3, cell: f64, radius: f64, speed: f64, anchors: Arc<[Vec3]>) -> Self {
        let shortest = extent.iter().take(D).copied().fold(f64::INFINITY, f64::min);
        // Roots must still show the vessel, as the coarsest level of multigrid, and fit the box without much stretching.
        let final_depth = ((0.75 * radius).min(shortest / 3.0) / cell).log2().max(0.0) as u8;
        let brick = Brick::new(extent, cell * f64::from(1u32 << final_depth));
        let coarsest = radius / if D == 2 { 8.0 } else { 4.0 };
        let depth = (0..final_depth).find(|&depth| brick.edge(depth) <= coarsest).unwrap_or(final_depth);
        Self { brick, depth, final_depth, profile: Profile::default(), width: 1.0, anchors, guide: None, radius, speed }
    }

    /// The size of the band's cells.
    pub fn cell(&self) -> f64 {
        self.brick.edge(self.depth)
    }

    pub fn plan(&self) -> MeshPlan<D> {
        let (guide, brick, depth) = (self.guide.clone(), self.brick, self.depth);
        let tolerance = INTERIOR_ERROR * 2.0 * self.speed * (self.cell() / self.radius).powi(2);
        let largest = 0.3 * self.radius;
        let split = move |octant: Octant| {
            let rough = guide.as_ref().map_or(octant.level + 1 < depth, |guide| guide.indicator(octant) > tolerance);
            rough || (octant.level + 1 < depth && brick.edge(octant.level) > largest)
        };
        MeshPlan {
            brick,
            depth: self.final_depth,
            profile: self.profile,
            width: self.width,
            split_interior: Arc::new(split),
            anchors: Some(self.anchors.clone()),
        }
        .coarsened(depth)
    }
}
