//! The weak forms, and the nonlinear solver that they share.

mod eikonal;
mod navier_stokes;
mod newton;
mod nitsche;
mod poisson;
mod system;
#[cfg(test)]
mod tests;

pub use eikonal::signed_distance;
pub use navier_stokes::{NavierStokes, PortKind};
pub use newton::{NewtonFailure, NewtonSettings, Relaxable, Solution, Stage};
pub use poisson::Poisson;
pub use system::System;
