//! From parameters to voxel velocities: mesh the wall, solve the flow, average it.

use super::likelihood::Prediction;
use super::model::{Model, ModelFailure, Sensitivity};
use super::observation::Observation;
use super::rim::Rim;
use super::unknowns::Unknowns;
use crate::fem::{Domain, Form, Hierarchy, Loads, Sites};
use crate::forward::{Guide, Resolution};
use crate::geometry::{Lattice, LatticeField};
use crate::linear::vector::{add_scaled, moved};
use crate::linear::{LinearSolver, Side, Sparse, Vec3};
use crate::physics::{NewtonSettings, Relaxable, Solution, System};
use std::cell::Cell;
use std::sync::Arc;

/// How far, in cells, a wall may move on a mesh that was built for another.
const DRIFT: f64 = 0.25;

/// The equations of a flow, and how its unknown loads enter them.
pub trait Physics<const D: usize, const B: usize> {
    type Form: Form<D, B> + Relaxable;
    /// Where the unknown loads act.
    const SITES: Sites;
    /// How many of a node's values, from the first, are the velocity. A load has as many components.
    const COMPONENTS: usize;

    fn form(&self, domain: &Domain<D>, guide: Option<&Guide<D>>) -> Self::Form;

    /// For each site, the number of the load field that gives its first component; `None` for no load.
    fn load_fields(&self, domain: &Domain<D>) -> Vec<Option<usize>>;

    /// The patches on which the velocity is given.
    fn inlets(&self, domain: &Domain<D>) -> Vec<usize>;
}

pub struct FlowModel<const D: usize, const B: usize, P> {
    pub physics: P,
    pub unknowns: Unknowns,
    pub voxels: Lattice,
    pub resolution: Resolution<D>,
    pub newton: NewtonSettings,
    /// Whether the inlets' velocity is believed to vanish on their rims.
    pub holds_rim: bool,
    pub linear_iterations: Cell<usize>,
}

pub struct FlowState<const D: usize, const B: usize, F> {
    pub system: System<D, B, F>,
    pub solution: Solution<B>,
    pub wall: LatticeField,
    /// The meshes, with the wall that they were built for.
    meshed: Arc<Hierarchy<D>>,
    observation: Observation,
    rim: Rim,
    /// From the flow to the voxels, then to the rim.
    observer: Sparse<f64>,
    prediction: Prediction,
}

/// The first `components` of each group of `B`.
fn narrowed<const B: usize>(values: &[f64], components: usize) -> Vec<f64> {
    values.chunks(B).flat_map(|node| &node[..components]).copied().collect()
}

impl<const D: usize, const B: usize, P: Physics<D, B>> FlowModel<D, B, P> {
    /// From all the unknowns' values to the flattened loads on `domain`.
    fn load_sampling(&self, domain: &Domain<D>) -> Sparse<f64> {
        let (positions, fields, unknowns) =
            (domain.load_positions(P::SITES), self.physics.load_fields(domain), &self.unknowns);
        let (components, slots) = (P::COMPONENTS, domain.mesh.basis.slots());
        Sparse::from_weights(B * positions.len(), unknowns.value_count(), |row, weights| {
            if let Some(first) = fields[row / B / slots].filter(|_| row % B < components) {
                let (lattice, start) = unknowns.load(first + row % B);
                lattice.weights_at(positions[row / B], weights);
                weights.iter_mut().for_each(|entry| entry.0 += start as u32);
            }
        })
    }

    /// From all the unknowns' values to the level set at the vertices of the band.
    fn wall_sampling(&self, domain: &Domain<D>) -> Sparse<f64> {
        let (in_band, lattice) = (domain.band_vertices(), self.unknowns.wall_lattice());
        Sparse::from_weights(in_band.len(), self.unknowns.value_count(), |vertex, weights| {
            if in_band[vertex] {
                lattice.weights_at(domain.mesh.vertices[vertex], weights);
            }
        })
    }

