//! The inverse problem: observation, priors, the objective, its optimisers, the posterior, and the loop over meshes.

mod axis;
mod evidence;
mod fit;
mod flow_model;
mod flow_sensitivity;
mod likelihood;
mod lumen;
mod magnitude_model;
mod model;
mod modes;
mod observation;
mod optimiser;
mod ports;
mod posterior;
mod prior;
mod problem;
mod published;
mod rim;
mod schedule;
mod section;
mod sensor;
mod sketch;
mod slice;
mod start;
mod survey;
#[cfg(test)]
mod tests;
mod uncertainty;
mod unknowns;
mod volume;

pub use fit::StopReason;
pub use observation::Observation;
pub use optimiser::Optimiser;
pub use problem::{Inference, Inlet, Inversion, Iteration, Outcome, Problem, Section, WallPrior};
pub use sensor::Sensor;
pub use slice::invert_slice;
pub use survey::Survey;
pub use uncertainty::{Estimate, Figures, LEAST_DRAWS, Uncertainty};
pub use volume::invert_volume;
