//! What a scan shows at first sight, and whether that is physically plausible.

use super::divergence::reading_warning;
use super::lumen::{Lumen, peak_speed};
use crate::error::Result;
use crate::geometry::regions::{components, mask_of};
use crate::inverse::problem::Problem;
use crate::linear::Vec3;
use crate::scan::{Face, Scan};
use serde::Serialize;

/// A pipe's flow is turbulent well below this Reynolds number. A wind tunnel's PIV may have a hundred times more.
const FASTEST: f64 = 8000.0;
/// A vessel wider than this many metres rarely has a Reynolds number under one.
const WIDE: f64 = 1e-3;
/// No vessel or model of one is wider than this many metres.
const WIDEST: f64 = 1.0;

#[derive(Debug, Serialize)]
pub struct SeenPort {
    face: String,
    centre: [f64; 3],
    voxels: usize,
    /// The mean velocity into the image, in m/s.
    mean_inflow: f64,
}

/// What a scan shows at first sight, in SI units.
#[derive(Debug, Serialize)]
pub struct Survey {
    first_wall: &'static str,
    vessels: usize,
    fluid_voxels: usize,
    noise: Vec<f64>,
    peak_speed: f64,
    diameter: f64,
    /// The Reynolds number on that diameter and half the peak speed.
    pub reynolds: f64,
    ports: Vec<SeenPort>,
    #[serde(skip)]
    pub warnings: Vec<String>,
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

    pub(crate) fn of(problem: &Problem, lumen: &Lumen) -> Self {
        let (scan, voxels) = (problem.scan, problem.scan.grid.lattice());
        let fluid = mask_of(&voxels, lumen.regions.iter().flatten());
        let inside = || lumen.regions.iter().flatten();
        let sides = inside()
            .map(|&voxel| voxels.neighbours(voxel).filter(|&other| !fluid[other]).count())
            .sum::<usize>()
            .max(1);
        // The hydraulic diameter of a tube, whose staircase has 4/π of its area, or the width of a channel.
        let per_side = if scan.components == 2 { 2.0 } else { 16.0 / std::f64::consts::PI };
        let across = (per_side * inside().count() as f64 / sides as f64)
            .min(voxels.axes().map(|a| voxels.extent()[a]).fold(f64::MAX, f64::min));
        let diameter = across * scan.grid.unit() * scan.metres_per_unit;
        let peak_speed = peak_speed(lumen, inside());
        let reynolds = 0.5 * peak_speed * diameter / problem.viscosity;
        let implausible = (reynolds > FASTEST * if scan.may_be_piv() { 100.0 } else { 1.0 } || reynolds < 1.0 && diameter > WIDE || diameter > WIDEST).then(|| {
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
                .chain(reading_warning(problem, &lumen.noise, &fluid))
                .chain(implausible)
                .collect(),
        }
    }
}
