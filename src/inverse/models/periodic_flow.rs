//! The model of a plane or a volume over a whole cycle, within a wall that is known.
//!
//! The parameters of a frame are those of its ports, and then a number `x` for each value of the state. They give the force on
//! the Oseen operator that all frames share: `A uₖ = λσ √m xₖ`, where `m` is a node's mass and `σ` the noise of a unit volume. What
//! the momentum equation then lacks, `A uₖ + Fₖ`, is the model error. It is believed to be white, with a strength for each frame.
//!
//! A flow is thus linear in the parameters and costs one solve, however unstable it is, and the scan's part of the Hessian is near
//! one.

use super::flow::FlowModel;
use super::model::{ForwardModel, LinearMisfit, ModelFailure, Sensitivity, Vectors};
use super::navier_stokes::NavierStokesPhysics;
use super::physics::Physics;
use crate::clock::Stage;
use crate::fem::{Domain, Hierarchy};
use crate::forward::{Flow, ReferenceFlow};
use crate::geometry::LatticeField;
use crate::inverse::observation::{Change, Likelihood, LinearObservation, Observation, PhaseScanner, Prediction, Rim};
use crate::inverse::parameters::{Group, Prior};
use crate::linear::vector::{add_scaled, moved, product, scale};
use crate::linear::{Side, Sparse};
use crate::parallel;
use crate::physics::{LinearInertia, PeriodicSystem, TimeDerivative, combination};
use std::sync::Arc;
use std::sync::atomic::Ordering;

/// A node with hardly any fluid counts as having this share of its cells, or its equation would be held exactly.
const LEAST_MASS: f64 = 0.02;
/// The relative residual of a flow. Most of a right-hand side is the inlets' penalty.
const FLOW_TOLERANCE: f64 = 1e-7;

/// What the frames of a cycle are measured by, in the solver's units.
#[derive(Clone)]
pub struct FrameScales {
    /// The speed that the prior of each frame's ports is in proportion to.
    pub amplitudes: Vec<f64>,
    /// The strength of each frame's model error, over the noise. It is the rate at which the scan draws that frame.
    pub rates: Vec<f64>,
    /// The standard deviation of a voxel, with any factor on it.
    pub noise: f64,
    pub derivative: TimeDerivative,
}

/// One frame, or a change of one.
#[derive(Clone)]
pub struct Frame {
    pub state: Vec<f64>,
    /// The flattened loads on the patches.
    pub loads: Vec<f64>,
    /// The model error per unit mass, at the nodes. It is empty if it is not known.
    pub force: Vec<f64>,
}

impl Frame {
    /// The sum of `frames` with these `weights`.
    pub fn combination(weights: &[f64], frames: &[&Self]) -> Self {
        let sum = |part: fn(&Self) -> &Vec<f64>| {
            combination(weights.to_vec(), &Vec::from_iter(frames.iter().map(|own| part(own))))
        };
        Self { state: sum(|own| &own.state), loads: sum(|own| &own.loads), force: sum(|own| &own.force) }
    }
}

pub struct PeriodicFlow<const D: usize, const B: usize> {
    /// It has the wall and the ports of one frame, whose loads have the mean zero.
    pub steady: FlowModel<D, B, NavierStokesPhysics>,
    pub equations: PeriodicSystem<D, B>,
    pub scales: FrameScales,
    values: Vec<f64>,
    wall: Arc<LatticeField>,
    load_sampling: Sparse<f64>,
    /// `√m` at each velocity of a state and zero at each pressure, and the same for one over that.
    pub(super) roots: [Vec<f64>; 2],
    /// The noise of a unit volume over that of a voxel.
    density: f64,
    /// From a state to the inlets' rims, for a frame whose amplitude is one.
    rim: Sparse<f64>,
    /// The voxel means, and what reads each frame of the scan.
    pub means: Arc<dyn Observation>,
    scans: Vec<Arc<dyn Observation>>,
}

pub struct PeriodicState {
    pub states: Vec<Vec<f64>>,
    /// The voxels of each frame in turn, then the rims of each, and last the model error of each in standard deviations.
    pub prediction: Prediction,
}

/// Sets the pressure of each node to zero.
fn without_pressure<const B: usize>(mut values: Vec<f64>) -> Vec<f64> {
    values.iter_mut().skip(B - 1).step_by(B).for_each(|pressure| *pressure = 0.0);
    values
}