    /// Lets the flow in `state` guide the meshes to come.
    pub fn follow(&mut self, state: &FlowState<D, B, P::Form>) {
        self.resolution.guide =
            Some(Arc::new(Guide::new::<B>(state.system.domain().clone(), &state.solution.state, P::COMPONENTS)));
    }

    /// `meshed` is the hierarchy as it was built, if `hierarchy` has another wall on the same meshes.
    fn solve_on(
        &self,
        hierarchy: Arc<Hierarchy<D>>,
        meshed: Option<Arc<Hierarchy<D>>>,
        values: &[f64],
        near: Option<&FlowState<D, B, P::Form>>,
    ) -> Result<FlowState<D, B, P::Form>, ModelFailure> {
        let meshed = meshed.unwrap_or_else(|| hierarchy.clone());
        let mut system = System::new(hierarchy, |domain| {
            let loads = self.load_sampling(domain).apply::<1>(values).as_chunks().0.to_vec();
            (self.physics.form(domain, self.resolution.guide.as_deref()), Loads::on(P::SITES, loads))
        });
        let solution = match near {
            Some(near) => {
                let transfer = near.system.domain().mesh.sampling(system.domain().mesh.nodes());
                system.solve_from(transfer.apply::<B>(&near.solution.state), self.newton)?
            }
            None => system.solve(self.newton)?,
        };
        self.count(solution.linear_iterations);
        let observation = Observation::new(system.domain(), &self.voxels);
        let rim = Rim::new(
            system.domain(),
            if self.holds_rim { self.physics.inlets(system.domain()) } else { Vec::new() },
            self.resolution.radius,
            self.resolution.speed,
        );
        let observer = observation.matrix.clone().stacked(rim.matrix(system.domain()));
        let image = narrowed::<B>(&observer.apply::<B>(&solution.state), P::COMPONENTS);
        Ok(FlowState {
            prediction: Prediction { voxels: observation.voxels.clone(), values: image },
            system,
            solution,
            wall: self.unknowns.wall(values),
            meshed,
            observation,
            rim,
            observer,
        })
    }

    fn count(&self, iterations: usize) {
        self.linear_iterations.set(self.linear_iterations.get() + iterations);
    }
}

impl<const D: usize, const B: usize, P: Physics<D, B>> Model for FlowModel<D, B, P> {
    type State = FlowState<D, B, P::Form>;

    fn solve(&self, parameters: &[f64], near: Option<&Self::State>) -> Result<Self::State, ModelFailure> {
        let values = self.unknowns.values(parameters);
        let wall = self.unknowns.wall(&values);
        let hierarchy = Hierarchy::new(&self.resolution.plan(), &wall).ok_or(ModelFailure::NoFluid)?;
        self.solve_on(Arc::new(hierarchy), None, &values, near)
    }

    fn solve_on_mesh_of(&self, parameters: &[f64], near: &Self::State) -> Option<Self::State> {
        let values = self.unknowns.values(parameters);
        let hierarchy = near.meshed.with_wall(&self.unknowns.wall(&values));
        let (old, new) = (&near.meshed.domains[0], &hierarchy.domains[0]);
        let drift = |&vertex: &u32| {
            let vertex = vertex as usize;
            (new.level_set()[vertex] - old.level_set()[vertex]).abs()
                / near.wall.gradient(old.mesh.vertices[vertex]).norm()
        };
        if old
            .band_cells()
            .flat_map(|cell| cell.vertices())
            .any(|vertex| drift(vertex) > DRIFT * self.resolution.cell())
        {
            return None;
        }
        self.solve_on(Arc::new(hierarchy), Some(near.meshed.clone()), &values, Some(near)).ok()
    }

    fn prediction(state: &Self::State) -> &Prediction {
        &state.prediction
    }

