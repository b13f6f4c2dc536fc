//! The unknowns of a lumen over the cardiac cycle. Each number that describes a frame is a Fourier series in time.

use super::polar::{PROFILE, PolarWall, SHAPE, profile_orders};
use super::prior::{Group, Prior};
use crate::inverse::options::options;
use nalgebra::{Complex, DVector};
use std::f64::consts::{SQRT_2, TAU};
use std::ops::Range;

/// The places in a frame's description. It begins with the wall; then come the velocity's coefficients.
pub const VELOCITY: Range<usize> = SHAPE..SHAPE + PROFILE;
/// The blood's brightness: a quadratic over the lumen.  This and all that follows describe only a complex signal.
pub const BRIGHTNESS: Range<usize> = VELOCITY.end..VELOCITY.end + 6;
/// Slow blood stays in the slice and is saturated, so its brightness has the factor `1 − b exp(−|u|/u₀)`. These are `b`
/// and the logarithm of `u₀`.
pub const SATURATION: Range<usize> = BRIGHTNESS.end..BRIGHTNESS.end + 2;
/// Along each axis, the shares in the point spread of a box, and of three terms of a window over k-space.
pub const POINT_SPREAD: Range<usize> = SATURATION.end..SATURATION.end + 8;
/// What is left of the offset of the phase.
pub const OFFSET: usize = POINT_SPREAD.end;
/// From here on, the real and the imaginary part of the tissue's signal at each of some angles around the lumen.
pub const TISSUE: usize = OFFSET + 1;

options! {
    /// Where the priors start. The evidence scales each family from there, so only their orders of magnitude matter.
    const CYCLE: CycleOptions = {
        /// The most harmonics of the flow rate and of the brightness. Twelve leave 1% of an aorta's flow curve.
        pulse_harmonics: usize = 20,
        /// Those of the wall's motion and of the finer parts of the profile, which the scan shows far less well.
        other_harmonics: usize = 8,
        /// The wall's shift and swelling, over its radius.
        motion: f64 = 0.02,
        /// Its departure from a circle, in order 2. That of order m is `4/m²` of this, so that the wall has a curvature.
        shape: f64 = 0.05,
        /// The profile's departure from Womersley's, over the peak speed.
        model_error: f64 = 0.07,
        /// The variance of a family that is switched off, over its usual one.
        off: f64 = 1e-10,
    }
}

/// Parameters whose variances the evidence scales together.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Family {
    /// The mean wall's departure from a circle.
    Shape,
    Shift,
    Swelling,
    /// The change of the wall's ellipticity.
    Deformation,
    /// The mean velocity, which has Womersley's profile.
    Pulse,
    /// The model's error in the angular order 0, in order 1, and in all higher ones.
    Bluntness,
    Skew,
    Lobes,
    /// The change of the blood's mean brightness, as fresh blood flows in.
    Inflow,
    /// The variation of its brightness across the lumen.
    Shading,
    /// The darkness of slow blood. It is much like a smaller lumen, so it starts switched off.
    Saturation,
}

impl Family {
    pub const MOTION: [Self; 3] = [Self::Shift, Self::Swelling, Self::Deformation];
    pub const MODEL_ERROR: [Self; 3] = [Self::Bluntness, Self::Skew, Self::Lobes];

    /// The place of its bandwidth among the hyperparameters.
    fn bandwidth(self) -> usize {
        FAMILIES + [0, 0, 0, 0, 1, 2, 2, 2, 3, 4, 4][self as usize]
    }
}

const FAMILIES: usize = 11;
/// The logarithm of the factor on each family's variance, then that of each bandwidth over three harmonics.
pub type CycleHyperparameters = [f64; FAMILIES + 5];

/// The amplitude of one sine or cosine in time.
struct Parameter {
    /// Its place in a frame's description; `None` for the pulse, which adds to the whole profile.
    place: Option<usize>,
    harmonic: usize,
    is_sine: bool,
    deviation: f64,
    family: Option<Family>,
}

