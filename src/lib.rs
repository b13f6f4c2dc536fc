//! Reconstruction of flow-MRI and PIV velocity images by inverse Navier–Stokes.

pub mod error;
pub mod results;
pub mod scan;
mod text;
