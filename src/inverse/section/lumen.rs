//! A slice's mean lumen: its mesh, its profiles, and the samples of its fluid, which move with the wall.

use super::profiles::{ProfileBasis, Profiles};
use super::wall::WallModes;
use crate::fem::Domain;
use crate::forward::Resolution;
use crate::geometry::{Contour, LevelSet, Planar, planar, spatial};
use crate::inverse::models::ModelFailure;
use crate::linear::dense::{from_columns, product};
use crate::linear::vector::dot;
use crate::linear::{Sparse, Vec3};
use crate::parallel;
use crate::physics::Penalties;
use faer::Mat;
use std::sync::Arc;

/// The cosines by which the blood's brightness varies across the lumen.
const SHADING_COSINES: usize = 5;
/// The thickness of the layer at the wall in which blood may be darker or brighter, in pixels.
const BLOOD_LAYER: f64 = 0.7;
/// The depth in pixels under which the samples do not resolve a layer that gives no signal.
const THINNEST_BLANK: f64 = 0.2;
/// The points along each side of a sample at which its means are taken, within the fluid and at the wall.
const POINTS: [usize; 2] = [2, 4];
/// The step of the differences that give a displacement's gradient.
const DIFFERENCE: f64 = 1e-4;

/// What stays the same from mesh to mesh.
pub struct Discretisation {
    pub wall: WallModes,
    pub basis: ProfileBasis,
    pub resolution: Resolution<2>,
    pub penalties: Penalties,
    /// The sides of a sample.
    pub sample: Vec3,
}

/// A small part of the fluid.
pub struct Sample {
    pub place: Place,
    pub area: f64,
    /// The mean over it of each profile.
    pub profiles: Vec<f64>,
    /// The functions that the blood's brightness is a sum of: one, its layer at the wall, and some cosines.
    pub shadings: Vec<f64>,
    /// The range of its depths below the wall.
    depths: [f64; 2],
}

impl Sample {
    /// The share of it that lies deeper than `blank`, and the derivative of that. It goes on as a line towards zero and beyond.
    pub fn share_below(&self, blank: f64) -> [f64; 2] {
        let [top, bottom] = self.depths;
        let share = ((bottom - blank.max(THINNEST_BLANK)) / (bottom - top)).clamp(0.0, 1.0);
        if blank < THINNEST_BLANK {
            let slope = (share - 1.0) / THINNEST_BLANK;
            return [1.0 + slope * blank, slope];
        }
        [share, f64::from(share > 0.0 && share < 1.0) / (top - bottom)]
    }
}

/// A point of the mean lumen.
pub struct Place {
    pub position: Planar,
    /// For each mode of the wall, the point's displacement and the derivatives of that along the two axes.
    pub modes: Vec<[Planar; 3]>,
}

/// Where a [`Place`] is in one frame.
pub struct Moved {
    pub position: Planar,
    /// What the two axes have become there.
    pub axes: [Planar; 2],
}

impl Place {
    /// With these `amplitudes` of the wall's modes.
    pub fn moved(&self, amplitudes: &[f64]) -> Moved {
        let mut sums = [self.position, Planar::from(1.0), Planar::i()];
        for (mode, &amplitude) in self.modes.iter().zip(amplitudes) {
            (0..3).for_each(|k| sums[k] += mode[k] * amplitude);
        }
        Moved { position: sums[0], axes: [sums[1], sums[2]] }
    }
}

impl Moved {
    /// The factor by which areas have grown.
    pub fn swelling(&self) -> f64 {
        (self.axes[0].conj() * self.axes[1]).im
    }

    /// Its derivative by one of the place's modes.
    pub fn swelling_slope(&self, mode: &[Planar; 3]) -> f64 {
        (mode[1].conj() * self.axes[1] + self.axes[0].conj() * mode[2]).im
    }
}

pub struct MeanLumen {
    pub contour: Arc<Contour>,
    pub domain: Arc<Domain<2>>,
    pub profiles: Profiles,
    pub samples: Vec<Sample>,
    /// From the nodes to the means over the samples.
    pub sampling: Sparse<f64>,
}

impl Discretisation {
    pub fn shadings(&self) -> usize {
        2 + SHADING_COSINES.min(self.basis.wavenumbers.len())
    }

    /// The places at some `positions` in a `contour`, or near it.
    pub fn places(&self, contour: &Contour, positions: &[Planar]) -> Vec<Place> {
        let at_points = Vec::from_iter((0..contour.points.len()).map(|point| self.wall.displacements(contour, point)));
        let modes = Mat::from_fn(2 * self.wall.count(), at_points.len(), |row, point| {
            let displacement = at_points[point][row / 2];
            [displacement.re, displacement.im][row % 2]
        });
        let of_batch = |batch: &&[Planar]| {
            let steps = [Planar::from(0.0), Planar::from(DIFFERENCE), Planar::i() * DIFFERENCE];
            let weights = batch.iter().flat_map(|position| steps.map(|step| contour.coordinates(position + step)));
            let all = product(modes.as_ref(), from_columns(at_points.len(), &Vec::from_iter(weights)).as_ref());
            let place = |(number, &position): (usize, &Planar)| {
                let mode = |mode: usize| {
                    let [here, east, north] = [0, 1, 2]
                        .map(|k| Planar::new(all[(2 * mode, 3 * number + k)], all[(2 * mode + 1, 3 * number + k)]));
                    [here, (east - here) / DIFFERENCE, (north - here) / DIFFERENCE]
                };
                Place { position, modes: (0..self.wall.count()).map(mode).collect() }
            };
            Vec::from_iter(batch.iter().enumerate().map(place))
        };
        parallel::each(&Vec::from_iter(positions.chunks(64)), 1, of_batch).into_iter().flatten().collect()
    }

