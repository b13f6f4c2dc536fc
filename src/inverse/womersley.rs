//! Pulsating flow through a slice: a mean and its harmonics, which share one wall.

use super::flow_model::{FlowModel, FlowState, Physics};
use super::flow_sensitivity::FlowSensitivity;
use super::likelihood::Prediction;
use super::model::{Model, ModelFailure, Sensitivity, Vectors};
use super::slice::Slice;
use crate::clock::Stage;
use crate::fem::{Domain, Hierarchy, Sites};
use crate::forward::{Flow, Guide};
use crate::linear::vector::add_scaled;
use crate::parallel;
use crate::physics::{Harmonic, Penalties, Poisson, Role};
use std::sync::Arc;

pub struct Pulse {
    pub penalties: Penalties,
    /// `ω/ν`.
    pub frequency: f64,
}

impl Physics<2, 2> for Pulse {
    type Form = Harmonic;
    const SITES: Sites = Sites::Cells;
    const COMPONENTS: usize = 2;

    fn form(&self, domain: &Domain<2>, _: Option<&Guide<2>>, _: &[f64], _: Role) -> Harmonic {
        Harmonic { steady: Poisson::new(domain, self.penalties), frequency: self.frequency }
    }

    fn load_fields(&self, domain: &Domain<2>) -> Vec<Option<usize>> {
        vec![Some(0); domain.mesh.cells.len()]
    }
}

type Part = FlowModel<2, 2, Pulse>;
type PartState = FlowState<2, 2, Harmonic>;

/// The parameters are the wall's and the mean forcing's, as those of `steady`, and then two for each harmonic.
pub struct Womersley {
    /// It lends its form to the flow of each frame.
    pub steady: FlowModel<2, 1, Slice>,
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
        let (wall, steady) = (self.steady.unknowns.wall_parameter_count(), self.steady.unknowns.parameter_count());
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

    /// From each harmonic's pairs of parts.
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
        let (count, sites) = (self.steady.sensor.window.image.len(), &Part::prediction(&parts[0]).voxels);
        let voxels = (0..self.phases.len())
            .flat_map(|frame| sites.iter().map(move |site| site + (frame * count) as u32))
            .collect();
        let values = self.all_frames(&parts.iter().map(|part| &Part::prediction(part).values[..]).collect::<Vec<_>>());
        Ok(Pulsation { parts, prediction: Prediction { voxels, values } })
    }

    /// The flow of a frame, or the mean; and its image at the sites of [`Self::sites`].
    pub fn flow(&self, state: &Pulsation, frame: Option<usize>) -> (Flow<2, 1>, Vec<f64>) {
        let of =
            |part: fn(&PartState) -> &[f64]| self.synthesise(&state.parts.iter().map(part).collect::<Vec<_>>(), frame);
        let (mean, first) = (&state.parts[0], self.steady.unknowns.start_of(0));
        let mut values = mean.values[..self.steady.unknowns.value_count()].to_vec();
        for (harmonic, part) in state.parts.iter().enumerate().skip(1) {
            let forcing = crate::linear::vector::dot(&self.shares(harmonic, frame), &part.values[first..]);
            values[first..].iter_mut().for_each(|value| *value += forcing);
        }
        let system = self.steady.system(Arc::new(Hierarchy::single((**mean.system.domain()).clone())), &values);
        let flow = self.steady.flow_of(&system, of(|part| &part.solution.state), mean.wall.clone(), &values);
        (flow, of(|part| &Part::prediction(part).values))
    }

    /// Its values begin with those of the steady model.
    pub fn mean(state: &Pulsation) -> &PartState {
        &state.parts[0]
    }

    pub fn sites(state: &Pulsation) -> &[u32] {
        &Part::prediction(&state.parts[0]).voxels
    }
}

impl Model for Womersley {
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

struct Linearised<'a> {
    model: &'a Womersley,
    parts: Vec<FlowSensitivity<'a, 2, 2, Pulse>>,
}

impl Linearised<'_> {
    /// By harmonic, then by vector.
    fn each(
        &self,
        work: &(dyn Fn(usize, &FlowSensitivity<2, 2, Pulse>) -> Vectors + Sync),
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
