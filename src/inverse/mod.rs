//! The inverse problem: observation, priors, the objective, its optimisers, the posterior, and the loop over meshes.

mod axis;
mod cine;
mod course;
mod evidence;
mod fit;
mod flow_model;
mod flow_sensitivity;
mod history;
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
mod readings;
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
mod womersley;

pub use cine::{Cine, Instant, invert_cine};
pub use fit::StopReason;
pub use observation::Observation;
pub use optimiser::Optimiser;
pub use problem::{Inference, Inlet, Inversion, Iteration, Outcome, Problem, Section, WallPrior};
pub use sensor::Sensor;
pub use slice::invert_slice;
pub use survey::Survey;
pub use uncertainty::{Estimate, LEAST_DRAWS, Uncertainty};
pub use volume::invert_volume;
