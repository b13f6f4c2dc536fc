//! The fit of a cycle at its start on one mesh: from the scan, from a coarser mesh, or from a saved state.

use super::frames::Frames;
use crate::clock::Stage;
use crate::fem::{Domain, Hierarchy};
use crate::inverse::driver::{Equations, SavedCycle, SavedFlow};
use crate::inverse::initial::folded_velocity;
use crate::inverse::models::{FlowModel, Frame, FrameScales, ModelFailure, NavierStokesPhysics, PeriodicFlow};
use crate::inverse::observation::{Likelihood, PhaseScanner};
use crate::inverse::optimise::Fit;
use crate::inverse::options::options;
use crate::inverse::parameters::{AXIS, CROSSFLOW, INFLOW, LogNormal, Matern, Port, TRACTION, Unknown, Unknowns, WALL};
use crate::inverse::posterior::LowRankHessian;
use crate::linear::Vec3;
use crate::linear::vector::{add_scaled, norm, scale};
use crate::parallel;
use crate::physics::{FACTORISED_NODES, TimeDerivative, combination};
use std::ops::RangeInclusive;
use std::sync::Arc;

options! {
    /// What is believed of a frame beforehand.
    const FRAME: FrameOptions = {
        /// A slow frame still holds the eddies of the fastest, so its amplitude is at least this share of that one's.
        least_amplitude: f64 = 0.3,
        /// The standard deviations of an inlet's velocity across it and along it, over the amplitude; and that of an outlet's
        /// traction, over the dynamic pressure. A pulse's profile is blunt or hollow, and so far from a steady one.
        ports: [f64; 3] = [0.15, 0.05, 0.03],
        /// The first rate of the model error, over `U/R`.
        first_rate: f64 = 0.3,
    }
}

type Steady<const D: usize, const B: usize> = FlowModel<D, B, NavierStokesPhysics>;
type Started<const D: usize, const B: usize> = Result<Fit<PeriodicFlow<D, B>>, ModelFailure>;

/// What the fits on all meshes share.
pub struct CycleMeshes<'a> {
    frames: &'a Frames<'a>,
    /// The wall, the ports and the mesh.
    saved: SavedFlow,
    scales: FrameScales,
    scanners: Vec<Arc<PhaseScanner>>,
}

impl SavedFlow {
    /// The model of a plane or a volume with this wall and its mesh at `level`, and with no model error.
    pub(crate) fn vessel<const D: usize, const B: usize>(&self, level: u8) -> Steady<D, B> {
        let Equations::NavierStokes(physics) = &self.equations else { unreachable!("a slice's frames are not saved") };
        let mut model = FlowModel {
            model_error: None,
            ..self.model(NavierStokesPhysics { pins_outlet: true, ..*physics.clone() })
        };
        model.resolution.depth = level.min(model.resolution.final_depth);
        model
    }
}

impl<'a> CycleMeshes<'a> {
    pub fn new<const D: usize, const B: usize>(frames: &'a Frames<'a>, saved: SavedFlow) -> Self {
        let (subproblem, count, model) = (frames.subproblem, frames.speeds.len(), saved.vessel::<D, B>(0));
        let (radius, wall) = (model.resolution.radius, model.unknowns.wall(&model.unknowns.values(&[])));
        let fastest = (0..count).max_by(|&a, &b| frames.speeds[a].total_cmp(&frames.speeds[b])).unwrap_or(0);
        let amplitudes =
            Vec::from_iter(frames.speeds.iter().map(|own| own.hypot(FRAME.least_amplitude * frames.speeds[fastest])));
        let (scanner, noise) = frames.with_frame(fastest, |own| {
            let at_rest = own.noise_at_rest();
            (own.scanner(&wall, radius), own.noise_level() * at_rest.level * at_rest.redundancy())
        });
        let of_frame =
            |frame: usize| Some(Arc::new(scanner.as_ref()?.of_frame(&frames.with_frame(frame, |own| own.measured()))));
        let time_unit = subproblem.window.unit * subproblem.problem.scan.metres_per_unit / subproblem.velocity_unit;
        let scales = FrameScales {
            rates: amplitudes.iter().map(|amplitude| FRAME.first_rate * amplitude / radius).collect(),
            derivative: TimeDerivative::new(&frames.cine.phases, frames.period() / time_unit),
            amplitudes,
            noise,
        };
        Self { frames, saved, scales, scanners: (0..count).filter_map(of_frame).collect() }
    }

    pub fn reads_phase(&self) -> bool {
        !self.scanners.is_empty()
    }

