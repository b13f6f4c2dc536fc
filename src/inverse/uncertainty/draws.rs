//! Draws from the posterior, as departures of all that is reported from the best flow.

use super::transport::Transport;
use crate::linear::Vec3;
use crate::linear::vector::add_scaled;

/// A standard deviation from this many draws is itself uncertain by 9%.
pub const LEAST_DRAWS: usize = 64;

/// One draw's departure from the best flow, in the solver's units.
#[derive(Clone, Default)]
pub struct Draw {
    pub quantities: Vec<f64>,
    /// At each of the wall's points: its move out of the fluid, and the change of the size of its shear stress.
    pub wall: Vec<[f64; 2]>,
    /// The velocity's components in each voxel, and at each scattered point.
    pub voxels: Vec<f64>,
    pub points: Vec<f64>,
    pub axis: f64,
    /// The change of the logarithm of the viscosity, in each cell of the mesh that `cell_centres` are of.
    pub viscosity: Vec<f64>,
}

impl Draw {
    /// Adds `factor` times the quantities and the wall of `other`.
    pub fn add(&mut self, factor: f64, other: &Self) {
        add_scaled(&mut self.quantities, factor, &other.quantities);
        add_scaled(self.wall.as_flattened_mut(), factor, other.wall.as_flattened());
    }
}

#[derive(Clone)]
pub struct Uncertainty {
    pub quantity_names: Vec<String>,
    pub wall_points: Vec<Vec3>,
    /// The window's voxels, and the scattered points, that the draws have values for.
    pub voxels: Vec<u32>,
    pub points: Vec<u32>,
    pub cell_centres: Vec<Vec3>,
    pub draws: Vec<Draw>,
    /// On the same voxels. It is empty for a slice.
    pub transport: Transport,
    /// How far the data have narrowed the prior, in the logarithm; known only for the Laplace estimate.
    pub information: Option<f64>,
}

impl Uncertainty {
    /// One draw's change of the quantity with this name; zero if there is none.
    pub fn change(&self, name: &str, draw: usize) -> f64 {
        self.quantity_names.iter().position(|own| own == name).map_or(0.0, |place| self.draws[draw].quantities[place])
    }

    /// The standard deviation of something that each draw gives.
    pub fn deviation(&self, of: impl Fn(&Draw) -> f64) -> f64 {
        (self.draws.iter().map(|draw| of(draw).powi(2)).sum::<f64>() / self.draws.len() as f64).sqrt()
    }
}