    /// For each sample that holds fluid, its points with their areas of fluid and their depths.
    fn sample_points(&self, contour: &Contour) -> Vec<Vec<(Vec3, f64, f64)>> {
        let [low, high] = contour.bounds();
        let [xs, ys] = [0, 1].map(|a| {
            let end = high[a].min(self.resolution.brick.extent()[a] - 0.5 * self.sample[a]);
            (low[a] / self.sample[a]) as usize..(end / self.sample[a]) as usize + 1
        });
        let side = self.sample.xy().max();
        let of_box = |number: usize| {
            let corner = Vec3::new((xs.start + number % xs.len()) as f64, (ys.start + number / xs.len()) as f64, 0.0);
            let at = |within: Vec3| (corner + within).component_mul(&self.sample);
            let depth = -contour.value(at(Vec3::new(0.5, 0.5, 0.0)));
            let count = POINTS[usize::from(depth < side)];
            let point = |k: usize| {
                let position = at(Vec3::new((k % count) as f64 + 0.5, (k / count) as f64 + 0.5, 0.0) / count as f64);
                let depth = if depth < side { -contour.value(position) } else { depth };
                let share = (0.5 + depth * count as f64 / side).min(1.0);
                (share > 0.0).then_some((
                    position,
                    share * self.sample.x * self.sample.y / (count * count) as f64,
                    depth,
                ))
            };
            Some(Vec::from_iter((0..count * count).filter(|_| depth > -side).filter_map(point)))
                .filter(|points| !points.is_empty())
        };
        parallel::flat_map(xs.len() * ys.len(), 64, of_box)
    }

    /// Meshes a `contour`, and solves its profiles.
    pub fn lumen(&self, contour: Contour) -> Result<MeanLumen, ModelFailure> {
        let boxes = self.sample_points(&contour);
        let areas = Vec::from_iter(boxes.iter().map(|points| points.iter().map(|point| point.1).sum::<f64>()));
        let mean_over = |sample: usize, of: &dyn Fn(Vec3, f64) -> Planar| {
            boxes[sample].iter().map(|&(position, area, depth)| of(position, depth) * area).sum::<Planar>()
                / areas[sample]
        };
        let centres = Vec::from_iter((0..boxes.len()).map(|sample| mean_over(sample, &|position, _| planar(position))));
        let resolution =
            Resolution { anchors: centres.iter().map(|&centre| spatial(centre)).collect(), ..self.resolution.clone() };
        let domain =
            Domain::new(&resolution.plan(), &contour).filter(|_| !boxes.is_empty()).ok_or(ModelFailure::NoFluid)?;
        let mesh = &domain.mesh;
        let sampling = Sparse::from_weights(boxes.len(), mesh.node_count, |sample, weights| {
            for &(position, area, _) in &boxes[sample] {
                let first = weights.len();
                mesh.weights_at(mesh.basis, position, weights);
                weights[first..].iter_mut().for_each(|weight| weight.1 *= area / areas[sample]);
            }
        });
        let total: f64 = areas.iter().sum();
        let mean = sampling.apply_transposed::<1>(&Vec::from_iter(areas.iter().map(|area| area / total)));
        let profiles = self.basis.solve(&domain, &contour, self.penalties, &mean)?;
        let means = parallel::each(&profiles.values, 4, |values| sampling.apply::<1>(values));
        let cosines = Vec::from_iter((0..self.shadings() - 2).map(|number| self.basis.cosine(&contour, number).0));
        let sample = |(number, place): (usize, Place)| {
            let layer = mean_over(number, &|_, depth| (-depth.max(0.0) / BLOOD_LAYER).exp().into()).re;
            let depth = mean_over(number, &|_, depth| depth.into()).re.max(1e-3);
            let half = depth.min(0.5 * self.sample.xy().max());
            Sample {
                depths: [depth - half, depth + half],
                shadings: [1.0, layer].into_iter().chain(cosines.iter().map(|cosine| cosine(place.position))).collect(),
                profiles: means.iter().map(|means| means[number]).collect(),
                area: areas[number],
                place,
            }
        };
        let samples = self.places(&contour, &centres).into_iter().enumerate().map(sample).collect();
        Ok(MeanLumen { contour: Arc::new(contour), domain: Arc::new(domain), profiles, samples, sampling })
    }
}

impl MeanLumen {
    /// The area and the flow rate, with these amplitudes of the `wall`'s modes and of the profiles.
    pub fn area_and_flow(&self, wall: &[f64], velocity: &[f64]) -> [f64; 2] {
        self.samples.iter().fold([0.0; 2], |[area, flow], sample| {
            let part = sample.area * sample.place.moved(wall).swelling();
            [area + part, flow + part * dot(&sample.profiles, velocity)]
        })
    }
}
