//! `voxels.vti`: the flow as the scan would see it, beside the data.

use super::Setting;
use super::vtk::{Array, image_bytes};
use crate::error::Result;
use crate::forward::Flow;
use crate::inverse::{Sensor, Uncertainty};
use crate::linear::Vec3;
use crate::scan::{Noise, Scan};

/// On the scan's grid, in SI units and along its axes.
pub struct Voxels {
    pub velocity: Vec<Vec3>,
    /// Of each component along the world's axes; empty if it is not known.
    deviation: Vec<Vec3>,
    pub pressure: Vec<f64>,
    pub fraction: Vec<f64>,
    /// What else is known of each voxel.
    pub further: Vec<Array>,
    /// The area or volume of each flow's fluid, in m² or m³.
    pub measures: Vec<f64>,
    /// The voxels that hold some of each flow's fluid, ascending.
    pub lumens: Vec<Vec<usize>>,
}

impl Voxels {
    /// `uncertainties` are those of `flows`, unless there are none.
    pub fn new<const D: usize, const B: usize>(
        setting: &Setting,
        flows: &[Flow<D, B>],
        uncertainties: &[Uncertainty],
    ) -> Self {
        let count = setting.grid.len();
        let mut voxels = Self {
            velocity: vec![Vec3::zeros(); count],
            deviation: vec![Vec3::zeros(); if uncertainties.is_empty() { 0 } else { count }],
            pressure: vec![0.0; count],
            fraction: vec![0.0; count],
            further: Vec::new(),
            measures: Vec::new(),
            lumens: Vec::new(),
        };
        for flow in flows {
            let sensor = Sensor::new(flow.window, setting.grid, None, setting.components);
            let view = sensor.view(&flow.domain, &*flow.wall);
            for (&voxel, mean) in view.sites.iter().zip(view.image::<B>(&flow.state).chunks(setting.components)) {
                voxels.velocity[flow.window.scan_voxel(voxel as usize)] += setting.velocity(flow, mean);
            }
            let (ones, mut measure, mut lumen) = (vec![1.0; flow.domain.mesh.node_count], 0.0, Vec::new());
            for sharp in sensor.sharp(&flow.domain) {
                let means = sharp.matrix.apply::<B>(&flow.state);
                for ((&voxel, mean), fraction) in
                    sharp.sites.iter().zip(means.chunks(B)).zip(sharp.matrix.apply::<1>(&ones))
                {
                    let voxel = flow.window.scan_voxel(voxel as usize);
                    voxels.fraction[voxel] += fraction;
                    voxels.pressure[voxel] += setting.pressure(flow, mean);
                    measure += fraction;
                    lumen.extend((fraction > 1e-6).then_some(voxel));
                }
            }
            voxels.measures.push(measure * setting.metres(flow).powi(D as i32));
            lumen.sort_unstable();
            lumen.dedup();
            voxels.lumens.push(lumen);
        }
        for (pressure, fraction) in voxels.pressure.iter_mut().zip(&mut voxels.fraction) {
            (*pressure, *fraction) =
                (if *fraction > 1e-9 { *pressure / *fraction } else { 0.0 }, fraction.clamp(0.0, 1.0));
        }
        for (flow, uncertainty) in flows.iter().zip(uncertainties) {
            for (row, &voxel) in uncertainty.voxels.iter().enumerate() {
                let variance = &mut voxels.deviation[flow.window.scan_voxel(voxel as usize)];
                for draw in &uncertainty.draws {
                    let change = setting.written(setting.velocity(flow, &draw.voxels[row * setting.components..]));
                    variance
                        .iter_mut()
                        .zip(change)
                        .for_each(|(sum, change)| *sum += change * change / uncertainty.draws.len() as f64);
                }
            }
        }
        voxels.deviation.iter_mut().for_each(|variance| *variance = variance.map(f64::sqrt));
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
        if !self.deviation.is_empty() {
            let components = setting.written_components();
            let values =
                self.deviation.iter().flat_map(|deviation| deviation.iter().take(components)).copied().collect();
            arrays.push(Array { name: "velocity_std".into(), components, values });
        }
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
        arrays.extend(self.further.clone());
        image_bytes(setting.grid, arrays)
    }
}