/// What a complex signal adds to the unknowns.
#[derive(Clone, Copy)]
pub struct SignalPrior {
    /// The angles at which the tissue's signal is given, and its usual size over the blood's.
    pub knots: usize,
    pub tissue: f64,
    /// The standard deviation of the phase's offset.
    pub offset: f64,
}

pub struct CycleUnknowns {
    /// The description of every frame at the prior's mean.
    mean: Vec<f64>,
    parameters: Vec<Parameter>,
    /// The profile of each harmonic of the pulse.
    profiles: Vec<DVector<Complex<f64>>>,
    /// The first harmonic's `ω/ν`.
    pub frequency: f64,
    pub hyperparameters: CycleHyperparameters,
    /// The families that are switched off.
    pub off: Vec<Family>,
}

impl CycleUnknowns {
    /// About a first `wall`, for frames that resolve this many `harmonics`. Velocities are over the peak speed.
    pub fn new(wall: PolarWall, harmonics: usize, frequency: f64, signal: Option<SignalPrior>) -> Self {
        let (most, few) = (harmonics.min(CYCLE.pulse_harmonics), harmonics.min(CYCLE.other_harmonics));
        let (mut parameters, mut mean) = (Vec::new(), [&wall.0[..], &[0.0; PROFILE]].concat());
        let mut add = |place: Option<usize>, harmonics: Range<usize>, deviation: f64, family: Option<Family>| {
            let waves =
                harmonics.flat_map(|harmonic| [(harmonic, false), (harmonic, true)]).filter(|&wave| wave != (0, true));
            parameters.extend(waves.map(|(harmonic, is_sine)| Parameter {
                place,
                harmonic,
                is_sine,
                deviation,
                family,
            }));
        };
        for (place, order) in (0..SHAPE).map(|place| (Some(place), PolarWall::order(place))) {
            let (steady, family, harmonics, moving) = match order {
                0 => (0.3, Family::Swelling, few, CYCLE.motion),
                1 => (0.5 * wall.radius(), Family::Shift, few, CYCLE.motion * wall.radius()),
                2 => (CYCLE.shape, Family::Deformation, few / 2, CYCLE.motion / 4.0),
                _ => (CYCLE.shape * 4.0 / (order * order) as f64, Family::Deformation, 0, 0.0),
            };
            add(place, 0..1, steady, (order > 1).then_some(Family::Shape));
            add(place, 1..harmonics + 1, moving, Some(family));
        }
        add(None, 0..most + 1, 0.3, Some(Family::Pulse));
        for (place, (order, degree)) in VELOCITY.zip(profile_orders()) {
            let harmonics = if order + degree < 4 { most.min(2 * few).min(12) } else { few };
            // The fall with the wavenumber is that of a Matérn field of order one.
            let deviation = CYCLE.model_error / (1.0 + (order + 2 * degree) as f64 / 3.0).powi(2);
            add(Some(place), 0..harmonics + 1, deviation, Some(Family::MODEL_ERROR[order.min(2)]));
        }
        if let Some(SignalPrior { knots, tissue, offset }) = signal {
            mean.resize(TISSUE, 0.0);
            mean[BRIGHTNESS.start] = 1.0;
            mean.extend((0..knots).flat_map(|_| [tissue, 0.0]));
            add(Some(BRIGHTNESS.start), 0..1, 2.0, None);
            add(Some(BRIGHTNESS.start), 1..most + 1, 0.1, Some(Family::Inflow));
            BRIGHTNESS.skip(1).for_each(|place| add(Some(place), 0..few + 1, 0.05, Some(Family::Shading)));
            mean[SATURATION.end - 1] = -1.0;
            add(Some(SATURATION.start), 0..1, 0.5, Some(Family::Saturation));
            add(Some(SATURATION.end - 1), 0..1, 0.5, None);
            POINT_SPREAD.for_each(|place| add(Some(place), 0..1, 0.5, None));
            add(Some(OFFSET), 0..1, offset.max(1e-9), None);
            (TISSUE..mean.len()).for_each(|place| add(Some(place), 0..1, 1.0, None));
        }
        let profiles = vec![DVector::zeros(0); most + 1];
        let mut unknowns = Self {
            mean,
            parameters,
            profiles,
            frequency,
            hyperparameters: Default::default(),
            off: vec![Family::Saturation],
        };
        unknowns.follow(&wall);
        unknowns
    }

