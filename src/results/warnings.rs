//! What a user should know of a fit before trusting it.

use crate::forward::Flow;
use crate::inverse::{Outcome, StopReason};

/// A residual this many times the noise is worth a warning.
const POOR_FIT: f64 = 1.5;
/// A wall is under-resolved with fewer voxels across its vessel, or fewer nodes.
const LEAST_VOXELS: f64 = 4.0;
const LEAST_NODES: f64 = 6.0;

/// `residuals` says where they can be seen.
pub fn of_fit(misfit: &[f64], stop_reason: StopReason, residuals: &str) -> impl Iterator<Item = String> {
    let worst = misfit.iter().copied().fold(0.0, f64::max);
    let poor = format!(
        "the residual is {worst:.1} times the noise, so the model does not explain all of the scan; look at {residuals}"
    );
    let unconverged = match stop_reason {
        StopReason::Converged => None,
        StopReason::Stalled => Some("the optimiser stalled short of the minimum; a smaller mesh.cell may help"),
        StopReason::IterationLimit => Some("the optimiser did not converge; raise optimiser.max_iterations"),
        StopReason::Interrupted => {
            Some("the run was interrupted, so the fit is unfinished and has no error bars; --resume goes on with it")
        }
    };
    (worst > POOR_FIT).then_some(poor).into_iter().chain(unconverged.map(String::from))
}

/// Of the flow with this number.
pub fn of_resolution<const D: usize, const B: usize>(
    number: usize,
    flow: &Flow<D, B>,
    outcome: &Outcome,
) -> Option<String> {
    let (mesh, across) = (&flow.domain.mesh, 2.0 * outcome.first_wall.radius);
    let (nodes, name) = (
        across / mesh.edge() * f64::from(mesh.basis.order),
        if B == 1 { format!("vessel {number}") } else { "the vessel".into() },
    );
    if across < LEAST_VOXELS {
        return Some(format!(
            "the wall is under-resolved: {name} is about {across:.1} voxels across, so its size and its shear stress rest largely on the model"
        ));
    }
    (nodes < LEAST_NODES && outcome.stop_reason != StopReason::Interrupted).then(|| {
        format!("the wall is under-resolved: the mesh has about {nodes:.1} nodes across {name}; lower mesh.cell")
    })
}