impl<const D: usize, const B: usize> PeriodicFlow<D, B> {
    /// The model on the meshes of `hierarchy`. Its Oseen operator has this `rate`, and is about the state `carrier`.
    /// `scanners` read the frames, unless those are voxel means.
    pub fn new(
        mut steady: FlowModel<D, B, NavierStokesPhysics>,
        hierarchy: Arc<Hierarchy<D>>,
        (carrier, rate): (&[f64], f64),
        scales: FrameScales,
        scanners: &[Arc<PhaseScanner>],
    ) -> Result<Self, ModelFailure> {
        let (domain, values) =
            (hierarchy.domains[0].clone(), steady.unknowns.values(&vec![0.0; steady.unknowns.parameter_count()]));
        steady.resolution.guide = Some(Arc::new(ReferenceFlow::new::<B>(domain.clone(), carrier, D)));
        let split = || PeriodicSystem::new(steady.system(hierarchy, &values), carrier, rate, scales.derivative.clone());
        let (equations, wall) =
            (steady.clock.time(Stage::Linearising, split)?, Arc::new(steady.unknowns.wall(&values)));

        let means: Arc<dyn Observation> =
            Arc::new(steady.operator_at(&values).on::<D, B>(domain.clone(), wall.clone()));
        let scans = match scanners.first().map(|first| first.on::<D, B>(domain.clone())) {
            Some(first) => scanners.iter().map(|own| Arc::new(first.of_frame(own.clone())) as _).collect(),
            None => vec![means.clone(); scales.rates.len()],
        };
        let masses = equations.inertia.masses(&domain, LEAST_MASS);
        let roots = |power: f64| without_pressure::<B>(masses.iter().flat_map(|mass| [mass.powf(power); B]).collect());
        // About an axis, a ring's mass grows with its radius, and the image still shows it twice.
        let volume: f64 = equations.inertia.masses(&domain, 0.0).iter().sum();
        let voxels = means.image(&vec![1.0; carrier.len()]).iter().step_by(D).sum::<f64>();
        let inlets = Physics::<D, B>::inlets(&steady.physics, &domain);
        Ok(Self {
            rim: Rim::<D, B>::new(domain.clone(), inlets, steady.resolution.radius, 1.0).matrix(),
            load_sampling: steady.load_sampling(&domain),
            roots: [0.5, -0.5].map(roots),
            density: (volume / voxels).sqrt(),
            steady,
            equations,
            scales,
            values,
            wall,
            means,
            scans,
        })
    }

    pub fn domain(&self) -> &Arc<Domain<D>> {
        self.equations.system.domain()
    }

    pub fn frame_count(&self) -> usize {
        self.scales.rates.len()
    }

    /// The parameters of one frame's ports, and all those of one frame.
    pub fn frame_lengths(&self) -> [usize; 2] {
        let ports = self.steady.unknowns.parameter_count();
        [ports, ports + self.roots[0].len()]
    }

