use super::direct::Direct;
use super::ilu::Ilu;
use super::vector::{dot, moved, norm};
use super::*;
use crate::fem::fixtures::random_vector;
use approx::assert_relative_eq;

/// A non-symmetric five-point matrix of 2×2 blocks on a grid, and the grid's points.
fn grid_matrix(nx: usize, ny: usize) -> (BlockMatrix<2>, Vec<Vec3>) {
    let position = |node: usize| Vec3::new((node % nx) as f64, (node / nx) as f64, 0.0);
    let fill = |row: usize, out: &mut Vec<(u32, Block<2>)>| {
        let candidates = [row.wrapping_sub(nx), row.wrapping_sub(1), row + 1, row + nx];
        for column in candidates.into_iter().filter(|&c| c < nx * ny && (position(c) - position(row)).norm() == 1.0) {
            let r = random_vector(4, (row * nx * ny + column) as u64);
            out.push((column as u32, [[0.1 * r[0] - 1.0, 0.1 * r[1]], [0.1 * r[2], 0.1 * r[3] - 1.0]]));
        }
        out.push((row as u32, [[5.0, 1.0], [-1.0, 5.0]]));
    };
    (Sparse::from_rows(nx * ny, nx * ny, fill, |_, _| ()), (0..nx * ny).map(position).collect())
}

#[test]
fn the_direct_solver_inverts_the_matrix_and_its_transpose() {
    for (nx, ny) in [(1, 1), (2, 3), (40, 1), (23, 31)] {
        let (matrix, positions) = grid_matrix(nx, ny);
        let (direct, rhs) = (Direct::new(&matrix, &positions), random_vector(2 * nx * ny, 1));
        for (side, matrix) in [(Side::Transposed, matrix.transposed(block::flipped)), (Side::Forward, matrix)] {
            assert!(norm(&moved(&rhs, -1.0, &matrix.multiply(&direct.solve(&rhs, side)))) < 1e-12 * norm(&rhs));
        }
    }
}

#[test]
fn the_slabbed_factors_contract_and_transpose() {
    let (matrix, _) = grid_matrix(50, 60);
    let factors = Ilu::new(&matrix.map(|block| block.map(|column| column.map(|v| v as f32)))).unwrap();
    let apply = |factors: &Ilu<2>, rhs: &[f64]| -> Vec<f64> {
        let (rhs, mut x): (Vec<f32>, _) = (rhs.iter().map(|&v| v as f32).collect(), vec![[0.0; 2]; 3000]);
        factors.correct(&mut x, 1.0, rhs.as_chunks().0);
        x.as_flattened().iter().map(|&v| f64::from(v)).collect()
    };
    let (a, b) = (random_vector(6000, 1), random_vector(6000, 2));
    assert!(norm(&moved(&a, -1.0, &matrix.multiply(&apply(&factors, &a)))) < 0.2 * norm(&a));
    assert_relative_eq!(dot(&b, &apply(&factors, &a)), dot(&a, &apply(&factors.transposed(), &b)), max_relative = 1e-4);
}

#[test]
fn gmres_survives_a_restart() {
    let diagonal: Vec<f64> = (1..=400).map(f64::from).collect();
    let rhs = random_vector(400, 3);
    let result = krylov::fgmres(|x| vector::product(&diagonal, x), <[f64]>::to_vec, &rhs, 1e-10, 1000);
    assert!(result.iterations > 50, "no restart happened");
    assert!(norm(&moved(&rhs, -1.0, &vector::product(&diagonal, &result.solution))) < 2e-10 * norm(&rhs));
}

#[test]
fn a_singular_matrix_is_an_error() {
    let (matrix, positions) = grid_matrix(6, 6);
    let solver = LinearSolver::new(matrix.map(|block| [block[0], [0.0; 2]]), &[], &positions).unwrap();
    assert!(solver.solve(&random_vector(72, 1), Side::Forward, 1e-8).is_err());
}
