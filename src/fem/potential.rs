//! The gradient part of a vector field, as in Helmholtz's decomposition.

use super::{Domain, Patch};
use crate::linear::{Sparse, Vec3, solve_symmetric};
use crate::parallel;

/// The relative residual of the Poisson problem.
const TOLERANCE: f64 = 1e-4;

/// The function whose gradient is closest to a vector field, in the mean square over the fluid.
pub struct Potential<const B: usize> {
    /// At the nodes.
    pub values: Vec<f64>,
    /// At the vertices, in the first `D` of `B` values.
    pub gradient: Vec<[f64; B]>,
}

impl<const D: usize> Domain<D> {
    /// Solves `∫ w ∇ψ·∇q = ∫ w f·∇q` for the `field` f, which is given at the vertices, and a positive `weight` w.
    ///
    /// The mean of ψ is zero over `patches`, or else over the fluid.
    pub fn potential<const B: usize>(
        &self,
        field: &[[f64; B]],
        weight: &(dyn Fn(Vec3) -> f64 + Sync),
        patches: Option<&[Patch]>,
    ) -> Potential<B> {
        let slots = self.mesh.basis.slots();
        let of_cell = |number: usize| {
            let element = self.element(number);
            let vertices = self.mesh.cells[number].vertices();
            let field = Vec::from_iter(vertices.iter().map(|&vertex| field[vertex as usize]));
            let mut stiffness = vec![[[0.0]]; slots * slots];
            let mut load = vec![[0.0]; slots];
            element.integrate(element.region(), |point| {
                let field = point.interpolate(&field);
                let measure = point.weight * weight(point.position);
                for (slot, test) in point.shapes().iter().enumerate() {
                    load[slot][0] += measure * (0..D).map(|a| field[a][0] * test[1 + a]).sum::<f64>();
                    for (entry, trial) in stiffness[slot * slots..].iter_mut().zip(point.shapes()) {
                        entry[0][0] += measure * (1..=D).map(|a| trial[a] * test[a]).sum::<f64>();
                    }
                }
            });
            let constraints = self.constraints::<1>(number);
            (constraints.matrix(stiffness), constraints.rows(load))
        };
        let mut entries = Vec::new();
        let mut rhs = vec![0.0; self.mesh.node_count];
        let mut diagonal = rhs.clone();
        for (cell, (stiffness, load)) in self.mesh.cells.iter().zip(parallel::map(self.mesh.cells.len(), 64, of_cell)) {
            for (slot, &node) in cell.nodes().iter().enumerate() {
                rhs[node as usize] += load[slot][0];
                diagonal[node as usize] += stiffness[slot * slots + slot][0][0];
                entries.extend(
                    cell.nodes().iter().zip(&stiffness[slot * slots..]).map(|(&other, entry)| (node, other, entry[0])),
                );
            }
        }
        let matrix = Sparse::from_entries(rhs.len(), rhs.len(), &entries).map(|entry| entry[0]);
        let mut values = solve_symmetric(&|x| matrix.apply::<1>(x), &diagonal, rhs, TOLERANCE);
        self.remove_mean::<1>(&mut values, patches);
        Potential { gradient: self.gradient_at_vertices(&values), values }
    }

    /// The mean gradient of a nodal function in the fluid around each vertex.
    fn gradient_at_vertices<const B: usize>(&self, function: &[f64]) -> Vec<[f64; B]> {
        let integrals = |number: usize| {
            let element = self.element(number);
            let values = self.constraints::<1>(number).gather(function);
            // The fluid's volume, and then the integral of each derivative.
            let mut sums = [0.0; 4];
            element.integrate(element.region(), |point| {
                let [jet] = point.interpolate(&values);
                sums[0] += point.weight;
                (1..=D).for_each(|a| sums[a] += point.weight * jet[a]);
            });
            sums
        };
        let mut sums = vec![[0.0; 4]; self.mesh.vertices.len()];
        for (cell, integrals) in self.mesh.cells.iter().zip(parallel::map(self.mesh.cells.len(), 256, integrals)) {
            for &vertex in cell.vertices() {
                (0..4).for_each(|k| sums[vertex as usize][k] += integrals[k]);
            }
        }
        let mean =
            |sums: &[f64; 4]| std::array::from_fn(|a| if a < D && sums[0] > 0.0 { sums[1 + a] / sums[0] } else { 0.0 });
        sums.iter().map(mean).collect()
    }
}
