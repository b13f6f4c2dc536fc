//! Choosing the prior's scales as those that make the data most probable.

use super::prior::{Group, Kind, Matern, Prior, SMOOTHNESS};
use super::sketch::Sketch;
use faer::linalg::solvers::Solve;
use faer::{ColRef, Mat};

/// Directions in (log σ, log ℓ). Along the last, the short waves keep their amplitude; the evidence often has a ridge there.
const DIRECTIONS: [[f64; 2]; 3] = [[1.0, 0.0], [0.0, 0.5], [1.0, 1.0 / SMOOTHNESS]];

/// `−log N(data; 0, covariance)`, up to a constant.
fn surprise(data: &[f64], covariance: &Mat<f64>) -> f64 {
    let Ok(factors) = covariance.llt(faer::Side::Lower) else { return f64::INFINITY };
    let data = ColRef::from_slice(data);
    0.5 * (data.transpose() * factors.solve(data)) + (0..data.nrows()).map(|i| factors.L()[(i, i)].ln()).sum::<f64>()
}

/// Maximises the evidence of the sketch's data, times the scales' own priors. Returns the gain of its logarithm.
pub fn choose_scales(prior: &mut Prior, sketch: &Sketch) -> f64 {
    let grams: Vec<Mat<f64>> = sketch.grams(prior).collect();
    let add = |mut sum: Mat<f64>, variance: &dyn Fn(&Group) -> Option<f64>| {
        for (gram, variance) in
            grams.iter().zip(&prior.groups).filter_map(|(gram, group)| Some((gram, variance(group)?)))
        {
            faer::zip!(&mut sum, gram).for_each(|faer::unzip!(sum, entry)| *sum += variance * entry);
        }
        sum
    };
    let (mut scales, mut gain) = (prior.scales, 0.0);
    for kind in Kind::ALL.into_iter().cycle().take(2 * Kind::ALL.len()) {
        let others = add(Mat::identity(sketch.rank(), sketch.rank()), &|group| match group {
            Group::Single { sigma } => Some(sigma * sigma),
            Group::Shell { kind: other, shell } => (*other != kind).then(|| scales[*other as usize].variance(shell)),
        });
        let cost = |matern: Matern| {
            let own = |group: &Group| match group {
                Group::Shell { kind: other, shell } if *other == kind => Some(matern.variance(shell)),
                _ => None,
            };
            surprise(&sketch.data, &add(others.clone(), &own)) + matern.sigma.cost() + matern.length.cost()
        };
        let best = &mut scales[kind as usize];
        let mut least = cost(*best);
        for stride in [1.0, 0.4, 0.15] {
            let moves = DIRECTIONS
                .into_iter()
                .flat_map(|direction| [stride, -stride].map(|step| direction.map(|entry| step * entry)));
            while let Some((trial, lower)) = (moves.clone())
                .map(|[sigma, length]| Matern { sigma: best.sigma.stepped(sigma), length: best.length.stepped(length) })
                .map(|trial| (trial, cost(trial)))
                .find(|(_, cost)| *cost < least - 1e-3)
            {
                gain += least - lower;
                (*best, least) = (trial, lower);
            }
        }
    }
    prior.scales = scales;
    gain
}
