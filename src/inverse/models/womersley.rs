//! Pulsating flow through a slice: a mean and its harmonics, which share one wall.

use super::flow::{FlowModel, FlowState};
use super::flow_sensitivity::FlowSensitivity;
use super::model::{ForwardModel, MeshedModel, ModelFailure, Sensitivity, Vectors};
use super::physics::Physics;
use super::poisson::PoissonPhysics;
use crate::clock::Stage;
use crate::error::Result;
use crate::fem::{Domain, Hierarchy, Sites};
use crate::forward::{Flow, ReferenceFlow, Resolution};
use crate::geometry::LatticeField;
use crate::inverse::observation::Prediction;
use crate::inverse::parameters::{FORCING, WALL};
use crate::linear::vector::add_scaled;
use crate::parallel;
use crate::physics::{Harmonic, Penalties, Poisson, Role};
use std::sync::Arc;

pub struct HarmonicPhysics {
    pub penalties: Penalties,
    /// The angular frequency over the viscosity, `ω/ν`.
    pub frequency: f64,
}

impl Physics<2, 2> for HarmonicPhysics {
    type Form = Harmonic;
    const SITES: Sites = Sites::Cells;
    const LOADS: &str = FORCING.name;
    const COMPONENTS: usize = 2;

    fn form(&self, domain: &Domain<2>, _: Option<&ReferenceFlow<2>>, _: &[f64], _: Role) -> Harmonic {
        Harmonic { steady: Poisson::new(domain, self.penalties), frequency: self.frequency }
    }

    fn load_fields(&self, domain: &Domain<2>) -> Vec<Option<usize>> {
        vec![Some(0); domain.mesh.cells.len()]
    }
}

type Part = FlowModel<2, 2, HarmonicPhysics>;
type PartState = FlowState<2, 2, Harmonic>;

/// The parameters are the wall's and the mean forcing's, as those of `steady`, and then two for each harmonic.
pub struct Womersley {
    /// The model of a steady flow, which lends its form to the flow of each frame.
    pub steady: FlowModel<2, 1, PoissonPhysics>,
    /// The mean first. All have the same meshes.
    pub harmonics: Vec<Part>,
    /// The time of each frame, over the period.
    pub phases: Vec<f64>,
}

pub struct Pulsation {
    parts: Vec<PartState>,
    /// Frame by frame, as if the frames lay one after another in one image.
    prediction: Prediction,
}

impl Womersley {
    /// The places among all the parameters of those of one harmonic.
    fn places(&self, harmonic: usize) -> impl Iterator<Item = usize> {
        let (wall, steady) =
            (self.steady.unknowns.parameter_count_of(WALL.name), self.steady.unknowns.parameter_count());
        (0..wall).chain(if harmonic == 0 { wall..steady } else { steady + 2 * (harmonic - 1)..steady + 2 * harmonic })
    }

    fn own(&self, harmonic: usize, parameters: &[f64]) -> Vec<f64> {
        self.places(harmonic).map(|place| parameters[place]).collect()
    }

    /// The shares of a harmonic's real and imaginary part in a frame; with no frame, in the mean.
    fn shares(&self, harmonic: usize, frame: Option<usize>) -> [f64; 2] {
        let angle = |frame: usize| std::f64::consts::TAU * harmonic as f64 * self.phases[frame];
        frame.map(angle).map_or([f64::from(harmonic == 0), 0.0], |angle| [angle.cos(), -angle.sin()])
    }

    /// The values in one frame, or their mean, from the real and the imaginary parts of each harmonic.
    fn synthesise(&self, harmonics: &[&[f64]], frame: Option<usize>) -> Vec<f64> {
        let mut sum = vec![0.0; harmonics[0].len() / 2];
        for (harmonic, pairs) in harmonics.iter().enumerate() {
            let [real, imaginary] = self.shares(harmonic, frame);
            sum.iter_mut().zip(pairs.chunks(2)).for_each(|(sum, pair)| *sum += real * pair[0] + imaginary * pair[1]);
        }
        sum
    }

