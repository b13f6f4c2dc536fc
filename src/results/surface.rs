//! The wall as lines or triangles, by marching over the simplices of the band's cells.

use crate::fem::Domain;
use crate::linear::Vec3;
use rustc_hash::FxHashMap;

/// The cell's corners in each simplex of Kuhn's division, which matches between neighbours.
const TRIANGLES: [&[usize]; 2] = [&[0, 1, 3], &[0, 2, 3]];
const TETRAHEDRA: [&[usize]; 6] =
    [&[0, 1, 3, 7], &[0, 1, 5, 7], &[0, 2, 3, 7], &[0, 2, 6, 7], &[0, 4, 5, 7], &[0, 4, 6, 7]];

pub struct Surface {
    pub points: Vec<Vec3>,
    /// `D` points for each line or triangle. Triangles turn anticlockwise seen from the solid.
    pub connectivity: Vec<usize>,
}

impl Surface {
    pub fn of<const D: usize>(domain: &Domain<D>) -> Self {
        let (level_set, vertices) = (&domain.level_set, &domain.mesh.vertices);
        let (mut points, mut connectivity, mut known) = (Vec::new(), Vec::new(), FxHashMap::default());
        let band = domain.band_cells();
        let simplices = if D == 2 { &TRIANGLES[..] } else { &TETRAHEDRA[..] };
        for (cell, simplex) in band.flat_map(|cell| simplices.iter().map(move |simplex| (cell, simplex))) {
            let (inner, outer): (Vec<usize>, Vec<usize>) =
                simplex.iter().map(|&c| cell.vertices[c] as usize).partition(|&v| level_set[v] < 0.0);
            let cross = |(a, b): (usize, usize)| {
                *known.entry((a, b)).or_insert_with(|| {
                    points.push(vertices[a].lerp(&vertices[b], level_set[a] / (level_set[a] - level_set[b])));
                    points.len() - 1
                })
            };
            // Four crossings come as a strip of two triangles.
            let crossings: Vec<usize> =
                inner.iter().flat_map(|&a| outer.iter().map(move |&b| (a, b))).map(cross).collect();
            for piece in crossings.windows(D) {
                let normal = || (points[piece[1]] - points[piece[0]]).cross(&(points[piece[2]] - points[piece[0]]));
                if D == 3 && normal().dot(&(vertices[outer[0]] - vertices[inner[0]])) < 0.0 {
                    connectivity.extend(piece.iter().rev());
                } else {
                    connectivity.extend(piece);
                }
            }
        }
        Self { points, connectivity }
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::fem::fixtures::{ball, plan};
    use std::f64::consts::PI;

    #[test]
    fn a_balls_surface_is_closed_faces_outwards_and_converges() {
        let (centre, radius) = (Vec3::new(0.51, 0.48, 0.503), 0.35);
        let errors = [3, 4].map(|depth| {
            let surface = Surface::of(
                &Domain::new(&plan::<3>(Vec3::repeat(1.0), depth, centre), &ball::<3>(centre, radius)).unwrap(),
            );
            let triangles = surface.connectivity.as_chunks::<3>().0;
            let edges: rustc_hash::FxHashSet<_> =
                triangles.iter().flat_map(|&[a, b, c]| [(a, b), (b, c), (c, a)]).collect();
            assert!(edges.len() == 3 * triangles.len() && edges.iter().all(|&(a, b)| edges.contains(&(b, a))));
            let corners = triangles.iter().map(|triangle| triangle.map(|point| surface.points[point]));
            let volume: f64 = corners.map(|[a, b, c]| a.cross(&b).dot(&c) / 6.0).sum();
            (volume / (4.0 / 3.0 * PI * radius.powi(3)) - 1.0).abs()
        });
        assert!(errors[1] < 0.005 && errors[0] / errors[1] > 3.7, "{errors:?}");
    }
}
