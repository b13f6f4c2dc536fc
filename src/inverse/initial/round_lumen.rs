//! The first outline of a round vessel, from all the frames of a cine scan at once.

use super::frames::Cine;
use crate::geometry::regions::{components, grow, mask_of};
use crate::geometry::{Lattice, Separable, distance_to};
use crate::inverse::options::options;
use crate::linear::vector::{dot, norm, quantile};

options! {
    /// The outline is that of the pixels whose velocity follows the same course in time as the vessel's own.
    const OUTLINE: OutlineOptions = {
        /// The blur, in pixels. More would join an artery to the next.
        blur: f64 = 0.7,
        /// The share of the vessel's median at which it ends. That is 0.9 of the radius of a parabola, and all of a plug's.
        edge: f64 = 0.35,
        /// The outline stays within this many radii of its largest circle, which parts it from a neighbour that it touches.
        reach: f64 = 1.4,
        /// The passes, each with the course and the centre of the last. After three, the seed has left no trace.
        passes: usize = 3,
        /// A vessel is not round if holes take this share of it, or if it is this many times its largest circle.
        holes: f64 = 0.15,
        elongation: f64 = 3.0,
    }
}

/// The pixels of `region` and those that it encloses.
fn filled(pixels: &Lattice, region: &[usize]) -> Vec<usize> {
    let outside = Vec::from_iter(mask_of(pixels, region).into_iter().map(|inside| !inside));
    let holes = components(pixels, &outside)
        .into_iter()
        .filter(|part| part.iter().all(|&pixel| pixels.neighbours(pixel).count() == 4));
    region.iter().copied().chain(holes.flatten()).collect()
}

/// The centre and the radius of the largest circle in `region` that holds the pixel `held`.
fn largest_circle(pixels: &Lattice, region: &[usize], held: usize) -> (usize, f64) {
    let inside = mask_of(pixels, region);
    let beyond = region.iter().flat_map(|&pixel| pixels.neighbours(pixel)).filter(|&other| !inside[other]);
    let depth = distance_to(beyond.map(|pixel| pixels.position(pixel)).collect());
    let circles = region.iter().map(|&pixel| (pixel, depth(pixels.position(pixel)).min(pixels.extent().max())));
    let holding =
        circles.filter(|&(centre, radius)| (pixels.position(centre) - pixels.position(held)).norm() <= radius + 0.5);
    holding.max_by(|a, b| a.1.total_cmp(&b.1)).unwrap_or((held, 1.0))
}

/// Whether a wall in polar coordinates can follow `region`.
pub fn is_round(pixels: &Lattice, region: &[usize]) -> bool {
    let (whole, size) = (filled(pixels, region), region.len() as f64);
    let middle = pixels
        .nearest(whole.iter().map(|&pixel| pixels.position(pixel)).sum::<crate::linear::Vec3>() / whole.len() as f64);
    let circle = std::f64::consts::PI * largest_circle(pixels, &whole, middle).1.powi(2);
    whole.contains(&middle) && whole.len() as f64 <= (1.0 + OUTLINE.holes) * size && size < OUTLINE.elongation * circle
}

/// The course in time of each pixel.
pub struct Courses {
    pixels: Lattice,
    /// The blurred velocity times the magnitude, which silences the random phase of air and lung.
    courses: Vec<Vec<f64>>,
}

impl Courses {
    pub fn new(cine: &Cine) -> Self {
        let pixels = cine.scans[0].grid.lattice();
        let blur = Separable::gaussian(&pixels, OUTLINE.blur);
        let frames = Vec::from_iter(cine.scans.iter().map(|scan| {
            let weighted =
                |pixel: usize| scan.velocity[pixel][0] * scan.magnitude.as_ref().map_or(1.0, |own| own[pixel].max(0.0));
            blur.mean(&Vec::from_iter((0..pixels.len()).map(weighted)))
        }));
        let course =
            |pixel: usize| frames.iter().map(|frame| if frame[pixel].is_nan() { 0.0 } else { frame[pixel] }).collect();
        Self { courses: (0..pixels.len()).map(course).collect(), pixels }
    }

    /// The size of the flow through `region` over the cycle, weighted by its signal.
    pub fn strength(&self, region: &[usize]) -> f64 {
        norm(&self.course_of(region))
    }

    fn course_of(&self, region: &[usize]) -> Vec<f64> {
        (0..self.courses[0].len()).map(|frame| region.iter().map(|&pixel| self.courses[pixel][frame]).sum()).collect()
    }

    /// The pixel of `region` with the strongest flow.
    pub fn strongest(&self, region: &[usize]) -> Option<usize> {
        region.iter().copied().max_by(|&a, &b| {
            dot(&self.courses[a], &self.courses[a]).total_cmp(&dot(&self.courses[b], &self.courses[b]))
        })
    }

    /// The pixel at the centre of the vessel that holds `seed`, and all its pixels; `None` unless it is round.
    pub fn vessel_at(&self, seed: usize) -> Option<(usize, Vec<usize>)> {
        let (pixels, mut centre, mut flowing) = (&self.pixels, seed, Vec::new());
        let mut region: Vec<usize> = pixels.neighbours(seed).chain([seed]).collect();
        for _ in 0..OUTLINE.passes {
            let course = self.course_of(&region);
            let likeness = |pixel: usize| dot(&self.courses[pixel], &course);
            let edge = OUTLINE.edge
                * quantile(region.iter().map(|&pixel| likeness(pixel)).collect(), 0.5).filter(|&level| level > 0.0)?;
            flowing = grow(pixels, centre, &mut vec![false; pixels.len()], |_, next| likeness(next) > edge);
            region = filled(pixels, &flowing);
            let (middle, radius) = largest_circle(pixels, &region, centre);
            region.retain(|&pixel| (pixels.position(pixel) - pixels.position(middle)).norm() < OUTLINE.reach * radius);
            centre = middle;
        }
        let has_hole = filled(pixels, &flowing).len() as f64 > (1.0 + OUTLINE.holes) * flowing.len() as f64;
        (!has_hole && region.len() >= 4 && flowing.len() as f64 <= OUTLINE.elongation * region.len() as f64)
            .then_some((centre, region))
    }
}
