//! The priors of a slice's unknowns, and how the evidence sets them.

use crate::inverse::posterior::{Measurement, search};

/// The variance of a family that is switched off, over its usual one.
const OFF: f64 = 1e-10;
/// The standard deviations of the logarithms of a family's strength and of its two bandwidths, before any data. A family may well be
/// absent, so its strength is this many times freer to fall than to rise.
const SPREADS: [f64; 3] = [2.0, 1.0, 1.0];
const FREER_TO_FALL: f64 = 3.0;
/// The farthest that one round moves those logarithms. Farther off, the parameters' dependence on each other would matter.
const LONGEST_MOVES: [f64; 3] = [3.0, 0.5, 0.5];

/// Parameters whose variances the evidence scales together.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Family {
    /// Those whose variances are known.
    Known,
    /// The mean wall's departure from a circle, or from a given contour.
    Shape,
    Shift,
    Swelling,
    /// The change of the wall's ellipticity.
    Deformation,
    /// The mean velocity, which has Womersley's profile.
    Pulse,
    /// The model error in the layers at the wall: its mean, what follows the pulse, and the rest.
    MeanBluntness,
    PulseBluntness,
    OtherBluntness,
    /// The same across the lumen.
    MeanSkew,
    PulseSkew,
    OtherSkew,
    /// The change of the blood's mean brightness, as fresh blood flows in.
    Inflow,
    /// The variation of the brightness across the lumen, and that of the tissue along the wall.
    Shading,
    Tissue,
    /// The departure of the point spread from the usual one. The evidence only switches the families after this one on or off.
    Spread,
    Streak,
    /// The darkness of slow blood.
    Saturation,
    /// The brightness of layers on both sides of the wall, as a plaque or shifted fat makes them.
    Layers,
    /// The depth to which blood gives no signal, as in a stent.
    Blank,
    /// The offset that the tissue around the vessel shows, beyond that of the whole image.
    Offset,
    /// The tissue's brightness in a phase image without a magnitude.
    Contrast,
}

/// The families that have hyperparameters.
const SCALED: usize = Family::Spread as usize + 1;

impl Family {
    pub const MOTION: [Self; 3] = [Self::Shift, Self::Swelling, Self::Deformation];
    pub const BLUNTNESS: [Self; 3] = [Self::MeanBluntness, Self::PulseBluntness, Self::OtherBluntness];
    pub const MODEL_ERROR: [Self; 6] = [
        Self::OtherSkew,
        Self::PulseSkew,
        Self::MeanSkew,
        Self::OtherBluntness,
        Self::PulseBluntness,
        Self::MeanBluntness,
    ];
    /// What the fit keeps of the scanner's faults only if the evidence is clear.
    pub const ARTEFACTS: [Self; 5] = [Self::Streak, Self::Spread, Self::Saturation, Self::Layers, Self::Contrast];
}

/// The prior of one parameter, whose mean is zero.
#[derive(Clone, Copy)]
pub struct Belief {
    pub family: Family,
    /// Its standard deviation at a frequency and a wavenumber of zero, before the evidence has scaled it.
    pub deviation: f64,
    /// Its frequency and its wavenumber, each over the family's first bandwidth.
    pub waves: [f64; 2],
}

impl Belief {
    /// Its variance for some logarithms of its family's strength and bandwidths. Each spectrum is that of a Matérn process.
    fn variance(&self, [strength, bandwidths @ ..]: [f64; 3]) -> f64 {
        let fall = |k: usize| 1.0 + self.waves[k].powi(2) / (bandwidths[k] * bandwidths[k]);
        self.deviation.powi(2) * strength / (fall(0) * fall(1)).powi(3)
    }
}

/// The negative logarithm of the prior of one family's hyperparameters, which have these `logarithms`.
fn surprise(logarithms: [f64; 3]) -> f64 {
    let spread = |k: usize| SPREADS[k] * if k == 0 && logarithms[k] < 0.0 { FREER_TO_FALL } else { 1.0 };
    (0..3).map(|k| 0.5 * (logarithms[k] / spread(k)).powi(2)).sum()
}

