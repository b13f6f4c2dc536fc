//! How stored phase values map to velocity.

use std::f64::consts::PI;

use crate::error::Fault;

/// The integer conventions of scanners: −4096…4094, 0…4095 and ±2048.
const INTEGER_RANGES: [[f64; 2]; 3] = [[-4096.0, 4096.0], [0.0, 4096.0], [-2048.0, 2048.0]];
/// How near both ends of an integer range, as a share of its width, the values must come. Air has
/// random phase, so a whole image fills its range; one that does not would fit a wider range too.
const END_MARGIN: f64 = 0.025;
/// Allows for π rounded up by `f32` or by a header's slope.
const RADIAN_LIMIT: f64 = PI * 1.001;

/// The stored values that stand for −π and +π, and so for −VENC and +VENC.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct PhaseRange(pub [f64; 2]);

impl PhaseRange {
    /// Judges the range from all values of an image. A wrong range scales or shifts every velocity
    /// with no other symptom, so anything doubtful is refused. `venc` is in m/s.
    pub fn judge(values: &[f64], venc: f64) -> Result<Self, Fault> {
        let [least, greatest] = extremes(values)?;
        let is_filled = |&[low, high]: &[f64; 2]| {
            let near_end = -1e-6 * (high - low)..=END_MARGIN * (high - low);
            near_end.contains(&(least - low)) && near_end.contains(&(high - greatest))
        };
        let rescaled =
            [1.0, 100.0, 1000.0].map(|per_metre| [-venc * per_metre, venc * per_metre]).into_iter().find(is_filled);
        let found = if values.iter().all(|value| !value.is_finite() || value.fract() == 0.0) {
            INTEGER_RANGES.into_iter().find(is_filled)
        } else {
            // Values within ±1 could as well be fractions of the VENC.
            let reach = greatest.max(-least);
            (reach > 1.0 && reach <= RADIAN_LIMIT).then_some([-PI, PI])
        };
        found.or(rescaled.filter(|_| venc > 0.0)).map(Self).ok_or_else(|| {
            Fault::new(
                format!("the phase runs from {least} to {greatest}, which is not clearly radians, −4096…4094, 0…4095, ±2048 or ±VENC"),
                "add scan.phase_range = [low, high], the stored values for −π and +π; or use scan.velocity if the image already holds velocities",
            )
        })
    }

    /// The range that the user states, checked against the image's values.
    pub fn stated([low, high]: [f64; 2], values: &[f64]) -> Result<Self, Fault> {
        let [least, greatest] = extremes(values)?;
        // Leaves room for a range written as [-3.14, 3.14].
        let slack = 1e-3 * (high - low);
        if slack.is_normal() && low < high && low - slack <= least && greatest <= high + slack {
            return Ok(Self([low, high]));
        }
        Err(Fault::new(
            format!("[{low}, {high}] does not span the phase, which runs from {least} to {greatest}"),
            "give the stored values for −π and +π, in that order",
        ))
    }

    /// The velocity of a stored value, as a fraction of the VENC.
    pub fn fraction(self, value: f64) -> f64 {
        let [low, high] = self.0;
        (2.0 * value - (low + high)) / (high - low)
    }
}

fn extremes(values: &[f64]) -> Result<[f64; 2], Fault> {
    let finite = values.iter().filter(|value| value.is_finite());
    finite
        .map(|&value| [value, value])
        .reduce(|a, b| [a[0].min(b[0]), a[1].max(b[1])])
        .ok_or_else(|| Fault::new("the phase has no finite value", "export the image again"))
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn every_convention_gives_the_same_velocity() {
        for values in [
            [-3.1, 3.1, PI / 2.0, f64::NAN],
            [-4096.0, 4094.0, 2048.0, f64::INFINITY],
            [0.0, 4095.0, 3072.0, 5.0],
            [-2048.0, 2047.0, 1024.0, 5.0],
        ] {
            assert_eq!(PhaseRange::judge(&values, 1.5).unwrap().fraction(values[2]), 0.5);
        }
    }

    #[test]
    fn doubtful_ranges_are_refused() {
        for values in
            [[-900.0, 1500.0], [100.0, 2000.0], [-3142.0, 3142.0], [-0.9, 0.9], [0.1, 6.2], [-19.5, 20.0], [-3.0, 3.0]]
        {
            let fault = PhaseRange::judge(&values, 1.5).unwrap_err();
            assert!(fault.remedy.contains("scan.phase_range"), "{values:?}");
        }
    }

    #[test]
    fn a_stated_range_must_span_the_values() {
        let values = [-900.0, 1500.0];
        assert_eq!(PhaseRange::stated([-2000.0, 2000.0], &values).unwrap().fraction(1500.0), 0.75);
        assert!(PhaseRange::stated([0.0, 4096.0], &values).is_err());
        assert!(PhaseRange::stated([2000.0, -2000.0], &values).is_err());
    }
}
