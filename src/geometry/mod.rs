//! Level sets, surfaces, segmentation, the phase field and ports.

pub mod profile;
