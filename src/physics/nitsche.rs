//! No slip on a diffuse wall.

use crate::fem::{Jet, Jump, WallPoint};
use crate::geometry::Scalar;

/// The Nitsche penalty γ. With 10, and a ghost penalty of 0.01, wide bands give indefinite matrices.
pub const PENALTY: f64 = 30.0;
/// The ghost penalty γ_g.
const GHOST_PENALTY: f64 = 0.1;

/// `−ν (∂ₙu) v − ν (∂ₙv) Su + (γν/h) Su Sv`, where `Su = u − r ∂ₙu` carries the value back to the wall.
///
/// Without the shift, `u` would be held at zero across the whole band and the wall would sit about ε too far in.
#[inline]
pub fn no_slip<T: Scalar>(viscosity: f64, edge: f64, wall: &WallPoint<T>, u: &Jet) -> Jet<T> {
    let [x, y, z] = wall.normal;
    let slope = wall.slope(u);
    let shifted = -wall.shift * slope + u[0];
    let penalty = shifted * (PENALTY * viscosity / edge);
    let along_normal = -shifted * viscosity - wall.shift * penalty;
    [penalty - slope * viscosity, along_normal * x, along_normal * y, along_normal * z]
}

/// `γ_g ν h [∂ₙu][∂ₙv]` on faces of the band. `Su = 0` allows a kink at the wall, which this term forbids.
pub fn ghost_penalty(viscosity: f64, jump: &Jump) -> f64 {
    GHOST_PENALTY * viscosity * jump.edge * jump.band_area
}
