//! The vessels of a plane or a volume that the case points at, with their branches and up to its cutting planes.

use super::lumen::Lumen;
use super::vessels::parted;
use crate::error::Result;
use crate::forward::Window;
use crate::geometry::Lattice;
use crate::geometry::regions::{grow, mask_of};
use crate::inverse::problem::Problem;
use crate::linear::Vec3;
use crate::physics::PortKind;

/// How far, in voxels, a point may lie from the voxels that show its vessel.
const REACH: f64 = 1.5;
/// The voxels that a vessel keeps beyond a cutting plane, so that its wall runs straight through that.
const STUB: usize = 4;
/// The voxels that are kept around a vessel. Its wall may move into them, and they show the tissue and the noise.
const MARGIN: f64 = 6.0;

/// The voxel of `mask` that is nearest to a `position`, if one is within reach.
fn voxel_near(voxels: &Lattice, mask: &[bool], position: Vec3) -> Option<usize> {
    let (start, distance) = (voxels.nearest(position), |voxel: usize| (voxels.position(voxel) - position).norm());
    let near = grow(voxels, start, &mut vec![false; mask.len()], |_, to| distance(to) < REACH + distance(start));
    near.into_iter().filter(|&voxel| mask[voxel]).min_by(|&a, &b| distance(a).total_cmp(&distance(b)))
}

impl Lumen<'_> {
    /// Leaves out all that the seeds are not joined to, that only touches their vessels, or that lies beyond a cutting plane.
    pub(super) fn keep_seeded(&mut self, problem: &Problem) -> Result<()> {
        let (grid, window) = (&problem.scan.grid, Window::whole(&problem.scan.grid));
        let (voxels, all) = (&window.voxels, mask_of(&window.voxels, self.regions.iter().flatten()));
        let seed = |(number, &point): (usize, &[f64; 3])| {
            voxel_near(voxels, &all, window.to_local(grid, point)).ok_or_else(|| {
                let remedy = "read a position off the angiogram that `lumenfit inspect` writes with --out, or give wall.prior a mask";
                problem.error(&format!("vessel.{number}.point"), format!("{point:?} lies in no vessel that shows flow"), remedy)
            })
        };
        let seeds: Vec<usize> = problem.seeds.iter().enumerate().map(seed).collect::<Result<_>>()?;
        let is_seeded = |part: &Vec<usize>| seeds.iter().any(|seed| part.contains(seed));
        let velocity = self.net_velocity.as_ref().unwrap_or(&self.velocity);
        let parts =
            self.regions.iter().filter(|region| is_seeded(region)).flat_map(|region| parted(voxels, region, velocity));
        let vessels = mask_of(voxels, &Vec::from_iter(parts.filter(is_seeded).flatten()));

        // A layer just beyond each plane bars the way. It is two voxels thick, so that no step crosses it.
        let mut seen = Vec::from_iter(vessels.iter().map(|inside| !inside));
        for port in problem.interior_ports {
            let outward =
                Vec3::from(grid.vector_to_local(port.normal)) * if port.kind == PortKind::Inlet { -1.0 } else { 1.0 };
            let point = window.to_local(grid, port.point);
            let in_layer = |voxel: usize| {
                vessels[voxel]
                    && (0.0..2.0 * voxels.spacing.max()).contains(&outward.dot(&(voxels.position(voxel) - point)))
            };
            let layer = voxel_near(voxels, &vessels, point + outward)
                .map(|start| grow(voxels, start, &mut vec![false; all.len()], |_, to| in_layer(to)));
            layer.into_iter().flatten().for_each(|voxel| seen[voxel] = true);
        }
        let mut kept =
            mask_of(voxels, &Vec::from_iter(seeds.iter().flat_map(|&seed| grow(voxels, seed, &mut seen, |_, _| true))));
        for _ in 0..STUB {
            kept = (0..kept.len())
                .map(|voxel| vessels[voxel] && (kept[voxel] || voxels.neighbours(voxel).any(|other| kept[other])))
                .collect();
        }
        self.unwanted.extend((0..all.len()).filter(|&voxel| all[voxel] && !kept[voxel]));
        self.regions = crate::geometry::regions::components(voxels, &kept);
        Ok(())
    }
}

/// The part of the scan that the fit of the wanted vessels needs.
pub fn surroundings(problem: &Problem) -> Result<Window> {
    Ok(Window::whole(&problem.scan.grid).around(&Lumen::find(problem)?.regions.concat(), MARGIN))
}
