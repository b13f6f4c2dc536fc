//! What a scan shows at first sight, and whether that is physically plausible.

use super::Problem;
use super::lumen::Lumen;
use super::schedule::peak_speed;
use crate::error::Result;
use crate::geometry::regions::{components, mask_of};
use crate::geometry::{Lattice, Separable};
use crate::linear::Vec3;
use crate::scan::{Component, Face, Scan};
use serde::Serialize;

/// Another reading of the components is named if it leaves under this share of the squared divergence.
const FAR_LESS: f64 = 0.4;
/// A pipe's flow is turbulent well below this Reynolds number.
const FASTEST: f64 = 8000.0;
/// A vessel wider than this many metres rarely has a Reynolds number under one.
const WIDE: f64 = 1e-3;
const PERMUTATIONS: [[usize; 3]; 6] = [[0, 1, 2], [1, 0, 2], [0, 2, 1], [2, 1, 0], [1, 2, 0], [2, 0, 1]];

#[derive(Debug, Serialize)]
pub struct SeenPort {
    face: String,
    centre: [f64; 3],
    voxels: usize,
    /// Into the image, in m/s.
    mean_inflow: f64,
}

/// In SI units.
#[derive(Debug, Serialize)]
pub struct Survey {
    first_wall: &'static str,
    vessels: usize,
    fluid_voxels: usize,
    noise: Vec<f64>,
    peak_speed: f64,
    diameter: f64,
    /// On that diameter and half the peak speed.
    reynolds: f64,
    ports: Vec<SeenPort>,
    #[serde(skip)]
    pub warnings: Vec<String>,
}

/// The sums over the lumen's inner voxels of the products of `∂ⱼuᵢ`, indexed `3i + j`.
fn gradient_products(scan: &Scan, voxels: &Lattice, fluid: &[bool]) -> [[f64; 9]; 9] {
    let (blur, count) = (Separable::gaussian(voxels, 1.2), scan.components);
    let inside =
        |c: usize| Vec::from_iter(scan.velocity.iter().zip(fluid).map(|(v, &fluid)| if fluid { v[c] } else { 0.0 }));
    // With zero outside, the blur keeps a divergence of zero.
    let smooth: Vec<Vec<f64>> = (0..count).map(|c| blur.mean(&inside(c))).collect();
    let is_inner = |&voxel: &usize| {
        let off_faces =
            (0..count).all(|a| (2..voxels.dims[a].saturating_sub(2)).contains(&voxels.coordinates(voxel)[a]));
        off_faces
            && fluid[voxel]
            && voxels.neighbours(voxel).all(|other| fluid[other] && !scan.velocity[other][0].is_nan())
    };
    let mut sums = [[0.0; 9]; 9];
    for voxel in (0..fluid.len()).filter(is_inner) {
        let slope = |i: usize, j: usize| {
            (smooth[i][voxel + voxels.stride(j)] - smooth[i][voxel - voxels.stride(j)]) / voxels.spacing[j]
        };
        let slopes: [f64; 9] =
            std::array::from_fn(|k| if k / 3 < count && k % 3 < count { slope(k / 3, k % 3) } else { 0.0 });
        sums.iter_mut().zip(slopes).for_each(|(row, own)| crate::linear::vector::add_scaled(row, own, &slopes));
    }
    sums
}

/// The least change of the components that makes the velocity far more nearly free of divergence, and by what factor.
fn better_reading(scan: &Scan, fluid: &[bool]) -> Option<(Vec<Component>, f64)> {
    let (count, usual) = (scan.components, Component::usual(scan.components));
    let sums = gradient_products(scan, &scan.grid.lattice(), fluid);
    let divergence = |reading: &[Component]| -> f64 {
        let terms = || reading.iter().enumerate().map(|(j, own)| (3 * own.axis + j, own.sign));
        terms().flat_map(|(a, first)| terms().map(move |(b, second)| first * second * sums[a][b])).sum()
    };
    let reading =
        |(order, signs): (&[usize; 3], usize)| {
            Vec::from_iter((0..count).map(|j| Component {
                axis: order[j],
                sign: if signs >> (count - 1 - j) & 1 == 1 { -1.0 } else { 1.0 },
            }))
        };
    let orders = PERMUTATIONS.iter().filter(|order| order[..count].iter().all(|&axis| axis < count));
    let mut all: Vec<_> =
        orders.flat_map(|order| (0..1 << count).map(move |signs| (order, signs))).map(reading).collect();
    all.sort_by_key(|own| {
        own.iter()
            .zip(&usual)
            .map(|(own, usual)| 2 * usize::from(own.axis != usual.axis) + usize::from(own.sign < 0.0))
            .sum::<usize>()
    });
    // A flow whose slopes are all across it has no divergence to speak of, however it is read.
    let floor = 1e-4 * (0..9).map(|k| sums[k][k]).sum::<f64>();
    let (present, least) =
        (divergence(&usual) + floor, all.iter().map(|own| divergence(own) + floor).fold(f64::INFINITY, f64::min));
    let best = all.into_iter().find(|own| divergence(own) + floor <= 1.15 * least)?;
    (least < FAR_LESS * present).then(|| (best, (present / least).sqrt()))
}

