//! What the report draws, in one byte for each value. Places are counted in voxels of the part of the scan that is shown.

use crate::forward::Flow;
use crate::geometry::{Lattice, LevelSet, nearest_of};
use crate::inverse::Outcome;
use crate::linear::Vec3;
use crate::linear::vector::quantile;
use crate::parallel;
use crate::quantities::OutputUnits;
use crate::results::arrays::{Shear, Voxels};
use crate::results::summary::Summary;
use crate::scan::Scan;
use serde_json::{Value, json};
use std::array::from_fn;

/// The most voxels and points that are drawn. Beyond these, only every second or third is.
const MOST_VOXELS: usize = 1_500_000;
const MOST_WALL_POINTS: usize = 60_000;
/// The distance to the wall is kept up to this many voxels.
const REACH: f64 = 3.0;
const NO_VALUE: u8 = 255;

/// The voxels around the fluid.
struct Part {
    first: [usize; 3],
    dims: [usize; 3],
    stride: usize,
    /// The scan's number for each.
    voxels: Vec<usize>,
}

impl Part {
    fn around(scan: &Lattice, fraction: &[f64]) -> Self {
        let along = |a: usize| {
            (0..scan.len()).filter(|&voxel| fraction[voxel] > 0.0).map(move |voxel| scan.coordinates(voxel)[a])
        };
        let ends: [[usize; 2]; 3] = from_fn(|a| [along(a).min().unwrap_or(0), along(a).max().unwrap_or(0)]);
        let margin = |a: usize| 4 + (ends[a][1] - ends[a][0]) / 8;
        let first: [usize; 3] = from_fn(|a| ends[a][0].saturating_sub(margin(a)));
        let counts: [usize; 3] = from_fn(|a| (ends[a][1] + 1 + margin(a)).min(scan.dims[a]) - first[a]);
        let thinned = |stride: usize| counts.map(|count| count.div_ceil(stride));
        let stride = (1..).find(|&stride| thinned(stride).iter().product::<usize>() <= MOST_VOXELS).unwrap_or(1);
        let own = Lattice { dims: thinned(stride), ..*scan };
        let voxels = (0..own.len())
            .map(|voxel| scan.index(from_fn(|a| first[a] + stride * own.coordinates(voxel)[a])))
            .collect();
        Self { first, dims: own.dims, stride, voxels }
    }

    /// A place in the world, as three 16-bit shares of the part's size.
    fn place(&self, units: &OutputUnits, world: [f64; 3]) -> [u8; 6] {
        let (local, stride) = (units.grid.to_local(world), self.stride as f64);
        let share = |a: usize| {
            (local[a] / units.grid.spacing[a] - self.first[a] as f64 + (stride - 1.0) / 2.0)
                / stride
                / self.dims[a] as f64
        };
        from_fn(|k| ((share(k / 2) * 65535.0).round() as u16).to_le_bytes()[k % 2])
    }
}

pub struct Pictures {
    pub(crate) bytes: Vec<u8>,
    /// Where each array lies in them, and what it holds.
    pub(crate) index: Value,
}

/// The range of nearly all the values.
fn range(values: &[f64]) -> [f64; 2] {
    let known: Vec<f64> = values.iter().copied().filter(|value| !value.is_nan()).collect();
    let [low, high] = [0.002, 0.998].map(|share| quantile(known.clone(), share).unwrap_or(0.0));
    let most = high.max(-low).max(1e-30);
    [low, high.max(low + 1e-9 * most)]
}

impl Pictures {
    fn add_bytes(&mut self, name: &str, bytes: impl IntoIterator<Item = u8>) {
        let start = self.bytes.len();
        self.bytes.extend(bytes);
        self.index["arrays"][name] = json!({ "start": start, "end": self.bytes.len() });
    }

    fn add(&mut self, name: &str, values: &[f64], [low, high]: [f64; 2]) {
        let level = |value: &f64| {
            if value.is_nan() { NO_VALUE } else { (254.0 * (value - low) / (high - low)).round().min(254.0) as u8 }
        };
        self.add_bytes(name, values.iter().map(level));
        self.index["arrays"][name]["range"] = json!([low, high]);
    }

    fn add_velocities(&mut self, part: &Part, scan: &Scan, voxels: &Voxels, noise: &[f64]) {
        for (c, noise) in noise.iter().enumerate() {
            let (data, fitted): (Vec<f64>, Vec<f64>) =
                part.voxels.iter().map(|&v| (scan.velocity[v][c], voxels.velocity[v][c])).unzip();
            let residual: Vec<f64> = data.iter().zip(&fitted).map(|(data, fitted)| data - fitted).collect();
            let most = fitted.iter().fold(2.0 * noise, |most, value| most.max(value.abs()));
            self.add(&format!("data{c}"), &data, [-most, most]);
            self.add(&format!("fitted{c}"), &fitted, [-most, most]);
            self.add(&format!("residual{c}"), &residual, [-4.0 * noise, 4.0 * noise]);
        }
    }

