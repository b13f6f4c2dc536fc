//! The fit of one steady flow, and its error bars.

use super::algorithm_1;
use crate::error::Result;
use crate::forward::Flow;
use crate::inverse::driver::{Departure, Equations, Fitted, History, Outcome, Setup, Subproblem};
use crate::inverse::models::{MeshedModel, Physics};
use crate::inverse::parameters::WallMean;
use crate::linear::Vec3;

impl Subproblem<'_> {
    /// Fits a steady flow and finds its error bars. `set_up` supplies the equations and the other unknowns for a wall.
    /// `first` is the prior's mean for that.
    pub fn fit_steady<const D: usize, const B: usize, P: Physics<D, B> + Clone + Into<Equations>>(
        &self,
        first: &WallMean,
        mut set_up: impl FnMut(&WallMean) -> Result<Setup<P>>,
        history: &mut History<D, B>,
    ) -> Result<(Flow<D, B>, Outcome)> {
        let Fitted { fit, mut outcome, inflated, posterior_level, .. } = if self.problem.algorithm_1 {
            algorithm_1::fit(self, first, set_up(first)?, history)?
        } else if B == 1 {
            self.fit(first, &mut |wall| self.begin(wall, set_up(wall)?), history)?
        } else {
            self.fit_any_flow(first, &mut set_up, history)?
        };
        let prediction = &fit.state.prediction;
        let departures = self
            .readings(&prediction.voxels, &prediction.values)
            .filter(|_| fit.model.scanner.is_some() || fit.model.operator.spread.is_some())
            .collect();
        let (flow, log_fit) = (fit.model.flow(&fit.state), fit.model.model_error.is_none().then(|| fit.log_fit()));
        let unfitted = self.cut_voxels(&fit.model.resolution.caps);
        let uncertainty = self
            .problem
            .error_bars(&mut outcome.stop_reason, || fit.uncertainty(self.problem, posterior_level, &inflated));
        let log_evidence = uncertainty.iter().flatten().find_map(|known| Some(log_fit? - known.information?));
        Ok((flow, Outcome { uncertainty, log_evidence, unfitted, departures, ..outcome }))
    }

    /// What the scanner would read of the image's `voxels`, from a prediction's `values`.
    pub fn readings(&self, voxels: &[u32], values: &[f64]) -> impl Iterator<Item = Departure> {
        let reading = |(&voxel, values): (&u32, &[f64])| Departure {
            pixel: self.window.scan_voxel(voxel as usize % self.mask.len()),
            model_error: None,
            reading: Vec3::from_fn(|c, _| values.get(c).map_or(0.0, |own| own * self.velocity_unit)),
        };
        voxels.iter().zip(values.chunks(self.problem.scan.components)).map(reading)
    }
}
