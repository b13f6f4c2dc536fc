//! The same wall meshed at each level of the tree, for multigrid.

use super::{Domain, MeshPlan};
use crate::geometry::LatticeField;
use crate::linear::Sparse;
use std::sync::Arc;

/// A three-dimensional mesh of this many nodes is solved directly, as the coarsest level.
const COARSEST_NODES: usize = 2000;

#[derive(Clone)]
pub struct Hierarchy<const D: usize> {
    /// Finest first. In 2D there is only one: its factorisation serves every solve on that mesh.
    pub domains: Vec<Arc<Domain<D>>>,
    /// To each domain from the next.
    pub prolongations: Vec<Arc<Sparse<f64>>>,
    /// From each domain to the next one's nodes.
    pub injections: Vec<Sparse<f64>>,
}

impl<const D: usize> Hierarchy<D> {
    /// Each level has its own band. `None` if no fluid is left.
    pub fn new(plan: &MeshPlan<D>, level_set: &LatticeField) -> Option<Self> {
        let mut fine = Arc::new(Domain::new(plan, level_set)?);
        let mut hierarchy = Self { domains: vec![fine.clone()], prolongations: Vec::new(), injections: Vec::new() };
        for depth in (0..plan.depth).rev() {
            if D == 2 || fine.mesh.node_count <= COARSEST_NODES {
                break;
            }
            let Some(coarse) = Domain::new(&plan.coarsened(depth), level_set) else { break };
            hierarchy.prolongations.push(Arc::new(coarse.mesh.sampling(fine.mesh.nodes())));
            hierarchy.injections.push(fine.mesh.sampling(coarse.mesh.nodes()));
            fine = Arc::new(coarse);
            hierarchy.domains.push(fine.clone());
        }
        Some(hierarchy)
    }

    /// The same meshes, for a wall that has moved by a small part of a cell.
    pub fn with_wall(&self, level_set: &LatticeField) -> Self {
        let mut moved = self.clone();
        let domain = Arc::make_mut(&mut moved.domains[0]);
        domain.level_set = domain.mesh.vertices.iter().map(|&vertex| level_set.value(vertex)).collect();
        moved
    }
}