#[derive(Clone)]
pub struct Priors {
    pub beliefs: Vec<Belief>,
    /// The logarithms of the factors on each family's variance and bandwidths.
    logarithms: [[f64; 3]; SCALED],
    /// The last move of each of those, and the share of its longest that the next may be. That halves when they turn about.
    moves: [[(f64, f64); 3]; SCALED],
    /// The families that are switched off.
    pub off: Vec<Family>,
}

impl Priors {
    pub fn new(beliefs: Vec<Belief>) -> Self {
        let off = vec![Family::Streak, Family::Saturation, Family::Layers, Family::Blank, Family::Offset];
        Self { beliefs, logarithms: [[0.0; 3]; SCALED], moves: [[(0.0, 1.0); 3]; SCALED], off }
    }

    pub fn variances(&self) -> Vec<f64> {
        let factors = self.logarithms.map(|logarithms| logarithms.map(f64::exp));
        let variance = |belief: &Belief| {
            belief.variance(factors.get(belief.family as usize).copied().unwrap_or([1.0; 3]))
                * if self.off.contains(&belief.family) { OFF } else { 1.0 }
        };
        self.beliefs.iter().map(variance).collect()
    }

    /// The negative logarithm of the prior of all hyperparameters.
    pub fn surprise(&self) -> f64 {
        self.logarithms.into_iter().map(surprise).sum()
    }

    /// Whether any of some `families` has parameters and is switched on.
    pub fn has(&self, families: &[Family]) -> bool {
        self.beliefs.iter().any(|belief| families.contains(&belief.family) && !self.off.contains(&belief.family))
    }

    /// The same with some `families` switched on or off.
    pub fn switched(&self, families: &[Family], is_on: bool) -> Self {
        let others = self.off.iter().filter(|family| !families.contains(family));
        Self { off: others.chain(families.iter().filter(|_| !is_on)).copied().collect(), ..self.clone() }
    }

    /// A `vector` that has an entry for each parameter, with zero for those outside some `families`.
    pub fn only(&self, families: &[Family], vector: &[f64]) -> Vec<f64> {
        let kept = |(belief, value): (&Belief, &f64)| if families.contains(&belief.family) { *value } else { 0.0 };
        self.beliefs.iter().zip(vector).map(kept).collect()
    }

    /// Moves each family's hyperparameters towards the greatest evidence for what the data have `measured` of each parameter.
    pub fn adapt(&mut self, measured: &[Measurement]) {
        for (family, (best, moves)) in self.logarithms.iter_mut().zip(&mut self.moves).enumerate().skip(1) {
            let is_member = |belief: &Belief| belief.family as usize == family && !self.off.contains(&belief.family);
            let members = Vec::from_iter(self.beliefs.iter().zip(measured).filter(|entry| is_member(entry.0)));
            let cost = |trial: [f64; 3]| {
                let factors = trial.map(f64::exp);
                let data = members.iter().map(|(belief, measured)| measured.surprise(belief.variance(factors)));
                data.sum::<f64>() + surprise(trial)
            };
            let start = *best;
            let neighbours = |from: [f64; 3], step: f64| {
                let stepped = |k: usize| {
                    let mut trial = from;
                    trial[k] += step * LONGEST_MOVES[k] / 3.0;
                    ((trial[k] - start[k]).abs() <= LONGEST_MOVES[k] * moves[k].1).then_some(trial)
                };
                (0..3).filter(|_| !members.is_empty()).filter_map(stepped).collect()
            };
            search(best, neighbours, cost);
            for (k, (last, share)) in moves.iter_mut().enumerate() {
                let moved = best[k] - start[k];
                *share = if moved * *last < 0.0 { 0.5 * *share } else { (1.5 * *share).min(1.0) };
                *last = moved;
            }
        }
    }
}
