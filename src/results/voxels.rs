//! `voxels.vti`: the flow as the scan would see it, beside the data.

use super::Setting;
use super::vtk::{Array, image_bytes};
use crate::error::Result;
use crate::forward::Flow;
use crate::inverse::Observation;
use crate::linear::Vec3;
use crate::scan::{Noise, Scan};

/// On the scan's grid, in SI units and along its axes.
pub struct Voxels {
    pub velocity: Vec<Vec3>,
    pressure: Vec<f64>,
    pub fraction: Vec<f64>,
    /// The area or volume of each flow's fluid, in m² or m³.
    pub measures: Vec<f64>,
}

impl Voxels {
    pub fn new<const D: usize, const B: usize>(setting: &Setting, flows: &[Flow<D, B>]) -> Self {
        let count = setting.grid.len();
        let mut voxels = Self {
            velocity: vec![Vec3::zeros(); count],
            pressure: vec![0.0; count],
            fraction: vec![0.0; count],
            measures: Vec::new(),
        };
        for flow in flows {
            let fitted = Observation::new(&flow.domain, &flow.window.voxels);
            for (&voxel, mean) in fitted.voxels.iter().zip(fitted.matrix.apply::<B>(&flow.state).chunks(B)) {
                voxels.velocity[flow.window.scan_voxel(voxel as usize)] += setting.velocity(flow, mean);
            }
            let sharp = Observation::sharp(&flow.domain, &flow.window.voxels);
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
    fn data(scan: &Scan, voxel: usize) -> Option<Vec3> {
        Some(Vec3::from(scan.velocity[voxel])).filter(|data| !data.x.is_nan())
    }

    /// The root mean square of residual over noise for each component, in the voxels that are mostly fluid.
    pub fn misfit(&self, scan: &Scan, noise: &Noise) -> Vec<f64> {
        let fluid =
            (0..self.fraction.len()).filter(|&voxel| self.fraction[voxel] >= 0.5 && !noise.factor(voxel).is_nan());
        let residuals: Vec<Vec3> =
            fluid.filter_map(|v| Some((Self::data(scan, v)? - self.velocity[v]) / noise.factor(v))).collect();
        let mean_square = |c: usize| residuals.iter().map(|r| r[c] * r[c]).sum::<f64>() / residuals.len().max(1) as f64;
        (0..scan.components).map(|c| mean_square(c).sqrt() / noise.level[c]).collect()
    }

    /// With a scan, also its data and the residual. Where there are no data, both are zero and so is `has_data`.
    pub fn file(&self, setting: &Setting, scan: Option<&Scan>) -> Result<Vec<u8>> {
        let all = 0..self.fraction.len();
        let mut arrays = vec![setting.vectors("velocity", self.velocity.iter().copied())];
        if let Some(scan) = scan {
            let data = all.map(|voxel| Self::data(scan, voxel));
            let residuals =
                data.clone().zip(&self.velocity).map(|(data, model)| data.map_or(Vec3::zeros(), |data| data - model));
            arrays.extend([
                setting.vectors("data", data.clone().map(Option::unwrap_or_default)),
                setting.vectors("residual", residuals),
                Array::scalar("has_data", data.map(|data| f64::from(data.is_some())).collect()),
            ]);
        }
        arrays.push(Array::scalar("pressure", self.pressure.clone()));
        arrays.push(Array::scalar("fluid_fraction", self.fraction.clone()));
        image_bytes(setting.grid, arrays)
    }
}
