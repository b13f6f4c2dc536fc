use super::fixtures::*;
use super::*;
use crate::geometry::{LatticeField, Profile};
use crate::linear::Vec3;
use std::f64::consts::PI;

#[test]
fn a_balls_volume_and_area_have_the_known_diffuse_errors() {
    let (centre, radius) = (Vec3::new(0.51, 0.49, 0.5), 0.3);
    for (profile, width, tolerance) in [(Profile::Tanh, 4.0, 0.05), (Profile::Compact, 4.0, 0.05)] {
        let plan = MeshPlan { profile, width, ..plan::<3>(Vec3::repeat(1.0), 4, centre) };
        let domain = Domain::new(&plan, &ball::<3>(centre, radius)).unwrap();
        let (mut volume, mut area) = (0.0, 0.0);
        for element in (0..domain.mesh.cells.len()).map(|cell| domain.element(cell)) {
            element.integrate(element.region(), |point| {
                volume += point.weight * element.fluid(&domain.phase, point);
                area += point.weight
                    * element.level_set_at(point).map_or(0.0, |jet| WallPoint::new(&domain.phase, jet).delta);
            });
        }
        // Interpolating the distance moves the wall inwards by h²/(6R) on average.
        let radius = radius - plan.brick.edge(4).powi(2) / (6.0 * radius);
        let moment = (PI * domain.phase.width / radius).powi(2) / 108.0;
        let errors =
            [(volume / (4.0 / 3.0 * PI * radius.powi(3)) - 1.0) / 3.0, area / (4.0 * PI * radius * radius) - 1.0];
        assert!(
            errors.iter().all(|error| (error / moment - 1.0).abs() < tolerance),
            "{profile:?}: {errors:?} against {moment}"
        );
    }
}

fn check_following<const D: usize>(depth: u8) {
    let centre = place::<D>(0.5, 0.5, 0.5);
    let plan =
        MeshPlan { split_interior: std::sync::Arc::new(|_| false), ..plan::<D>(Vec3::repeat(1.0), depth, centre) };
    let level_at = |domain: &Domain<D>, distance| {
        domain.mesh.locate(centre + Vec3::new(distance, 0.003, 0.0)).map(|cell| cell.octant.level)
    };
    let [small, large] = [0.15, 0.42].map(|radius| Domain::new(&plan, &ball::<D>(centre, radius)).unwrap());
    assert_eq!([level_at(&small, 0.15), level_at(&small, 0.42)], [Some(depth), None]);
    assert_eq!(level_at(&large, 0.42), Some(depth));
    assert!(level_at(&large, 0.15).unwrap() + 2 <= depth, "the cells that the wall left are still fine");
    for (cell, band) in large.mesh.cells.iter().zip(&large.band) {
        let distance = ((plan.brick.centre(cell.octant) - centre).norm() - 0.42) / plan.brick.edge(depth);
        assert!(if *band { cell.octant.level == depth && distance.abs() < 1.6 } else { distance < -0.8 });
    }
}

#[test]
fn refinement_follows_the_wall_and_coarsens_behind_it() {
    check_following::<2>(5);
    check_following::<3>(4);
}

#[test]
fn fluid_that_no_anchor_reaches_is_dropped() {
    let (kept, lost) = (place::<2>(0.25, 0.3, 0.0), place::<2>(0.75, 0.7, 0.0));
    let level_set = LatticeField::from_fn(unit_lattice::<2>(100), |x| (x - kept).norm().min((x - lost).norm()) - 0.15);
    let domain = Domain::new(&plan::<2>(Vec3::repeat(1.0), 3, kept), &level_set).unwrap();
    assert!(domain.mesh.locate(kept).is_some() && domain.mesh.locate(lost).is_none());
    assert!(Domain::new(&plan::<2>(Vec3::repeat(1.0), 3, place::<2>(0.9, 0.1, 0.0)), &level_set).is_none());
}

#[test]
fn jumps_vanish_on_multilinear_fields_and_measure_curvature() {
    let centre = Vec3::repeat(0.5);
    let domain = Domain::new(&plan::<3>(Vec3::repeat(1.0), 3, centre), &ball::<3>(centre, 0.4)).unwrap();
    assert!(has_hanging_nodes(&domain));
    let jumps_of = |field: fn(&Vec3) -> f64| {
        domain.jump_operator.apply::<1>(&domain.mesh.nodes().iter().map(field).collect::<Vec<_>>())
    };
    assert!(jumps_of(|x| x.x * x.y * x.z + x.y).iter().all(|jump| jump.abs() < 1e-9));
    // The slope of |x|² grows by twice the edge from one cell to the next.
    let curved = jumps_of(|x| x.norm_squared());
    let regular = (0..curved.len())
        .filter(|&row| domain.jump_operator.columns(row).len() == 3 && domain.jumps[row].band_area > 0.0);
    let exact = regular.clone().filter(|&row| (curved[row] + 2.0 * domain.jumps[row].edge).abs() < 1e-9);
    assert!(exact.count() > regular.count() * 9 / 10);
}