    fn linearise<'a>(&'a self, state: &'a Self::State) -> Result<Box<dyn Sensitivity + 'a>, ModelFailure> {
        let (system, flow) = (&state.system, &state.solution.state);
        // A fresh factorisation makes each of the many solves to come a single step. Multigrid gains nothing from it.
        let solver = match state.solution.solver.as_ref().filter(|_| !system.is_direct()) {
            Some(solver) => solver.for_matrix(system.at(flow).jacobian()),
            None => system.linearise(flow)?,
        };
        Ok(Box::new(FlowSensitivity {
            model: self,
            observer: &state.observer,
            solver,
            wall_sampling: self.wall_sampling(system.domain()),
            load_sampling: self.load_sampling(system.domain()),
            residual_by_wall: system.at(flow).shape_derivative(),
            residual_by_load: system.at(flow).load_derivative(P::SITES),
            image_by_wall: state
                .observation
                .shape_derivative(system.domain(), flow)
                .stacked(state.rim.shape_derivative(system.domain(), flow)),
        }))
    }

    fn wall_travel(&self, state: &Self::State, change: &[f64]) -> f64 {
        let (change, domain) = (self.unknowns.wall(&self.unknowns.expand(change)), state.system.domain());
        let travel = |x: Vec3| change.value(x).abs() / state.wall.gradient(x).norm().max(0.2);
        domain.band_centres().map(travel).fold(0.0, f64::max)
    }

    fn effort(&self, state: &Self::State) -> (usize, usize) {
        (state.system.domain().mesh.cells.len(), self.linear_iterations.get())
    }
}

/// With `R(u, ψ, load) = 0` and the image `S(ψ)u`: `J = ∂S/∂ψ u − S (∂R/∂u)⁻¹ (∂R/∂ψ + ∂R/∂load)`.
struct FlowSensitivity<'a, const D: usize, const B: usize, P> {
    model: &'a FlowModel<D, B, P>,
    observer: &'a Sparse<f64>,
    solver: LinearSolver<B>,
    wall_sampling: Sparse<f64>,
    load_sampling: Sparse<f64>,
    residual_by_wall: Sparse<[f64; B]>,
    residual_by_load: Sparse<[f64; B]>,
    image_by_wall: Sparse<[f64; B]>,
}

impl<const D: usize, const B: usize, P: Physics<D, B>> FlowSensitivity<'_, D, B, P> {
    fn solve(&self, rhs: &[f64], side: Side, tolerance: f64) -> Result<Vec<f64>, ModelFailure> {
        let (solution, iterations) = self.solver.solve(rhs, side, tolerance)?;
        self.model.count(iterations);
        Ok(solution)
    }
}

impl<const D: usize, const B: usize, P: Physics<D, B>> Sensitivity for FlowSensitivity<'_, D, B, P> {
    fn forward(&self, change: &[f64], tolerance: f64) -> Result<Vec<f64>, ModelFailure> {
        let values = self.model.unknowns.expand(change);
        let wall = self.wall_sampling.apply::<1>(&values);
        let mut residual = self.residual_by_wall.spread(&wall);
        add_scaled(&mut residual, 1.0, &self.residual_by_load.spread(&self.load_sampling.apply::<1>(&values)));
        let image = self.observer.apply::<B>(&self.solve(&residual, Side::Forward, tolerance)?);
        Ok(narrowed::<B>(&moved(&self.image_by_wall.spread(&wall), -1.0, &image), P::COMPONENTS))
    }

    fn adjoint(&self, image: &[f64], tolerance: f64) -> Result<Vec<f64>, ModelFailure> {
        let widen = |voxel: &[f64]| std::array::from_fn::<_, B, _>(|c| voxel.get(c).copied().unwrap_or(0.0));
        let image: Vec<f64> = image.chunks(P::COMPONENTS).flat_map(widen).collect();
        let adjoint = self.solve(&self.observer.apply_transposed::<B>(&image), Side::Transposed, tolerance)?;
        let wall = moved(&self.image_by_wall.collect(&image), -1.0, &self.residual_by_wall.collect(&adjoint));
        let mut values = self.wall_sampling.apply_transposed::<1>(&wall);
        add_scaled(
            &mut values,
            -1.0,
            &self.load_sampling.apply_transposed::<1>(&self.residual_by_load.collect(&adjoint)),
        );
        Ok(self.model.unknowns.contract(&values))
    }
}
