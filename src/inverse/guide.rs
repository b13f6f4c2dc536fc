//! An earlier flow, from which the next meshes take their interior refinement and their stabilisation.
//!
//! It stays fixed during a descent, so that the objective is one function of the parameters.

use crate::fem::Domain;
use crate::linear::Vec3;
use crate::octree::Octant;
use std::sync::Arc;

pub struct Guide<const D: usize> {
    domain: Arc<Domain<D>>,
    /// Three components per node.
    velocity: Vec<f64>,
    /// The size of the velocity's largest second derivative along an axis, at each node.
    curvature: Vec<f64>,
}

impl<const D: usize> Guide<D> {
    /// The first `components` of each node of `state` are the velocity.
    pub fn new<const B: usize>(domain: Arc<Domain<D>>, state: &[f64], components: usize) -> Self {
        let velocity: Vec<f64> =
            state.chunks(B).flat_map(|node| [0, 1, 2].map(|c| if c < components { node[c] } else { 0.0 })).collect();
        let mut curvature = vec![0.0_f64; domain.mesh.node_count];
        for (jump, slope) in domain.jumps.iter().zip(domain.jump_operator.apply::<3>(&velocity).chunks(3)) {
            if let Some(largest) = curvature.get_mut(jump.vertex) {
                *largest = largest.max(crate::linear::vector::norm(slope) / jump.edge);
            }
        }
        Self { domain, velocity, curvature }
    }

    pub fn velocity_at(&self, positions: &[Vec3]) -> Vec<Vec3> {
        self.domain.mesh.sampling(positions).apply::<3>(&self.velocity).chunks(3).map(Vec3::from_column_slice).collect()
    }

    /// `h²|∂²u|` on `octant`: eight times the error of interpolating the velocity there.
    pub fn indicator(&self, octant: Octant) -> f64 {
        let (mesh, mut weights) = (&self.domain.mesh, Vec::new());
        (0..1 << D).for_each(|corner| mesh.weights_at(mesh.brick.centre(octant.child(corner)), &mut weights));
        let sum: f64 = weights.iter().map(|&(node, weight)| weight * self.curvature[node as usize]).sum();
        mesh.brick.edge(octant.level).powi(2) * sum / f64::from(1 << D)
    }
}
