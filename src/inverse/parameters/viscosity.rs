//! The viscosity as an unknown: the parameters of its law, or its logarithm at each place.

use super::modes::Modes;
use super::prior::{Group, Kind, LogNormal, Matern, Selection};
use super::unknowns::Unknown;
use crate::forward::Window;
use crate::geometry::{Lattice, LatticeField};
use crate::inverse::problem::Inference;
use crate::linear::Vec3;
use crate::physics::Material;
use std::array::from_fn;

pub const VISCOSITY: Kind = Kind { name: "viscosity", selection: Selection::Peak };

/// The prior on the viscosity: about the given values, to a factor of two, and to 0.2 for an index.
pub fn viscosity_unknowns(inference: Inference, window: &Window, material: Material, radius: f64) -> Vec<Unknown> {
    let Material { law, parameters } = material;
    match inference {
        Inference::Known => Vec::new(),
        Inference::Parameters => (0..law.parameter_count())
            .map(|k| Unknown::single(VISCOSITY.name, parameters[k], if k == 1 { 0.2 } else { 0.7 }))
            .collect(),
        Inference::Field => {
            let extent = window.voxels.extent();
            let dims = from_fn(|a| if window.voxels.dims[a] > 1 { (5.0 * extent[a] / radius) as usize + 2 } else { 1 });
            let lattice =
                Lattice::of_voxels(dims, extent.component_div(&Vec3::from(dims.map(|count| count as f64)))).padded(2);
            let mean = Unknown::known(VISCOSITY.name, LatticeField::from_fn(lattice, |_| parameters[0]));
            let matern = Matern { sigma: LogNormal::about(0.2, 1.5), length: LogNormal::about(2.0 * radius, 0.5) };
            vec![Unknown {
                trends: vec![(vec![1.0; lattice.len()], Group::Single { sigma: 0.7 })],
                hyperparameters: vec![(VISCOSITY, matern)],
                ..mean.with_modes(VISCOSITY, Modes::new(&lattice, radius, 0.7 * radius, 1.0))
            }]
        }
    }
}