    /// The parameters of a frame's ports, and of its force.
    pub fn parts<'a>(&self, parameters: &'a [f64], frame: usize) -> (&'a [f64], &'a [f64]) {
        let [ports, all] = self.frame_lengths();
        parameters[frame * all..][..all].split_at(ports)
    }

    pub fn prior(&self) -> Prior {
        let Prior { mut groups, hyperparameters } = self.steady.unknowns.prior();
        groups.push(Group::Believed { count: self.roots[0].len(), stiffness: 1.0 });
        Prior { groups: groups.repeat(self.frame_count()), hyperparameters }
    }

    /// The force that is one in the parameters, and the model error of a frame that is one standard deviation.
    pub(super) fn force_units(&self, frame: usize) -> [f64; 2] {
        [self.equations.rate, self.scales.rates[frame]].map(|rate| rate * self.scales.noise * self.density)
    }

    pub(super) fn loads(&self, ports: &[f64], amplitude: f64) -> Vec<f64> {
        combination([amplitude], &[self.load_sampling.apply::<1>(&self.steady.unknowns.expand(ports))])
    }

    /// What the loads of some `ports` add to the right-hand side.
    pub(super) fn port_sources(&self, ports: &[f64], amplitude: f64) -> Vec<f64> {
        self.equations.by_load.spread(&self.loads(ports, -amplitude))
    }

    /// The transpose of [`Self::port_sources`].
    pub(super) fn port_gradient(&self, adjoint: &[f64], amplitude: f64) -> Vec<f64> {
        let loads = combination([-amplitude], &[self.equations.by_load.collect(adjoint)]);
        self.steady.unknowns.contract(&self.load_sampling.apply_transposed::<1>(&loads))
    }

    pub(super) fn rim_of(&self, state: &[f64], amplitude: f64) -> Vec<f64> {
        without_pressure::<B>(combination([1.0 / amplitude], &[self.rim.apply::<B>(state)]))
    }

    pub(super) fn add_rim_adjoint(&self, image: &[f64], amplitude: f64, sum: &mut [f64]) {
        self.rim.add_transposed::<B>(&without_pressure::<B>(combination([1.0 / amplitude], &[image])), sum);
    }

    pub(super) fn solve_all(&self, sources: &[Vec<f64>], side: Side, tolerance: f64) -> Vectors {
        let (solutions, iterations) = self.equations.solver.solve_all(sources, side, tolerance)?;
        self.steady.count(iterations);
        Ok(solutions)
    }

    /// The state of each frame, which is linear in the `parameters`.
    pub fn states(&self, parameters: &[f64], tolerance: f64) -> Vectors {
        let sources = parallel::map(self.frame_count(), 1, |frame| {
            let (ports, force) = self.parts(parameters, frame);
            let mut sources = self.port_sources(ports, self.scales.amplitudes[frame]);
            add_scaled(&mut sources, self.force_units(frame)[0], &product(&self.roots[0], force));
            sources
        });
        self.solve_all(&sources, Side::Forward, tolerance)
    }

    /// All values of a prediction, from the frames' `states`, their `inertia` and what reads one of them.
    fn image(
        &self,
        parameters: &[f64],
        states: &[Vec<f64>],
        inertia: &[Vec<f64>],
        read: impl Fn(usize) -> Vec<f64> + Sync,
    ) -> Vec<f64> {
        let of_frame = |frame: usize| {
            let ([unit, deviation], mut error) = (self.force_units(frame), product(&self.roots[1], &inertia[frame]));
            add_scaled(&mut error, unit, self.parts(parameters, frame).1);
            scale(&mut error, 1.0 / deviation);
            [read(frame), self.rim_of(&states[frame], self.scales.amplitudes[frame]), without_pressure::<B>(error)]
        };
        let parts = parallel::map(states.len(), 1, of_frame);
        Vec::from_iter((0..3).flat_map(|part| parts.iter().map(move |own| &own[part][..]))).concat()
    }

    /// The voxels that `observation` reads, in each frame in turn.
    fn sites(&self, observation: &dyn Observation) -> Vec<u32> {
        let (voxels, sites) = (self.steady.operator.window.image.len() as u32, observation.sites());
        (0..self.frame_count() as u32).flat_map(|frame| sites.iter().map(move |site| frame * voxels + site)).collect()
    }

    /// Each frame's model error in standard deviations.
    pub fn errors<'a>(&self, state: &'a PeriodicState) -> impl Iterator<Item = &'a [f64]> + use<'a, D, B> {
        let (values, length) = (&state.prediction.values, self.roots[0].len());
        values[values.len() - self.frame_count() * length..].chunks(length)
    }

    /// The frames with these `states`, whose ports have these `parameters`, and whose model error is not known.
    pub fn frames(&self, parameters: &[f64], states: Vec<Vec<f64>>) -> Vec<Frame> {
        let loads = |frame: usize| self.loads(self.parts(parameters, frame).0, self.scales.amplitudes[frame]);
        states
            .into_iter()
            .enumerate()
            .map(|(frame, state)| Frame { state, loads: loads(frame), force: Vec::new() })
            .collect()
    }

    /// The frames of a `state`, with their model error.
    pub fn frames_of(&self, parameters: &[f64], state: &PeriodicState) -> Vec<Frame> {
        let mut frames = self.frames(parameters, state.states.clone());
        for (number, (frame, error)) in frames.iter_mut().zip(self.errors(state)).enumerate() {
            frame.force = combination([self.force_units(number)[1]], &[product(&self.roots[1], error)]);
        }
        frames
    }

    pub fn flow(&self, frame: &Frame) -> Flow<D, B> {
        let mut flow =
            self.steady.flow_of(&self.equations.system, frame.state.clone(), self.wall.clone(), &self.values);
        flow.loads.patches = frame.loads.as_chunks().0.to_vec();
        if frame.force.is_empty() {
            return Flow { nudging: 0.0, ..flow };
        }
        let load = self.equations.inertia.at_vertices(&moved(&frame.force, flow.nudging, &frame.state));
        let vertices = flow.domain.mesh.cells.iter().flat_map(|cell| cell.vertices());
        flow.loads.cells = vertices.map(|&vertex| load.as_chunks().0[vertex as usize]).collect();
        flow
    }

    fn sensitivity<'a>(
        &'a self,
        state: &PeriodicState,
        scans: Vec<&'a Arc<dyn Observation>>,
    ) -> PeriodicSensitivity<'a, D, B> {
        PeriodicSensitivity {
            model: self,
            inertia: self.equations.linearise(&state.states),
            scans: parallel::map(self.frame_count(), 1, |frame| scans[frame].linearise(&state.states[frame], false)),
            image_length: D * scans[0].sites().len(),
        }
    }

    /// The misfit near `state` as if the scan were of voxel means. That has much the same Hessian, and needs no point spread.
    pub fn misfit_of_means(&self, state: &PeriodicState, likelihood: &Likelihood) -> LinearMisfit<'_> {
        let mut values = parallel::each(&state.states, 1, |own| self.means.image(own)).concat();
        values.extend(&state.prediction.values[D * state.prediction.voxels.len()..]);
        let prediction = Prediction { voxels: self.sites(&*self.means), values };
        LinearMisfit::of(
            Box::new(self.sensitivity(state, vec![&self.means; self.frame_count()])),
            &prediction,
            likelihood,
        )
    }
}

