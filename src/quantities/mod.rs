//! What is derived from a flow: rates, pressures, forces and the wall. The posterior and the results both use it.

mod branches;
pub use branches::BranchSummary;
mod cycle;
pub use cycle::{FlowCycle, SectionCycle};
mod edges;
pub use edges::EdgeSummary;
mod turbulence;
pub use turbulence::TurbulenceSummary;
mod estimates;
mod forces;
mod gradient;
mod inferred;
mod model_error;
mod moments;
pub use model_error::ModelErrorSummary;
mod of_flow;
mod planes;
mod ports;
mod probes;
mod seams;
mod surface;
mod units;
mod vessel;

pub(crate) use estimates::Estimates;
pub use forces::WallSummary;
pub(crate) use gradient::Gradient;
pub use inferred::Inferred;
pub use of_flow::PressureDrop;
pub(crate) use of_flow::Quantities;
pub(crate) use planes::missed_plane;
pub use planes::{Plane, PlaneSummary};
pub use ports::PortSummary;
pub use probes::{ExactErrors, ProbeSummary};
pub(crate) use surface::Surface;
pub(crate) use units::OutputUnits;
pub use vessel::{Beat, CycleSummary, VesselSummary};
