//! Reconstruction of flow-MRI and PIV velocity images by inverse Navier–Stokes.

pub mod case;
pub mod error;
pub mod geometry;
pub mod inverse;
pub mod results;
pub mod scan;
mod text;
