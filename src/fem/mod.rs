//! Lagrange elements on a diffuse or a cut domain, and the assembly of any weak form on them.

mod assembly;
mod cut;
mod diffuse;
mod domain;
mod element;
#[cfg(test)]
pub mod fixtures;
mod form;
mod gauss;
mod hierarchy;
mod jumps;
mod piece;
mod plan;
mod point;
mod reaction;
mod scheme;
mod sensitivity;
mod sharing;
pub mod simplex;
#[cfg(test)]
mod tests;

pub use assembly::Assembler;
pub use domain::{Domain, Patch};
pub use element::{Boundary, Element, Region};
use form::contract;
pub use form::{Form, Jet, Jets, Loads, Sites, Trials, combined};
pub use hierarchy::Hierarchy;
pub use jumps::Jump;
pub use plan::MeshPlan;
pub use point::{Trace, WallPoint};
pub use reaction::Reaction;
pub use scheme::{Method, Scheme};
pub use sensitivity::add_shares;
pub use sharing::Sharing;