    pub fn levels<const D: usize, const B: usize>(&self) -> RangeInclusive<u8> {
        let last = self.saved.vessel::<D, B>(0).resolution.final_depth;
        last.saturating_sub(1)..=last
    }

    /// The model of one frame, whose unknowns are the loads of its ports for an amplitude of one.
    fn steady<const D: usize, const B: usize>(&self, level: u8) -> Steady<D, B> {
        let model = self.saved.vessel::<D, B>(level);
        let (values, radius, viscosity) =
            (model.unknowns.values(&[]), model.resolution.radius, model.physics.fluid.viscosity);
        let known = model.unknowns.split(&values).filter(|field| [WALL.name, AXIS].contains(&field.0));
        let known = known.map(|(name, lattice, own)| {
            Unknown::known(name, crate::geometry::LatticeField { lattice, values: own.to_vec() })
        });

        let stress = self.frames.speeds.iter().fold(0.0, |most: f64, own| most.max(*own)) + 20.0 * viscosity / radius;
        let resistance = 10.0 * viscosity / radius.powi(2) + self.scales.derivative.fastest();
        let pressure = stress + resistance * self.saved.window.voxels.extent().max();
        let sigmas = [(INFLOW, FRAME.ports[0]), (CROSSFLOW, FRAME.ports[1]), (TRACTION, FRAME.ports[2] * stress)];
        let fixed = sigmas
            .map(|(kind, sigma)| (kind, Matern { sigma: LogNormal::fixed(sigma), length: LogNormal::fixed(1.0) }));
        let of_port =
            |port: &Port| Port { velocity: Vec3::zeros(), ..port.clone() }.unknowns::<D>(1.0, stress, pressure);
        let ports =
            model.physics.ports.iter().flat_map(of_port).map(|own| Unknown { hyperparameters: fixed.to_vec(), ..own });
        let unknowns = Unknowns::new(known.chain(ports).collect());
        FlowModel { unknowns, clock: self.frames.subproblem.problem.clock.clone(), ..model }
    }

    /// The model on the mesh of `level` with the sketch of its ports, and the states that `first` gives there.
    fn model<const D: usize, const B: usize>(
        &self,
        level: u8,
        rates: Option<&Vec<f64>>,
        first: impl FnOnce(&Domain<D>) -> Vec<Vec<f64>>,
    ) -> Result<(PeriodicFlow<D, B>, LowRankHessian, Vec<Vec<f64>>), ModelFailure> {
        let steady = self.steady::<D, B>(level);
        let wall = steady.unknowns.wall(&steady.unknowns.values(&vec![0.0; steady.unknowns.parameter_count()]));
        let meshes =
            steady.clock.time(Stage::Meshing, || Hierarchy::beyond(FACTORISED_NODES, &steady.resolution.plan(), &wall));
        let meshes = Arc::new(meshes.ok_or(ModelFailure::NoFluid)?);
        let states = first(&meshes.domains[0]);

        // The fast frames have the most convection, and so the most say in the flow that stands for all.
        let mut weights = crate::linear::vector::product(&self.frames.cine.weights(), &self.frames.speeds);
        let total: f64 = weights.iter().sum();
        scale(&mut weights, 1.0 / total);
        let scales = FrameScales { rates: rates.unwrap_or(&self.scales.rates).clone(), ..self.scales.clone() };
        let rate = (norm(&scales.rates) / (states.len() as f64).sqrt()).hypot(0.5 * scales.derivative.fastest());
        let model = PeriodicFlow::new(steady, meshes, (&combination(weights, &states), rate), scales, &self.scanners)?;

        let sketch = model.port_sketch()?;
        Ok((model, sketch, states))
    }

    fn likelihood<const D: usize, const B: usize>(&self, model: &PeriodicFlow<D, B>) -> Likelihood {
        let samples = |frame: usize| {
            self.frames.with_frame(frame, |own| Vec::from_iter(own.samples(&model.steady.resolution.caps)))
        };
        let mut likelihood = Likelihood::new(D, (0..model.frame_count()).flat_map(samples));
        likelihood.raise_noise(self.scales.noise / self.frames.with_frame(0, |own| own.noise_level()));
        likelihood
    }

