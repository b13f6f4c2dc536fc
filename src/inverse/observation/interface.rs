//! What every kind of measurement supplies.

/// A measurement of the flows within one wall. It is reused while the wall and the axis stay, unless there is a
/// model error, so it may depend on no other unknown.
///
/// A `state` holds the values of each node of the mesh in turn, with the velocity first and in the solver's unit.
pub trait Observation: Send + Sync {
    /// The voxels or points that the image has values for, ascending. An image with no sites is a belief instead: its
    /// values should be zero, with a standard deviation of one.
    fn sites(&self) -> &[u32];

    /// The predicted data for the flow with these nodal values.
    fn image(&self, state: &[f64]) -> Vec<f64>;

    /// The image's derivative at `state`. That by the wall may be left out unless `wall_moves`.
    fn linearise(&self, state: &[f64], wall_moves: bool) -> Box<dyn LinearObservation + '_>;
}

/// The derivative of an observation's image.
pub trait LinearObservation: Send + Sync {
    fn forward(&self, change: &Change) -> Vec<f64>;

    /// Adds the transpose's product with `image` to `sum`.
    fn add_adjoint(&self, image: &[f64], sum: &mut Change);
}

/// A change of the state, of the level set at the vertices of the mesh or lattice, of the axis's position, and of the
/// parameters of any rough force.
#[derive(Default)]
pub struct Change {
    pub state: Vec<f64>,
    pub wall: Vec<f64>,
    pub axis: f64,
    pub rough_force: Vec<f64>,
}
