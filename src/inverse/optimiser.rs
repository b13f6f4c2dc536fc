//! The choice of optimiser.

use serde::{Deserialize, Serialize};

/// The method that minimises the objective.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "kebab-case")]
pub enum Optimiser {
    /// Curvature from the linearised model.
    #[default]
    GaussNewton,
    /// Curvature from successive gradients.
    Bfgs,
}
