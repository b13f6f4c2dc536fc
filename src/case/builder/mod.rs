//! A case as plain values and arrays, before anything is checked.

mod options;
mod scan;

pub use options::{
    Boundary, CaseOptions, FluidOptions, MeshOptions, Model, ObstructionOptions, OptimiserOptions, Port, Preset,
    SolverOptions, UncertaintyOptions, Viscosity, ViscosityLaw, WallOptions,
};
pub use scan::{CineOptions, Encoding, PointGrid, Samples, ScanArrays, ScanFrame};
