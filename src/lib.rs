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
//!
//! | To | Use |
//! |---|---|
//! | reconstruct in memory | [`Case`], which gives a [`Reconstruction`] and its [`Summary`] |
//! | save as it goes, stop and resume | [`Job`] |
//! | see what a long run is doing | [`Activity`] |
//! | rebuild a saved flow on any grid | [`State`] |
//! | join slices into a wall | [`Stack`] |
//! | solve the flow in a known geometry | [`Simulation`] |
//! | compare discretisations | [`Study`] |
//! | see what a file holds | [`Inspection`] |
//! | choose the number of threads | [`with_threads`] |
#![warn(missing_docs)]

mod activity;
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

pub use activity::Activity;
pub use case::{Case, Inspection, Job, Simulation, Stack};
pub use error::{Error, Result};
pub use forward::Refinement;
pub use inverse::{Descent, Iteration, StopReason};
pub use parallel::with_threads;
pub use results::{
    CycleSummary, ExactErrors, FluidSummary, Inferred, Misclassified, ObstructionSummary, OutputFolder, PlaneSummary,
    PortSummary, PressureDrop, ProbeSummary, Rebuilt, Reconstruction, Simulated, SimulationSummary, Solid, Stacked,
    State, Summary, VesselSummary, Voxelisation, WallSummary,
};
pub use scan::Corrections;
pub use study::{Convergence, Study, StudyRun};
