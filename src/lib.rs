//! Finds the Navier–Stokes flow, and the wall around it, that best explain a flow-MRI or PIV scan.
//!
//! ```no_run
//! use lumenfit::Case;
//! use std::path::Path;
//!
//! let case = Case::load(Path::new("case.toml"), &[])?;
//! let folder = case.output_folder(Path::new("out"), false)?;
//! let result = case.reconstruct(|step| eprintln!("{}: misfit {}", step.number, step.misfit))?;
//! result.write(&folder)?;
//! println!("{} m³/s", result.summary().flow_rate);
//! # Ok::<(), lumenfit::Error>(())
//! ```
#![warn(missing_docs)]

mod case;
mod clock;
mod error;
mod fem;
mod forward;
mod geometry;
mod inverse;
mod linear;
mod octree;
mod parallel;
mod physics;
mod results;
mod scan;
mod study;
mod text;

#[doc(hidden)]
pub mod kernels;

pub use case::{Case, Inspection, Simulation, Stack};
pub use error::{Error, Result};
pub use forward::Refinement;
pub use inverse::{Iteration, StopReason};
pub use results::{
    CycleSummary, ExactErrors, Inferred, OutputFolder, PlaneSummary, PortSummary, PressureDrop, ProbeSummary,
    Reconstruction, Simulated, SimulationSummary, Stacked, Summary, VesselSummary, WallSummary,
};
pub use scan::Corrections;
pub use study::{Convergence, Study, StudyRun};
