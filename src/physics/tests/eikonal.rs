use super::*;
use crate::fem::fixtures::*;
use crate::geometry::LatticeField;
use crate::physics::signed_distance;

/// The largest shift of the wall in cells, and the mean error of the distance, from a level set that is no distance.
fn errors<const D: usize>(cells: usize) -> (f64, f64) {
    let (centre, radius, edge) = (place::<D>(0.51, 0.48, 0.5), 0.3, 1.0 / cells as f64);
    let distance = |x: Vec3| (x - centre).norm() - radius;
    let lattice = unit_lattice::<D>(2 * cells);
    let distorted =
        LatticeField::from_fn(lattice, |x| (3.0 * distance(x)).tanh() / 3.0 * (0.3 + 2.0 * x.x + x.y * x.y));
    let found = signed_distance::<D>(&distorted, Vec3::repeat(1.0), edge, lattice).unwrap();
    let shift = found.zero_crossings().into_iter().map(|x| distance(x).abs() / edge).fold(0.0, f64::max);
    let near: Vec<f64> = (0..lattice.len())
        .filter(|&i| distance(lattice.position(i)).abs() < 0.1)
        .map(|i| (found.values[i] - distance(lattice.position(i))).abs())
        .collect();
    (shift, near.iter().sum::<f64>() / near.len() as f64)
}

#[test]
fn the_wall_moves_by_under_a_twentieth_of_a_cell() {
    for (shift, error) in [errors::<2>(32), errors::<2>(64), errors::<3>(32)] {
        println!("{shift} {error}");
        assert!(shift < 0.05 && error < 0.01, "shift {shift} cells, error {error}");
    }
}

#[test]
fn the_distance_converges_at_the_first_order_of_its_viscosity() {
    assert_order("distance", &[32, 64, 128].map(|cells| errors::<2>(cells).1), 0.8);
}