    fn all_frames(&self, harmonics: &[&[f64]]) -> Vec<f64> {
        (0..self.phases.len()).flat_map(|frame| self.synthesise(harmonics, Some(frame))).collect()
    }

    /// The transpose of [`Self::all_frames`], for one harmonic.
    fn analyse(&self, harmonic: usize, image: &[f64]) -> Vec<f64> {
        let mut pairs = vec![0.0; 2 * image.len() / self.phases.len()];
        for (frame, values) in image.chunks(image.len() / self.phases.len()).enumerate() {
            let shares = self.shares(harmonic, Some(frame));
            pairs.chunks_mut(2).zip(values).for_each(|(pair, &value)| add_scaled(pair, value, &shares));
        }
        pairs
    }

    fn each(
        &self,
        solve: &(dyn Fn(usize, &Part) -> Result<PartState, ModelFailure> + Sync),
    ) -> Result<Pulsation, ModelFailure> {
        let all = || {
            parallel::map(self.harmonics.len(), 1, |harmonic| solve(harmonic, &self.harmonics[harmonic]))
                .into_iter()
                .collect()
        };
        let parts: Vec<PartState> = self.steady.clock.time::<Result<_, _>>(Stage::Flows, all)?;
        assert!(
            parts.iter().all(|part| part.observations.len() == 1),
            "a harmonic's image is all voxels, with no beliefs"
        );
        let (count, sites) = (self.steady.operator.window.image.len(), &Part::prediction(&parts[0]).voxels);
        let voxels = (0..self.phases.len())
            .flat_map(|frame| sites.iter().map(move |site| site + (frame * count) as u32))
            .collect();
        let values = self.all_frames(&parts.iter().map(|part| &Part::prediction(part).values[..]).collect::<Vec<_>>());
        Ok(Pulsation { parts, prediction: Prediction { voxels, values } })
    }

    /// The flow of a frame, or the mean; and its image at the sites of [`Self::sites`].
    pub fn frame(&self, state: &Pulsation, frame: Option<usize>) -> (Flow<2, 1>, Vec<f64>) {
        let of =
            |part: fn(&PartState) -> &[f64]| self.synthesise(&state.parts.iter().map(part).collect::<Vec<_>>(), frame);
        let (mean, first) =
            (&state.parts[0], self.steady.unknowns.start_of(FORCING.name).expect("a slice has a forcing"));
        let mut values = mean.values[..self.steady.unknowns.value_count()].to_vec();
        for (harmonic, part) in state.parts.iter().enumerate().skip(1) {
            let forcing = crate::linear::vector::dot(&self.shares(harmonic, frame), &part.values[first..]);
            values[first..].iter_mut().for_each(|value| *value += forcing);
        }
        let system = self.steady.system(Arc::new(Hierarchy::single((**mean.system.domain()).clone())), &values);
        let flow = self.steady.flow_of(&system, of(|part| &part.solution.state), mean.wall.clone(), &values);
        (flow, of(|part| &Part::prediction(part).values))
    }

    /// The state of the zeroth harmonic. Its values begin with those of the steady model.
    pub fn mean(state: &Pulsation) -> &PartState {
        &state.parts[0]
    }

    pub fn sites(state: &Pulsation) -> &[u32] {
        &Part::prediction(&state.parts[0]).voxels
    }
}

impl ForwardModel for Womersley {
    type State = Pulsation;

    fn solve(&self, parameters: &[f64], near: Option<&Pulsation>) -> Result<Pulsation, ModelFailure> {
        self.each(&|harmonic, part| part.solve(&self.own(harmonic, parameters), near.map(|near| &near.parts[harmonic])))
    }

    fn solve_on_mesh_of(&self, parameters: &[f64], near: &Pulsation) -> Option<Pulsation> {
        let solve = |harmonic, part: &Part| {
            part.solve_on_mesh_of(&self.own(harmonic, parameters), &near.parts[harmonic]).ok_or(ModelFailure::NoFluid)
        };
        self.each(&solve).ok()
    }