fn reading_warning(problem: &Problem, fluid: &[bool]) -> Option<String> {
    let checked = problem.scan.components > 1 && problem.scan.points.is_none();
    let (best, factor) = checked.then(|| better_reading(problem.scan, fluid))??;
    let quoted = |own: &Component| {
        let given = problem.components[own.axis];
        format!("\"{}\"", Component { sign: own.sign * given.sign, ..given })
    };
    Some(format!(
        "the components seem swapped or negated against the grid: with scan.components = [{}] the divergence is {factor:.1} \
         times smaller. Negating all of them fits as well, so check the flow's direction too",
        best.iter().map(quoted).collect::<Vec<_>>().join(", ")
    ))
}

fn ports(scan: &Scan, lumen: &Lumen, fluid: &[bool]) -> Vec<SeenPort> {
    let (voxels, mut ports) = (scan.grid.lattice(), Vec::new());
    for face in Face::all(scan.components).filter(|_| scan.components > 1) {
        let layer = if face.upper { voxels.dims[face.axis] - 1 } else { 0 };
        let on_face =
            Vec::from_iter((0..fluid.len()).map(|voxel| fluid[voxel] && voxels.coordinates(voxel)[face.axis] == layer));
        for region in components(&voxels, &on_face) {
            let mean =
                |of: &dyn Fn(usize) -> Vec3| region.iter().map(|&voxel| of(voxel)).sum::<Vec3>() / region.len() as f64;
            let centre = mean(&|voxel| {
                Vec3::from(voxels.coordinates(voxel).map(|i| i as f64 + 0.5))
                    .component_mul(&Vec3::from(scan.grid.spacing))
            });
            let mean_inflow = -mean(&|voxel| lumen.velocity[voxel]).dot(&face.outward_normal());
            ports.push(SeenPort {
                face: face.to_string(),
                centre: scan.grid.to_world(centre.into()),
                voxels: region.len(),
                mean_inflow,
            });
        }
    }
    ports
}

impl Survey {
    pub fn new(problem: &Problem) -> Result<Self> {
        Ok(Self::of(problem, &Lumen::find(problem)?))
    }

    pub(super) fn of(problem: &Problem, lumen: &Lumen) -> Self {
        let (scan, voxels) = (problem.scan, problem.scan.grid.lattice());
        let fluid = mask_of(&voxels, lumen.regions.iter().flatten());
        let inside = || lumen.regions.iter().flatten();
        let sides = inside()
            .map(|&voxel| voxels.neighbours(voxel).filter(|&other| !fluid[other]).count())
            .sum::<usize>()
            .max(1);
        // The hydraulic diameter of a tube, whose staircase has 4/π of its area, or the width of a channel.
        let per_side = if scan.components == 2 { 2.0 } else { 16.0 / std::f64::consts::PI };
        let diameter = per_side * inside().count() as f64 / sides as f64 * scan.grid.unit() * scan.metres_per_unit;
        let peak_speed = peak_speed(lumen, inside());
        let reynolds = 0.5 * peak_speed * diameter / problem.viscosity;
        let implausible = (reynolds > FASTEST || reynolds < 1.0 && diameter > WIDE).then(|| {
            format!(
                "the Reynolds number is about {reynolds:.1e}, from a peak speed of {peak_speed:.1e} m/s, a width of {diameter:.1e} m and a \
                 viscosity of {:.1e} m²/s; check scan.velocity_unit, scan.venc, scan.length_unit and fluid.viscosity",
                problem.viscosity
            )
        });
        Self {
            first_wall: lumen.prior.name(),
            vessels: lumen.regions.len(),
            fluid_voxels: inside().count(),
            noise: lumen.noise.level[..scan.components].to_vec(),
            peak_speed,
            diameter,
            reynolds,
            ports: ports(scan, lumen, &fluid),
            warnings: lumen
                .warnings
                .iter()
                .cloned()
                .chain(reading_warning(problem, &fluid))
                .chain(implausible)
                .collect(),
        }
    }
}
