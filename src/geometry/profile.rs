//! The shape of the phase field across the wall.

use serde::{Deserialize, Serialize};

/// How the phase field falls from fluid to solid.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "kebab-case")]
pub enum Profile {
    /// Reaches 0 and 1 at a finite distance from the wall.
    #[default]
    Compact,
    /// The hyperbolic tangent.
    Tanh,
}
