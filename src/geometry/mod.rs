//! Level sets, surfaces, segmentation, the phase field and openings.

mod filter;
mod lattice;
mod nearest;
mod openings;
mod profile;
pub mod regions;
pub mod segmentation;
mod smoothing;
#[cfg(test)]
mod tests;

pub use filter::Separable;
pub use lattice::{Lattice, LatticeField};
pub use nearest::distance_to;
pub use openings::Opening;
pub use profile::{PhaseField, Profile, Scalar};
pub use smoothing::{level_set_of_mask, smooth_wall};
