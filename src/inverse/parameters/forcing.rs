//! The forcing of a slice as an unknown: the fall of pressure along the vessel, over the viscosity.

use super::prior::{Kind, Selection};

pub const FORCING: Kind = Kind { name: "forcing", selection: Selection::Optional };
