//! Jumps of the normal derivative across cell faces, for the interior and ghost penalties.
//!
//! Face integrals use the trapezoidal rule. On a regular patch a jump is then a second difference along one
//! axis, so a node in 3D has 33 neighbours where Gauss points would give it 81.

use super::Element;
use crate::linear::Sparse;
use crate::octree::Mesh;
use crate::scan::Face;

/// A face's corner, shared among the faces around it.
#[derive(Clone, Copy, Debug)]
pub struct Jump {
    pub vertex: usize,
    /// The face's normal.
    pub axis: usize,
    /// The finer cell's size along the normal.
    pub edge: f64,
    pub area: f64,
    /// The part of `area` that touches a cell of the band.
    pub band_area: f64,
}

pub(super) fn jumps<const D: usize>(mesh: &Mesh<D>, band: &[bool]) -> (Vec<Jump>, Sparse<f64>) {
    let (mut jumps, mut operator) = (Vec::<Jump>::new(), Sparse::new(mesh.node_count));
    let mut shared = vec![[usize::MAX; D]; mesh.vertices.len()];
    let mut entries = Vec::new();
    for (number, cell) in mesh.cells.iter().enumerate() {
        let size = mesh.brick.size(cell.octant.level);
        for Face { axis, upper } in Face::all(D) {
            // Each face is met once: from the finer cell, or else from below.
            let Some(across) = mesh.brick.across(cell.octant, axis, upper) else { continue };
            let other = match mesh.find(across) {
                Some(same) => upper.then_some(same),
                None => across.parent().and_then(|coarse| mesh.find(coarse)),
            };
            let Some(other) = other else { continue };
            let area = size.product() / size[axis] / f64::from(1 << (D - 1));
            let band_area = if band[number] || band[other] { area } else { 0.0 };
            let beyond = &mesh.cells[other];
            let regular = beyond.octant == across && cell.hanging | beyond.hanging == 0;
            for corner in (0..1 << D).filter(|corner| (corner >> axis & 1 == 1) == upper) {
                let vertex = cell.vertices[corner] as usize;
                if let Some(jump) =
                    jumps.get_mut(shared[vertex][axis]).filter(|jump| regular && jump.edge == size[axis])
                {
                    jump.area += area;
                    jump.band_area += band_area;
                    continue;
                }
                if regular {
                    shared[vertex][axis] = jumps.len();
                }
                for (side, sign) in [(cell, 1.0), (beyond, -1.0)] {
                    let element =
                        Element::<D> { cell: side, size: mesh.brick.size(side.octant.level), level_set: None };
                    let basis = element.point(mesh.brick.local(side.octant, mesh.vertices[vertex]), 0.0).basis;
                    let slopes = (0..1 << D).map(|slot| (side.nodes[slot], sign * basis[slot][1 + axis]));
                    entries.extend(slopes.filter(|entry| entry.1.abs() * size[axis] > 1e-9));
                }
                operator.push_row(&mut entries, |sum, weight| *sum += weight);
                jumps.push(Jump { vertex, axis, edge: size[axis], area, band_area });
            }
        }
    }
    (jumps, operator)
}
