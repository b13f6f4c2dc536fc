//! `voxels.vti`: the flow as the scan would see it, beside the data.

use super::Setting;
use super::vtk::{Array, image_bytes};
use crate::error::Result;
use crate::inverse::{Flow, Observation};
use crate::linear::Vec3;
use crate::scan::Noise;

/// The fluid fraction is that of a phase field this many times narrower than the solver's default.
const SHARPNESS: usize = 3;

/// On the scan's grid, in SI units and along its axes.
pub struct Voxels {
    pub velocity: Vec<Vec3>,
    pressure: Vec<f64>,
    fraction: Vec<f64>,
    /// The area or volume of each flow's fluid, in m² or m³.
    pub measures: Vec<f64>,
}

impl Voxels {
    pub fn new<const D: usize, const B: usize>(setting: &Setting, flows: &[Flow<D, B>]) -> Self {
        let count = setting.scan.grid.len();
        let mut voxels = Self {
            velocity: vec![Vec3::zeros(); count],
            pressure: vec![0.0; count],
            fraction: vec![0.0; count],
            measures: Vec::new(),
        };
        for flow in flows {
            let fitted = Observation::new(&flow.domain, &flow.window.voxels, 1);
            for (&voxel, mean) in fitted.voxels.iter().zip(fitted.matrix.apply::<B>(&flow.state).chunks(B)) {
                voxels.velocity[flow.window.scan_voxel(voxel as usize)] += setting.velocity(flow, mean);
            }
            let sharp = Observation::new(&flow.domain, &flow.window.voxels, SHARPNESS);
            let fractions = sharp.matrix.apply::<1>(&vec![1.0; flow.domain.mesh.node_count]);
            for ((&voxel, mean), fraction) in
                sharp.voxels.iter().zip(sharp.matrix.apply::<B>(&flow.state).chunks(B)).zip(&fractions)
            {
                let voxel = flow.window.scan_voxel(voxel as usize);
                voxels.fraction[voxel] = (voxels.fraction[voxel] + fraction).clamp(0.0, 1.0);
                if *fraction > 1e-9 {
                    voxels.pressure[voxel] = setting.pressure(flow, mean) / fraction;
                }
            }
            voxels.measures.push(fractions.iter().sum::<f64>() * setting.metres(flow).powi(D as i32));
        }
        voxels
    }

    /// The scan's velocity, unless the voxel has no data.
    fn data(setting: &Setting, voxel: usize) -> Option<Vec3> {
        Some(Vec3::from(setting.scan.velocity[voxel])).filter(|data| !data.x.is_nan())
    }

    /// The root mean square of residual over noise for each component, in the voxels that are mostly fluid.
    pub fn misfit(&self, setting: &Setting, noise: &Noise) -> Vec<f64> {
        let fluid =
            (0..self.fraction.len()).filter(|&voxel| self.fraction[voxel] >= 0.5 && !noise.factor(voxel).is_nan());
        let residuals: Vec<Vec3> =
            fluid.filter_map(|v| Some((Self::data(setting, v)? - self.velocity[v]) / noise.factor(v))).collect();
        let mean_square = |c: usize| residuals.iter().map(|r| r[c] * r[c]).sum::<f64>() / residuals.len().max(1) as f64;
        (0..setting.scan.components).map(|c| mean_square(c).sqrt() / noise.level[c]).collect()
    }

    /// Where there are no data, `data` and `residual` are zero and so is `has_data`.
    pub fn file(&self, setting: &Setting) -> Result<Vec<u8>> {
        let all = 0..self.fraction.len();
        let vectors = |name, vector: &dyn Fn(usize) -> Option<Vec3>| Array {
            name,
            components: setting.written_components(),
            values: all.clone().flat_map(|voxel| setting.written(vector(voxel).unwrap_or_default())).collect(),
        };
        let arrays = vec![
            vectors("velocity", &|voxel| Some(self.velocity[voxel])),
            vectors("data", &|voxel| Self::data(setting, voxel)),
            vectors("residual", &|voxel| Some(Self::data(setting, voxel)? - self.velocity[voxel])),
            Array::scalar(
                "has_data",
                all.clone().map(|voxel| f64::from(Self::data(setting, voxel).is_some())).collect(),
            ),
            Array::scalar("pressure", self.pressure.clone()),
            Array::scalar("fluid_fraction", self.fraction.clone()),
        ];
        image_bytes(&setting.scan.grid, arrays)
    }
}
