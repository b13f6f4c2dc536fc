//! Multilinear elements on the diffuse domain, and the assembly of any weak form on them.

mod assembly;
mod domain;
mod element;
#[cfg(test)]
pub mod fixtures;
mod form;
mod hierarchy;
mod jumps;
mod reaction;
mod sensitivity;
#[cfg(test)]
mod tests;

pub use assembly::Assembler;
pub use domain::{Domain, MeshPlan, Patch};
pub use element::{Element, Region, WallPoint};
pub use form::{Form, Jet, Jets, Loads, Sites};
pub use hierarchy::Hierarchy;
pub use jumps::Jump;
pub use reaction::Reaction;
