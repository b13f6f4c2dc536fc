//! Gauss–Newton steps from the whole matrix.

use super::fit::Fit;
use super::step_rule::{Accepted, Proposal, StepRule};
use crate::inverse::models::{DenseModel, ModelFailure};
use crate::inverse::posterior::Quadratic;
use crate::linear::vector::moved;

pub struct DenseNewton {
    pub tolerance: f64,
    /// The misfit about the point of the last proposal.
    pub quadratic: Option<Quadratic>,
}

impl<M: DenseModel> StepRule<M> for DenseNewton {
    fn propose(&mut self, fit: &mut Fit<M>) -> Result<Option<Proposal>, ModelFailure> {
        let (matrix, gradient) = fit.model.normal_equations(&fit.state)?;
        let quadratic = self.quadratic.insert(Quadratic::new(matrix, &gradient, &fit.parameters));
        let direction = moved(&quadratic.minimum(&quadratic.posterior(&fit.prior.variances())?), -1.0, &fit.parameters);
        let gradient = moved(&gradient, 1.0, &fit.prior.gradient(&fit.parameters));
        Ok(Some(Proposal::newton(fit, direction, gradient)).filter(|step| step.promised >= self.tolerance))
    }

    /// A whole step that gains what it promised has found the objective quadratic, and so has reached its minimum.
    fn learn(&mut self, _: &mut Fit<M>, proposal: Proposal, accepted: &Accepted<M::State>) -> bool {
        accepted.length == 1.0
            && (accepted.gain - proposal.promised).abs() < self.tolerance
            && proposal.promised < 30.0 * self.tolerance
    }
}
