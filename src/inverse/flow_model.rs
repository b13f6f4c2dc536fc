//! From parameters to measured velocities: mesh the wall, solve the flow, observe it.

use super::flow_sensitivity::FlowSensitivity;
use super::likelihood::Prediction;
use super::model::{Model, ModelFailure, Sensitivity};
use super::rim::Rim;
use super::section::Frame;
use super::sensor::{Sensor, View};
use super::unknowns::Unknowns;
use crate::clock::{Clock, Stage};
use crate::fem::{Domain, Form, Hierarchy, Loads, Sites};
use crate::forward::{Flow, Guide, Resolution};
use crate::geometry::LatticeField;
use crate::linear::{LinearFailure, Sparse, Vec3};
use crate::physics::{NewtonSettings, Relaxable, Role, Solution, System};
use std::ops::Range;
use std::sync::Arc;
use std::sync::atomic::{AtomicUsize, Ordering};

/// How far, in cells, a wall may move on a mesh that was built for another.
const DRIFT: f64 = 0.25;

/// Where a change of the level set is turned into a distance, its slope counts as this at least.
pub(super) const LEAST_SLOPE: f64 = 0.2;

/// The equations of a flow, and how its unknown fields enter them.
pub trait Physics<const D: usize, const B: usize>: Sync {
    type Form: Form<D, B> + Relaxable + Send;
    /// Where the unknown loads act.
    const SITES: Sites;
    /// How many of a node's values, from the first, are the velocity. A load has as many components.
    const COMPONENTS: usize;

    /// `coefficients` has the [`Self::coefficient_fields`] at each cell, which play `role` in the form.
    fn form(&self, domain: &Domain<D>, guide: Option<&Guide<D>>, coefficients: &[f64], role: Role) -> Self::Form;

    /// For each site, the number of the field that gives its load's first component; `None` for no load.
    fn load_fields(&self, domain: &Domain<D>) -> Vec<Option<usize>>;

    /// The coordinates of the load whose fields start at this one, and of its components.
    fn load_frame(&self, _first_field: usize) -> Frame {
        Frame::solver()
    }

    /// The patches on which the velocity is given.
    fn inlets(&self, _: &Domain<D>) -> Vec<usize> {
        Vec::new()
    }

    /// The fields that are coefficients of the equations.
    fn coefficient_fields(&self) -> Range<usize> {
        0..0
    }

    /// The field that moves the axis, if there is one.
    fn axis_field(&self) -> Option<usize> {
        None
    }

    /// Adds what only the physics knows: the ports and the viscosity.
    fn describe(&self, _form: &Self::Form, _flow: &mut Flow<D, B>) {}
}

pub struct FlowModel<const D: usize, const B: usize, P> {
    pub physics: P,
    pub unknowns: Unknowns,
    /// With the axis at its prior's mean.
    pub sensor: Sensor,
    /// In m/s.
    pub velocity_unit: f64,
    pub resolution: Resolution<D>,
    pub newton: NewtonSettings,
    /// Whether the inlets' velocity is believed to vanish on their rims.
    pub holds_rim: bool,
    pub linear_iterations: AtomicUsize,
    pub clock: Arc<Clock>,
}

pub struct FlowState<const D: usize, const B: usize, F> {
    pub system: System<D, B, F>,
    pub solution: Solution<B>,
    /// Of all the unknown fields.
    pub values: Vec<f64>,
    pub wall: Arc<LatticeField>,
    /// The meshes, with the wall that they were built for.
    meshed: Arc<Hierarchy<D>>,
    pub(super) view: Arc<View>,
    pub(super) rim: Rim,
    pub(super) rim_matrix: Sparse<f64>,
    /// The view's image, then the rim's.
    prediction: Prediction,
}

/// The first `components` of each group of `B`.
pub(super) fn narrowed<const B: usize>(values: &[f64], components: usize) -> Vec<f64> {
    values.chunks(B).flat_map(|node| &node[..components]).copied().collect()
}

impl<const D: usize, const B: usize, P: Physics<D, B>> FlowModel<D, B, P> {
    /// From all the unknowns' values to the flattened loads on `domain`.
    pub(super) fn load_sampling(&self, domain: &Domain<D>) -> Sparse<f64> {
        let (positions, fields) = (domain.load_positions(P::SITES), self.physics.load_fields(domain));
        let (components, slots) = (P::COMPONENTS, domain.mesh.basis.slots());
        Sparse::from_weights(B * positions.len(), self.unknowns.value_count(), |row, weights| {
            let Some(first) = fields[row / B / slots].filter(|_| row % B < components) else { return };
            let frame = self.physics.load_frame(first);
            for own in (0..components).filter(|&own| frame.axes[(row % B, own)] != 0.0) {
                self.unknowns.add_weights(
                    first + own,
                    frame.local(positions[row / B]),
                    frame.axes[(row % B, own)],
                    weights,
                );
            }
        })
    }

    /// From all the unknowns' values to each cell's coefficients.
    pub(super) fn coefficient_sampling(&self, domain: &Domain<D>) -> Sparse<f64> {
        let (fields, mesh) = (self.physics.coefficient_fields(), &domain.mesh);
        Sparse::from_weights(fields.len() * mesh.cells.len(), self.unknowns.value_count(), |row, weights| {
            let centre = mesh.brick.centre(mesh.cells[row / fields.len()].octant);
            self.unknowns.add_weights(fields.start + row % fields.len(), centre, 1.0, weights);
        })
    }

    /// Where the axis's move stands among the unknowns' values.
    pub(super) fn axis_value(&self) -> Option<usize> {
        self.physics.axis_field().map(|field| self.unknowns.start_of(field))
    }

