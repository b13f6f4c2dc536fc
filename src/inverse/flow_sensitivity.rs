//! The derivative of a flow model's prediction by its parameters.

use super::flow_model::{FlowModel, FlowState, Physics, narrowed};
use super::model::{ModelFailure, Sensitivity};
use super::sensor::{Change, LinearView};
use crate::fem::Assembler;
use crate::linear::vector::{add_scaled, moved, scale};
use crate::linear::{LinearSolver, Side, Sparse};
use crate::physics::Role;

/// How the residual depends on one kind of unknown, which `sampling` takes from the values of all.
struct Dependence<const B: usize> {
    sampling: Sparse<f64>,
    derivative: Sparse<[f64; B]>,
}

/// With `R(u, x) = 0` and the image `S(x)u`: `J = ∂S/∂x u − S (∂R/∂u)⁻¹ ∂R/∂x`.
pub struct FlowSensitivity<'a, const D: usize, const B: usize, P> {
    model: &'a FlowModel<D, B, P>,
    view: LinearView<'a, B>,
    rim: &'a Sparse<f64>,
    rim_by_wall: Sparse<[f64; B]>,
    solver: LinearSolver<B>,
    /// On the level set at the vertices, on the loads, and on any coefficients.
    dependences: Vec<Dependence<B>>,
    /// Of the state, and of the level set.
    lengths: [usize; 2],
}

impl<'a, const D: usize, const B: usize, P: Physics<D, B>> FlowSensitivity<'a, D, B, P> {
    pub fn new(model: &'a FlowModel<D, B, P>, state: &'a FlowState<D, B, P::Form>) -> Result<Self, ModelFailure> {
        let (system, flow, domain) = (&state.system, &state.solution.state, state.system.domain());
        // A fresh factorisation makes each of the many solves to come a single step. Multigrid gains nothing from it.
        let solver = match state.solution.solver.as_ref().filter(|_| !system.is_direct()) {
            Some(solver) => solver.for_matrix(system.at(flow).jacobian()),
            None => system.linearise(flow)?,
        };
        let (in_band, lattice) = (domain.band_vertices(), model.unknowns.wall_lattice());
        let wall_sampling = Sparse::from_weights(in_band.len(), model.unknowns.value_count(), |vertex, weights| {
            if in_band[vertex] {
                lattice.weights_at(domain.mesh.vertices[vertex], weights);
            }
        });
        let mut dependences = vec![
            Dependence { sampling: wall_sampling, derivative: system.at(flow).shape_derivative() },
            Dependence { sampling: model.load_sampling(domain), derivative: system.at(flow).load_derivative(P::SITES) },
        ];
        if let count @ 1.. = model.physics.coefficient_fields().len() {
            let form = |role| model.form(domain, &state.values, role);
            let varied: Vec<_> = (0..count).map(Role::Slope).map(form).collect();
            let derivative = Assembler { form: &form(Role::Zero), ..system.at(flow) }.cell_differences(&varied);
            dependences.push(Dependence { sampling: model.coefficient_sampling(domain), derivative });
        }
        Ok(Self {
            model,
            view: state.view.linearise(domain, &state.wall, flow),
            rim: &state.rim_matrix,
            rim_by_wall: state.rim.shape_derivative(domain, flow),
            solver,
            dependences,
            lengths: [flow.len(), in_band.len()],
        })
    }

    fn solve(&self, rhs: &[f64], side: Side, tolerance: f64) -> Result<Vec<f64>, ModelFailure> {
        let (mut solution, iterations) = self.solver.solve(rhs, side, tolerance)?;
        self.model.count(iterations);
        scale(&mut solution, -1.0);
        Ok(solution)
    }

    /// What follows from a change of the unknowns' `values`.
    pub fn change(&self, values: &[f64], tolerance: f64) -> Result<Change, ModelFailure> {
        let mut sampled: Vec<Vec<f64>> = self.dependences.iter().map(|on| on.sampling.apply::<1>(values)).collect();
        let mut residual = vec![0.0; self.lengths[0]];
        self.dependences
            .iter()
            .zip(&sampled)
            .for_each(|(on, change)| add_scaled(&mut residual, 1.0, &on.derivative.spread(change)));
        let axis = self.model.axis_value().map_or(0.0, |index| values[index]);
        Ok(Change { state: self.solve(&residual, Side::Forward, tolerance)?, wall: sampled.swap_remove(0), axis })
    }

    /// The change of the prediction.
    pub fn image(&self, change: &Change) -> Vec<f64> {
        let rim = moved(&self.rim.apply::<B>(&change.state), 1.0, &self.rim_by_wall.spread(&change.wall));
        [self.view.forward(change), narrowed::<B>(&rim, P::COMPONENTS)].concat()
    }
}

impl<const D: usize, const B: usize, P: Physics<D, B>> Sensitivity for FlowSensitivity<'_, D, B, P> {
    fn forward(&self, change: &[f64], tolerance: f64) -> Result<Vec<f64>, ModelFailure> {
        Ok(self.image(&self.change(&self.model.unknowns.expand(change), tolerance)?))
    }

    fn adjoint(&self, image: &[f64], tolerance: f64) -> Result<Vec<f64>, ModelFailure> {
        let widen = |row: &[f64]| std::array::from_fn::<_, B, _>(|c| row.get(c).copied().unwrap_or(0.0));
        let rim: Vec<f64> =
            image[image.len() - P::COMPONENTS * self.rim.height()..].chunks(P::COMPONENTS).flat_map(widen).collect();
        let mut sum =
            Change { state: self.rim.apply_transposed::<B>(&rim), wall: self.rim_by_wall.collect(&rim), axis: 0.0 };
        self.view.add_adjoint(image, &mut sum);
        let adjoint = self.solve(&sum.state, Side::Transposed, tolerance)?;
        let mut values = vec![0.0; self.model.unknowns.value_count()];
        for (number, on) in self.dependences.iter().enumerate() {
            let mut sampled = on.derivative.collect(&adjoint);
            add_scaled(&mut sampled, f64::from(number == 0), &sum.wall);
            on.sampling.add_transposed::<1>(&sampled, &mut values);
        }
        self.model.axis_value().into_iter().for_each(|index| values[index] += sum.axis);
        Ok(self.model.unknowns.contract(&values))
    }
}
