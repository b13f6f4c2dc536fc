//! Restarted flexible GMRES.

use super::vector::{add_scaled, dot, moved, norm, scale};

const RESTART: usize = 50;

pub(super) struct KrylovResult {
    pub solution: Vec<f64>,
    pub iterations: usize,
    /// Relative to the right-hand side; NaN if the method broke down.
    pub residual: f64,
}

/// Solves `apply(x) = rhs` from zero, with a right preconditioner that may vary between calls.
pub(super) fn fgmres(
    apply: impl Fn(&[f64]) -> Vec<f64>,
    precondition: impl Fn(&[f64]) -> Vec<f64>,
    rhs: &[f64],
    tolerance: f64,
    max_iterations: usize,
) -> KrylovResult {
    let size = norm(rhs);
    let mut result =
        KrylovResult { solution: vec![0.0; rhs.len()], iterations: 0, residual: if size == 0.0 { 0.0 } else { 1.0 } };
    while result.residual > tolerance && result.iterations < max_iterations {
        let mut next = if result.iterations == 0 { rhs.to_vec() } else { moved(rhs, -1.0, &apply(&result.solution)) };
        let mut length = norm(&next);
        let (mut basis, mut directions): (Vec<Vec<f64>>, Vec<Vec<f64>>) = Default::default();
        // The Hessenberg matrix, made triangular by Givens rotations as it grows, and its right-hand side.
        let (mut columns, mut rotations, mut target) = (Vec::new(), Vec::<(f64, f64)>::new(), vec![length]);
        while result.residual > tolerance && result.iterations < max_iterations && basis.len() < RESTART {
            let k = basis.len();
            scale(&mut next, 1.0 / length);
            directions.push(precondition(&next));
            basis.push(std::mem::replace(&mut next, apply(&directions[k])));
            let project = |vector: &Vec<f64>| {
                let share = dot(vector, &next);
                add_scaled(&mut next, -share, vector);
                share
            };
            let mut column: Vec<f64> = basis.iter().map(project).collect();
            length = norm(&next);
            for (i, &(cos, sin)) in rotations.iter().enumerate() {
                (column[i], column[i + 1]) =
                    (cos * column[i] + sin * column[i + 1], cos * column[i + 1] - sin * column[i]);
            }
            let radius = column[k].hypot(length);
            let (cos, sin) = (column[k] / radius, length / radius);
            column[k] = radius;
            rotations.push((cos, sin));
            columns.push(column);
            target.push(-sin * target[k]);
            target[k] *= cos;
            result.iterations += 1;
            result.residual = target[k + 1].abs() / size;
        }
        for (k, column) in columns.iter().enumerate().rev() {
            let weight = target[k] / column[k];
            add_scaled(&mut target[..k], -weight, column);
            add_scaled(&mut result.solution, weight, &directions[k]);
        }
    }
    result
}