    /// Gives the pulse the profiles of Womersley's flow within `wall`.
    pub fn follow(&mut self, wall: &PolarWall) {
        self.profiles =
            wall.womersley_profiles((0..self.profiles.len()).map(|harmonic| harmonic as f64 * self.frequency));
    }

    pub fn len(&self) -> usize {
        self.parameters.len()
    }

    /// The length of a frame's description.
    pub fn frame_length(&self) -> usize {
        self.mean.len()
    }

    /// The derivative of a frame's description at a `phase` of the cycle, or of its mean with none. Each entry is a
    /// parameter, a place and a weight.
    pub fn weights(&self, phase: Option<f64>) -> Vec<(usize, usize, f64)> {
        let mut weights = Vec::new();
        for (number, &Parameter { place, harmonic, is_sine, .. }) in self.parameters.iter().enumerate() {
            let wave = match (harmonic, phase) {
                (0, _) => Complex::from(1.0),
                (_, None) => continue,
                (_, Some(phase)) => {
                    Complex::from_polar(SQRT_2, TAU * (harmonic as f64 * phase - 0.25 * f64::from(is_sine)))
                }
            };
            match place {
                Some(place) => weights.push((number, place, wave.re)),
                None => weights.extend(
                    VELOCITY.zip(self.profiles[harmonic].iter()).map(|(place, own)| (number, place, (own * wave).re)),
                ),
            }
        }
        weights
    }

    /// The change of a frame's description, by its `weights`, for a change of the parameters.
    pub fn expand(&self, weights: &[(usize, usize, f64)], change: &[f64]) -> Vec<f64> {
        let mut frame = vec![0.0; self.mean.len()];
        weights.iter().for_each(|&(number, place, weight)| frame[place] += weight * change[number]);
        frame
    }

    /// The description of the frame that has these `weights`.
    pub fn frame(&self, weights: &[(usize, usize, f64)], parameters: &[f64]) -> Vec<f64> {
        crate::linear::vector::moved(&self.mean, 1.0, &self.expand(weights, parameters))
    }

    /// A vector with an entry for each parameter, with zero for those outside `families`.
    pub fn only(&self, families: &[Family], vector: &[f64]) -> Vec<f64> {
        let is_kept = |parameter: &Parameter| parameter.family.is_some_and(|family| families.contains(&family));
        self.parameters
            .iter()
            .zip(vector)
            .map(|(parameter, value)| if is_kept(parameter) { *value } else { 0.0 })
            .collect()
    }

    /// The parameters' variances under some `hyperparameters`. In time, each family is a Matérn process of order 5/2.
    pub fn variances(&self, hyperparameters: &CycleHyperparameters) -> Vec<f64> {
        let factors = hyperparameters.map(f64::exp);
        let variance = |&Parameter { harmonic, deviation, family, .. }: &Parameter| {
            let factor = |family: Family| {
                let strength = if self.off.contains(&family) { CYCLE.off } else { factors[family as usize] };
                strength * (1.0 + (harmonic as f64 / (3.0 * factors[family.bandwidth()])).powi(2)).powi(-3)
            };
            deviation * deviation * family.map_or(1.0, factor)
        };
        self.parameters.iter().map(variance).collect()
    }

    pub fn prior(&self) -> Prior {
        let groups =
            self.variances(&self.hyperparameters).into_iter().map(|variance| Group::White { count: 1, variance });
        Prior { groups: groups.collect(), hyperparameters: Default::default() }
    }

    /// The standard deviations of the hyperparameters' own prior: wide for a strength, and a factor of e for a bandwidth.
    pub fn spreads() -> CycleHyperparameters {
        std::array::from_fn(|k| if k < FAMILIES { 6.0 } else { 1.0 })
    }
}
