//! Observation, priors, the objective and its optimisers.

pub mod optimiser;
