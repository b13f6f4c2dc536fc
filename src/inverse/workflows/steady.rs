//! The fit of one steady flow, and its error bars.

use super::algorithm_1;
use crate::error::Result;
use crate::forward::Flow;
use crate::inverse::driver::{Equations, Fitted, History, Outcome, Setup, Subproblem};
use crate::inverse::models::{MeshedModel, Physics};
use crate::inverse::parameters::WallMean;

impl Subproblem<'_> {
    /// Fits a steady flow and finds its error bars. `set_up` supplies the equations and the other unknowns for a wall.
    /// `first` is the prior's mean for that.
    pub fn fit_steady<const D: usize, const B: usize, P: Physics<D, B> + Clone + Into<Equations>>(
        &self,
        first: &WallMean,
        mut set_up: impl FnMut(&WallMean) -> Result<Setup<P>>,
        history: &mut History<D, B>,
    ) -> Result<(Flow<D, B>, Outcome)> {
        let Fitted { fit, mut outcome, inflated, posterior_level } = if self.problem.algorithm_1 {
            algorithm_1::fit(self, first, set_up(first)?, history)?
        } else {
            self.fit(first, &mut |wall| self.begin(wall, set_up(wall)?), history)?
        };
        let (flow, log_fit) = (fit.model.flow(&fit.state), fit.log_fit());
        let unfitted = self.cut_voxels(&fit.model.resolution.caps);
        let uncertainty = self
            .problem
            .error_bars(&mut outcome.stop_reason, || fit.uncertainty(self.problem, posterior_level, &inflated));
        let log_evidence = uncertainty.iter().flatten().find_map(|known| Some(log_fit - known.information?));
        Ok((flow, Outcome { uncertainty, log_evidence, unfitted, ..outcome }))
    }
}
