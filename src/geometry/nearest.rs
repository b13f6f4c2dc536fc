//! The distance to a wall that is given as points.

use crate::linear::Vec3;
use rstar::RTree;

/// The distance from a position to the nearest of `points`; zero if there are none.
pub fn distance_to(points: Vec<Vec3>) -> impl Fn(Vec3) -> f64 {
    let tree = RTree::bulk_load(points.into_iter().map(<[f64; 3]>::from).collect());
    move |x| tree.nearest_neighbor(x.into()).map_or(0.0, |&point| (x - Vec3::from(point)).norm())
}
