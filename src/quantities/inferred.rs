//! A number with its error bar.

use serde::{Deserialize, Serialize};

/// A number that was inferred.
#[derive(Clone, Copy, Debug, Serialize, Deserialize)]
#[non_exhaustive]
pub struct Inferred {
    /// The most probable value.
    pub value: f64,
    /// Its standard deviation.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub std: Option<f64>,
}

impl Inferred {
    pub(crate) fn new(value: f64) -> Self {
        Self { value, std: None }
    }
}
