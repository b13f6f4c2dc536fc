//! Checks of a result against its scan. Each one that fails gives a doubt: a warning that the result may be wrong.
//!
//! A check fails only if what it finds is both far beyond the noise and large enough to matter. The first keeps it quiet
//! on noisy scans, and the second on clean ones, in which even the mesh's error stands out.

mod points;
mod residual;
#[cfg(test)]
mod tests;
mod wall;

use super::PortSummary;
use super::voxels::Voxels;
use crate::geometry::regions::mask_of;
use crate::geometry::{Lattice, Separable};
use crate::linear::Vec3;
use crate::linear::vector::quantile;
use crate::scan::{Noise, Scan};
pub use points::of_points;
pub use wall::{of_masked, of_ports, of_runaway};

/// The standard deviations from which a finding is not put down to noise.
const SIGNIFICANT: f64 = 4.0;

/// A scan beside what was fitted to it.
pub struct Comparison<'a> {
    scan: &'a Scan,
    noise: &'a Noise,
    /// The factor by which the fit has raised the noise of each component.
    inflation: [f64; 3],
    /// The fitted velocity and share of fluid in each voxel, of all vessels.
    model: &'a [Vec3],
    fraction: &'a [f64],
    lattice: Lattice,
    /// The voxels that hold some of the vessel that is checked.
    own: Vec<usize>,
    /// Its peak speed, in m/s.
    peak: f64,
}

impl<'a> Comparison<'a> {
    /// For the flow with the number `vessel` in `voxels`.
    pub fn new(scan: &'a Scan, noise: &'a Noise, inflation: [f64; 3], voxels: &'a Voxels, vessel: usize) -> Self {
        let (model, fraction, own) = (&voxels.velocity[..], &voxels.fraction[..], voxels.lumens[vessel].clone());
        let peak = quantile(own.iter().map(|&voxel| model[voxel].norm()).collect(), 0.95).unwrap_or(0.0);
        Self { scan, noise, inflation, model, fraction, lattice: scan.grid.lattice(), own, peak }
    }

    fn has_data(&self, voxel: usize) -> bool {
        !self.scan.velocity[voxel][0].is_nan() && !self.noise.factor(voxel).is_nan()
    }

    /// The scan less the fit, in m/s.
    fn residual(&self, voxel: usize) -> Vec3 {
        self.noise.signal_share(voxel) * Vec3::from(self.scan.velocity[voxel]) - self.model[voxel]
    }

    fn sigma(&self, voxel: usize, component: usize) -> f64 {
        self.noise.level[component] * self.noise.factor(voxel)
    }

    /// The vessel's voxels that are mostly fluid.
    fn lumen(&self) -> impl Iterator<Item = usize> + Clone {
        self.own.iter().copied().filter(|&voxel| self.fraction[voxel] >= 0.5)
    }

    /// The voxels beyond the lumen, layer by layer, apart from those that are mostly another vessel's.
    fn layers(&self, count: usize) -> Vec<Vec<usize>> {
        let (mut layer, mut layers) = (Vec::from_iter(self.lumen()), Vec::new());
        let mut seen = mask_of(&self.lattice, &layer);
        for _ in 0..count {
            let next = layer.iter().flat_map(|&voxel| self.lattice.neighbours(voxel));
            layer = next
                .filter(|&voxel| !std::mem::replace(&mut seen[voxel], true) && self.fraction[voxel] < 0.5)
                .collect();
            layers.push(layer.clone());
        }
        layers
    }

    /// A Gaussian blur of this many voxels along every axis.
    fn blur(&self, width: f64) -> Separable {
        Separable::gaussian(&Lattice { spacing: Vec3::repeat(1.0), ..self.lattice }, width)
    }

    /// `name` is what they call the vessel. `ports` are those of a plane or a volume, and `removed` says which voxels the
    /// corrections have left out.
    pub fn doubts(&self, name: &str, ports: &[PortSummary], removed: &dyn Fn(usize) -> bool) -> Vec<String> {
        let wall = self.moving_outside(name).or_else(|| self.bright_outside(name));
        [wall, self.flow_against_sum(name, ports), self.outliers(name, removed), self.structure(name)]
            .into_iter()
            .flatten()
            .collect()
    }
}