    pub(super) fn sensor_at(&self, values: &[f64]) -> Sensor {
        let window = self.sensor.window.with_axis_moved(self.axis_value().map_or(0.0, |index| values[index]));
        Sensor { window, ..self.sensor.clone() }
    }

    pub(super) fn form(&self, domain: &Domain<D>, values: &[f64], role: Role) -> P::Form {
        self.physics.form(
            domain,
            self.resolution.guide.as_deref(),
            &self.coefficient_sampling(domain).apply::<1>(values),
            role,
        )
    }

    pub(super) fn system(&self, hierarchy: Arc<Hierarchy<D>>, values: &[f64]) -> System<D, B, P::Form> {
        System::new(hierarchy, |domain| {
            let loads = self.load_sampling(domain).apply::<1>(values).as_chunks().0.to_vec();
            (self.form(domain, values, Role::Value), Loads::on(P::SITES, loads))
        })
    }

    pub fn flow(&self, state: &FlowState<D, B, P::Form>) -> Flow<D, B> {
        self.flow_of(&state.system, state.solution.state.clone(), state.wall.clone(), &state.values)
    }

    /// `wall` is that of `values`.
    pub(super) fn flow_of(
        &self,
        system: &System<D, B, P::Form>,
        state: Vec<f64>,
        wall: Arc<LatticeField>,
        values: &[f64],
    ) -> Flow<D, B> {
        let mut flow = Flow::new(system, state, wall, self.sensor_at(values).window, self.velocity_unit);
        self.physics.describe(system.at(&[]).form, &mut flow);
        flow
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
        values: Vec<f64>,
        near: Option<&FlowState<D, B, P::Form>>,
    ) -> Result<FlowState<D, B, P::Form>, ModelFailure> {
        LinearFailure::check_interruption()?;
        let meshed = meshed.unwrap_or_else(|| hierarchy.clone());
        let (mut system, start) = self.clock.time(Stage::Meshing, || {
            let system = self.system(hierarchy, &values);
            let transfer = |near: &FlowState<D, B, P::Form>| {
                near.system.domain().mesh.sampling(system.domain().mesh.nodes()).apply::<B>(&near.solution.state)
            };
            let start = near.map(transfer);
            (system, start)
        });
        let solution = self.clock.time(Stage::Flows, || match start {
            Some(start) => system.solve_from(start, self.newton),
            None => system.solve(self.newton),
        })?;
        self.count(solution.linear_iterations);
        let (domain, wall) = (system.domain(), Arc::new(self.unknowns.wall(&values)));
        let view = match near.filter(|near| Arc::ptr_eq(near.system.domain(), domain) && self.axis_value().is_none()) {
            Some(near) => near.view.clone(),
            None => Arc::new(self.clock.time(Stage::Observing, || self.sensor_at(&values).view(domain, &*wall))),
        };
        let inlets = if self.holds_rim { self.physics.inlets(domain) } else { Vec::new() };
        let rim = Rim::new(domain, inlets, self.resolution.radius, self.resolution.speed);
        let rim_matrix = rim.matrix(domain);
        let image =
            [view.image::<B>(&solution.state), narrowed::<B>(&rim_matrix.apply::<B>(&solution.state), P::COMPONENTS)];
        let prediction = Prediction { voxels: view.sites.clone(), values: image.concat() };
        Ok(FlowState { prediction, system, solution, values, wall, meshed, view, rim, rim_matrix })
    }

    pub(super) fn count(&self, iterations: usize) {
        self.linear_iterations.fetch_add(iterations, Ordering::Relaxed);
    }
}

impl<const D: usize, const B: usize, P: Physics<D, B>> Model for FlowModel<D, B, P> {
    type State = FlowState<D, B, P::Form>;

    fn solve(&self, parameters: &[f64], near: Option<&Self::State>) -> Result<Self::State, ModelFailure> {
        LinearFailure::check_interruption()?;
        let values = self.unknowns.values(parameters);
        let wall = self.unknowns.wall(&values);
        let hierarchy = self.clock.time(Stage::Meshing, || Hierarchy::new(&self.resolution.plan(), &wall));
        self.solve_on(Arc::new(hierarchy.ok_or(ModelFailure::NoFluid)?), None, values, near)
    }

    fn solve_on_mesh_of(&self, parameters: &[f64], near: &Self::State) -> Option<Self::State> {
        let values = self.unknowns.values(parameters);
        if self.unknowns.wall_parameter_count() == 0 {
            return self.solve_on(near.meshed.clone(), None, values, Some(near)).ok();
        }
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
        self.solve_on(Arc::new(hierarchy), Some(near.meshed.clone()), values, Some(near)).ok()
    }

    fn prediction(state: &Self::State) -> &Prediction {
        &state.prediction
    }

    fn linearise<'a>(&'a self, state: &'a Self::State) -> Result<Box<dyn Sensitivity + 'a>, ModelFailure> {
        Ok(Box::new(self.clock.time(Stage::Linearising, || FlowSensitivity::new(self, state))?))
    }

    fn wall_travel(&self, state: &Self::State, change: &[f64]) -> f64 {
        let (change, domain) = (self.unknowns.wall(&self.unknowns.expand(change)), state.system.domain());
        let travel = |x: Vec3| change.value(x).abs() / state.wall.gradient(x).norm().max(LEAST_SLOPE);
        domain.band_centres().map(travel).fold(0.0, f64::max)
    }

    fn effort(&self, state: &Self::State) -> (usize, usize) {
        (state.system.domain().mesh.cells.len(), self.linear_iterations.load(Ordering::Relaxed))
    }
}