    fn add_walls<const D: usize, const B: usize>(
        &mut self,
        units: &OutputUnits,
        part: &Part,
        fits: (&[Flow<D, B>], &[Outcome]),
        wall: &Shear,
    ) {
        let (grid, flows) = (units.grid, fits.0);
        let centres: Vec<[f64; 3]> = part.voxels.iter().flat_map(|&voxel| grid.points_in(voxel, 1)).collect();
        let distances = |walls: Vec<&dyn LevelSet>| {
            let to_wall = |world, (flow, wall): (&Flow<D, B>, &&dyn LevelSet)| {
                let (x, _) = flow.window.folded_position(grid, world)?;
                Some(wall.value(x)).map(|level| {
                    if level.abs() > 3.0 * REACH { level } else { level / wall.gradient(x).norm().max(0.2) }
                })
            };
            parallel::each(&centres, 256, |&world| {
                flows.iter().zip(&walls).filter_map(|own| to_wall(world, own)).fold(REACH, f64::min).max(-REACH)
            })
        };
        let fitted = distances(flows.iter().map(|flow| &*flow.wall).collect());
        self.add(
            "first",
            &distances(fits.1.iter().map(|own| &own.first_wall.level_set as &dyn LevelSet).collect()),
            [-REACH, REACH],
        );
        self.add("wall", &fitted, [-REACH, REACH]);
        let shown: Vec<usize> =
            (0..wall.points.len()).step_by(wall.points.len().div_ceil(MOST_WALL_POINTS).max(1)).collect();
        if let Some(deviations) = wall.deviations(0) {
            let nearest = nearest_of(&Vec::from_iter(shown.iter().map(|&point| wall.points[point].into())));
            let at = |voxel: usize| {
                (fitted[voxel].abs() < REACH)
                    .then(|| nearest(centres[voxel].into()))
                    .flatten()
                    .map_or(0.0, |near| deviations[shown[near]] / grid.unit())
            };
            let spread = parallel::map(centres.len(), 256, at);
            self.add("deviation", &spread, [0.0, spread.iter().copied().fold(1e-9, f64::max).min(REACH)]);
        }
        let stresses: Vec<f64> = shown.iter().map(|&point| wall.stresses[point].norm()).collect();
        self.add("shear", &stresses, [0.0, range(&stresses)[1]]);
        self.add_bytes("points", shown.iter().flat_map(|&point| part.place(units, wall.points[point])));
    }

    fn add_cells<const D: usize, const B: usize>(&mut self, units: &OutputUnits, part: &Part, flows: &[Flow<D, B>]) {
        let (mut corners, mut sizes) = (Vec::new(), Vec::new());
        for flow in flows {
            let mesh = &flow.domain.mesh;
            for (cell, &side) in
                mesh.cells.iter().flat_map(|cell| flow.window.sides().iter().map(move |side| (cell, side)))
            {
                let ends = [0, (1 << D) - 1]
                    .map(|corner| mesh.brick.corner(cell.octant, corner).component_mul(&Vec3::new(1.0, side, 1.0)));
                corners.extend(ends.map(|end| part.place(units, flow.window.to_world(units.grid, end))).as_flattened());
                sizes.push(mesh.brick.edge(cell.octant.level) * units.metres(flow) * 1e3);
            }
        }
        self.add_bytes("cells", corners);
        self.add("sizes", &sizes, [0.0, sizes.iter().copied().fold(1e-30, f64::max)]);
    }

    pub fn new<const D: usize, const B: usize>(
        units: &OutputUnits,
        scan: &Scan,
        fits: (&[Flow<D, B>], &[Outcome]),
        (voxels, wall): (&Voxels, &Shear),
        summary: &Summary,
    ) -> Self {
        let (grid, part) = (units.grid, Part::around(&units.grid.lattice(), &voxels.fraction));
        let millimetres = 1e3 * units.metres_per_unit;
        let index = json!({
            "dims": part.dims, "first": part.first, "stride": part.stride, "components": scan.components,
            "spacing": grid.spacing.map(|size| size * part.stride as f64 * millimetres), "voxel": grid.unit() * millimetres, "millimetres": millimetres,
            "centres": summary.vessels.iter().map(|vessel| part.place(units, vessel.centre)).collect::<Vec<_>>(),
        });
        let mut pictures = Self { bytes: Vec::new(), index };
        pictures.add_velocities(&part, scan, voxels, &summary.noise);
        pictures.add_walls(units, &part, fits, wall);
        pictures.add_cells(units, &part, fits.0);
        let pressure = Vec::from_iter(
            part.voxels.iter().map(|&v| if voxels.fraction[v] > 0.3 { voxels.pressure[v] } else { f64::NAN }),
        );
        if B > 1 {
            pictures.add("pressure", &pressure, range(&pressure));
        }
        for array in &voxels.further {
            let values = Vec::from_iter(part.voxels.iter().map(|&voxel| array.values[voxel]));
            pictures.add(&array.name, &values, range(&values));
        }
        pictures
    }
}
