//! The inverse problem: observation, priors, the objective, its optimisers, and the loop over meshes.

mod evidence;
mod fit;
mod flow_model;
mod likelihood;
mod lumen;
mod magnitude_model;
mod model;
mod modes;
mod observation;
mod optimiser;
mod ports;
mod prior;
mod problem;
mod published;
mod rim;
mod schedule;
mod sketch;
mod slice;
mod start;
#[cfg(test)]
mod tests;
mod unknowns;
mod volume;

pub use fit::StopReason;
pub use observation::Observation;
pub use optimiser::Optimiser;
pub use problem::{Inlet, Inversion, Iteration, Problem, WallPrior};
pub use slice::invert_slice;
pub use volume::invert_volume;