    /// The fit whose frames come nearest to some `states`, if their model errors are these `forces` and their `ports` are about these.
    fn near<const D: usize, const B: usize>(
        &self,
        (model, sketch, states): (PeriodicFlow<D, B>, LowRankHessian, Vec<Vec<f64>>),
        forces: &[Vec<f64>],
        ports: Option<Vec<Vec<f64>>>,
    ) -> Started<D, B> {
        let mut sources = model.equations.inertia_of(&states);
        sources.iter_mut().for_each(|own| scale(own, -1.0));
        sources.iter_mut().zip(forces).for_each(|(own, force)| add_scaled(own, 1.0, &model.sources_of(force)));
        let ports = ports.unwrap_or_else(|| vec![vec![0.0; model.frame_lengths()[0]]; states.len()]);
        let targets = parallel::each(&states, 1, |state| model.port_response().image(state, None));
        let parameters = model.parameters_for(&sketch, &sources, ports, &targets)?;
        let (likelihood, prior) = (self.likelihood(&model), model.prior());
        let settings = self.frames.subproblem.settings(model.steady.resolution.radius);
        Ok(Fit { hessian: Some(sketch), ..Fit::at(parameters, model, likelihood, prior, settings)? })
    }

    /// The quick answer, with the fit that starts from it.
    ///
    /// The filtered frames are projected on the flows without divergence or slip. The pressure is the one that balances their inertia,
    /// which is the weak form of the pressure's Poisson problem.
    pub fn quick<const D: usize, const B: usize>(
        &self,
        level: u8,
    ) -> Result<(Fit<PeriodicFlow<D, B>>, Vec<Frame>), ModelFailure> {
        let (window, images) = (self.saved.window, &self.frames.filtered);
        let (model, sketch, filtered) = self.model::<D, B>(level, None, |domain| {
            let sampling = window.voxels.sampling(domain.mesh.nodes());
            let widened = |own: Vec3| std::array::from_fn::<_, B, _>(|c| if c < D { own[c] } else { 0.0 });
            parallel::each(images, 1, |image| {
                sampling
                    .apply::<B>(&Vec::from_iter(folded_velocity(&window, image.clone()).into_iter().flat_map(widened)))
            })
        })?;
        let (sources, rest) =
            (parallel::each(&filtered, 1, |own| model.equations.transport_of(own)), vec![0.0; filtered[0].len()]);
        let targets = parallel::each(images, 1, |image| {
            let means = model.means.sites().iter().flat_map(|&voxel| image[voxel as usize].iter().take(D));
            model.port_response().image(&rest, Some(&Vec::from_iter(means.copied())))
        });
        let parameters = model.parameters_for(
            &sketch,
            &sources,
            vec![vec![0.0; model.frame_lengths()[0]]; images.len()],
            &targets,
        )?;
        let mut frames = model.frames(&parameters, model.states(&parameters, 1e-6)?);
        let ports = (0..frames.len()).map(|frame| model.parts(&parameters, frame).0.to_vec()).collect();
        let fit = self.near((model, sketch, frames.iter().map(|own| own.state.clone()).collect()), &[], Some(ports))?;
        for (frame, balanced) in frames.iter_mut().zip(&fit.state.states) {
            frame
                .state
                .iter_mut()
                .zip(balanced)
                .skip(D)
                .step_by(B)
                .for_each(|(pressure, balanced)| *pressure = *balanced);
        }
        Ok((fit, frames))
    }

    /// The fit on the mesh of `level` that goes on from a `coarser` one.
    pub fn refined<const D: usize, const B: usize>(
        &self,
        level: u8,
        coarser: &Fit<PeriodicFlow<D, B>>,
    ) -> Started<D, B> {
        let (old, mut forces) = (&coarser.model, Vec::new());
        let frames = old.frames_of(&coarser.parameters, &coarser.state);
        let model = self.model(level, Some(&old.scales.rates), |domain| {
            let sampling = old.domain().mesh.sampling(domain.mesh.nodes());
            forces = parallel::each(&frames, 1, |own| sampling.apply::<B>(&own.force));
            parallel::each(&frames, 1, |own| sampling.apply::<B>(&own.state))
        })?;
        let ports = (0..frames.len()).map(|frame| old.parts(&coarser.parameters, frame).0.to_vec()).collect();
        let mut fit = self.near(model, &forces, Some(ports))?;
        (fit.calibrated, fit.likelihood.inflation) = (true, coarser.likelihood.inflation);
        Ok(fit)
    }

    /// The fit on the mesh of `level` that goes on from a `saved` one.
    pub fn resumed<const D: usize, const B: usize>(&self, level: u8, saved: &SavedCycle) -> Started<D, B> {
        let fit = self.near(self.model(level, saved.rates.as_ref(), |domain| saved.states.on(domain))?, &[], None)?;
        Ok(Fit { calibrated: saved.rates.is_some(), ..fit })
    }
}