impl<const D: usize, const B: usize> ForwardModel for PeriodicFlow<D, B> {
    type State = PeriodicState;

    fn solve(&self, parameters: &[f64], _: Option<&PeriodicState>) -> Result<PeriodicState, ModelFailure> {
        self.steady.clock.time(Stage::Flows, || {
            let states = self.states(parameters, FLOW_TOLERANCE)?;
            let values = self.image(parameters, &states, &self.equations.inertia_of(&states), |frame| {
                self.scans[frame].image(&states[frame])
            });
            Ok(PeriodicState { states, prediction: Prediction { voxels: self.sites(&*self.scans[0]), values } })
        })
    }

    fn prediction(state: &PeriodicState) -> &Prediction {
        &state.prediction
    }

    fn linearise<'a>(&'a self, state: &'a PeriodicState) -> Result<Box<dyn Sensitivity + 'a>, ModelFailure> {
        Ok(Box::new(self.sensitivity(state, self.scans.iter().collect())))
    }

    fn effort(&self, _: &PeriodicState) -> (usize, usize) {
        (self.domain().mesh.cells.len(), self.steady.linear_iterations.load(Ordering::Relaxed))
    }
}

struct PeriodicSensitivity<'a, const D: usize, const B: usize> {
    model: &'a PeriodicFlow<D, B>,
    inertia: LinearInertia<'a, D, B>,
    scans: Vec<Box<dyn LinearObservation + 'a>>,
    /// The values that one of them reads.
    image_length: usize,
}

impl<const D: usize, const B: usize> Sensitivity for PeriodicSensitivity<'_, D, B> {
    fn forward_all(&self, changes: &[Vec<f64>], tolerance: f64) -> Vectors {
        changes.iter().map(|change| self.forward(change, tolerance)).collect()
    }

    fn adjoint_all(&self, images: &[Vec<f64>], tolerance: f64) -> Vectors {
        images.iter().map(|image| self.adjoint(image, tolerance)).collect()
    }

    fn forward(&self, change: &[f64], tolerance: f64) -> Result<Vec<f64>, ModelFailure> {
        self.model.steady.clock.time(Stage::Sensitivities, || {
            let states = self.model.states(change, tolerance)?;
            let read =
                |frame: usize| self.scans[frame].forward(&Change { state: states[frame].clone(), ..Change::default() });
            Ok(self.model.image(change, &states, &self.inertia.forward(&states), read))
        })
    }

    fn adjoint(&self, image: &[f64], tolerance: f64) -> Result<Vec<f64>, ModelFailure> {
        let (model, count, length) = (self.model, self.model.frame_count(), self.model.roots[0].len());
        let (voxels, beliefs) = image.split_at(count * self.image_length);
        let (rims, errors) = beliefs.split_at(beliefs.len() - count * length);
        let part = |all: &'_ [f64], frame: usize| all[frame * all.len() / count..][..all.len() / count].to_vec();
        model.steady.clock.time(Stage::Sensitivities, || {
            let weights = parallel::map(count, 1, |frame| {
                let mut weights = product(&model.roots[1], &errors[frame * length..][..length]);
                scale(&mut weights, 1.0 / model.force_units(frame)[1]);
                weights
            });
            let mut sources = self.inertia.adjoint(&weights);
            parallel::for_each(sources.iter_mut().enumerate(), |(frame, sources)| {
                let mut sum = Change { state: std::mem::take(sources), ..Change::default() };
                self.scans[frame].add_adjoint(&part(voxels, frame), &mut sum);
                model.add_rim_adjoint(&part(rims, frame), model.scales.amplitudes[frame], &mut sum.state);
                *sources = sum.state;
            });
            let adjoints = model.solve_all(&sources, Side::Transposed, tolerance)?;
            let of_frame = |frame: usize| {
                let mut gradient = model.port_gradient(&adjoints[frame], model.scales.amplitudes[frame]);
                let (unit, terms) = (model.force_units(frame)[0], adjoints[frame].iter().zip(&weights[frame]));
                gradient.extend(
                    terms.zip(&model.roots[0]).map(|((adjoint, weight), root)| unit * root * (adjoint + weight)),
                );
                gradient
            };
            Ok(parallel::map(count, 1, of_frame).concat())
        })
    }
}
