//! What the tests of every module share.

use super::vector::standard_normal;

pub fn random_vector(length: usize, seed: u64) -> Vec<f64> {
    let mut random = fastrand::Rng::with_seed(seed);
    (0..length).map(|_| standard_normal(&mut random)).collect()
}

/// Asserts that `remainder(step)`, the error of a first-order expansion, falls as the square of the step.
#[track_caller]
pub fn assert_taylor_slope_two(name: &str, first_step: f64, remainder: impl Fn(f64) -> f64) {
    let errors = [1.0, 0.25, 0.0625].map(|share| remainder(first_step * share));
    for pair in errors.windows(2) {
        let slope = (pair[0] / pair[1]).log(4.0);
        assert!((slope - 2.0).abs() < 0.15, "{name}: slope {slope}, remainders {errors:?}");
    }
}