    fn prediction(state: &Pulsation) -> &Prediction {
        &state.prediction
    }

    fn linearise<'a>(&'a self, state: &'a Pulsation) -> Result<Box<dyn Sensitivity + 'a>, ModelFailure> {
        let all = || {
            parallel::map(state.parts.len(), 1, |k| FlowSensitivity::new(&self.harmonics[k], &state.parts[k]))
                .into_iter()
                .collect()
        };
        Ok(Box::new(Linearised {
            model: self,
            parts: self.steady.clock.time::<Result<_, _>>(Stage::Linearising, all)?,
        }))
    }

    fn wall_travel(&self, state: &Pulsation, change: &[f64]) -> f64 {
        self.harmonics[0].wall_travel(&state.parts[0], &self.own(0, change))
    }

    fn effort(&self, state: &Pulsation) -> (usize, usize) {
        let efforts = self.harmonics.iter().zip(&state.parts).map(|(part, state)| part.effort(state));
        efforts.fold((0, 0), |(_, sum), (cells, iterations)| (cells, sum + iterations))
    }
}

impl MeshedModel<2, 1> for Womersley {
    fn resolution(&self) -> &Resolution<2> {
        &self.steady.resolution
    }

    fn set_level(&mut self, level: u8) {
        self.steady.set_level(level);
        self.harmonics.iter_mut().for_each(|part| part.set_level(level));
    }

    /// The harmonics must share their meshes, and no one of them shows where all need fine cells.
    fn follow(&mut self, _: &Pulsation) {}

    fn flow(&self, state: &Pulsation) -> Flow<2, 1> {
        self.frame(state, None).0
    }

    fn geometry(state: &Pulsation) -> (&Domain<2>, &LatticeField) {
        Part::geometry(Self::mean(state))
    }
}

struct Linearised<'a> {
    model: &'a Womersley,
    parts: Vec<FlowSensitivity<'a, 2, 2, HarmonicPhysics>>,
}

impl Linearised<'_> {
    /// Does `work` for each harmonic. The result is indexed by harmonic, then by vector.
    fn each(
        &self,
        work: &(dyn Fn(usize, &FlowSensitivity<2, 2, HarmonicPhysics>) -> Vectors + Sync),
    ) -> Result<Vec<Vec<Vec<f64>>>, ModelFailure> {
        let all = || {
            parallel::map(self.parts.len(), 1, |harmonic| work(harmonic, &self.parts[harmonic])).into_iter().collect()
        };
        self.model.steady.clock.time(Stage::Sensitivities, all)
    }
}

impl Sensitivity for Linearised<'_> {
    fn forward_all(&self, changes: &[Vec<f64>], tolerance: f64) -> Vectors {
        let own = |harmonic| changes.iter().map(|change| self.model.own(harmonic, change)).collect::<Vec<_>>();
        let images = self.each(&|harmonic, part| part.forward_all(&own(harmonic), tolerance))?;
        Ok((0..changes.len())
            .map(|k| self.model.all_frames(&images.iter().map(|own| &own[k][..]).collect::<Vec<_>>()))
            .collect())
    }

    fn adjoint_all(&self, images: &[Vec<f64>], tolerance: f64) -> Vectors {
        let own = |harmonic| images.iter().map(|image| self.model.analyse(harmonic, image)).collect::<Vec<_>>();
        let count = self.model.steady.unknowns.parameter_count() + 2 * (self.parts.len() - 1);
        let mut sums = vec![vec![0.0; count]; images.len()];
        for (harmonic, gradients) in
            self.each(&|harmonic, part| part.adjoint_all(&own(harmonic), tolerance))?.iter().enumerate()
        {
            for (sum, gradient) in sums.iter_mut().zip(gradients) {
                self.model.places(harmonic).zip(gradient).for_each(|(place, slope)| sum[place] += slope);
            }
        }
        Ok(sums)
    }
}
