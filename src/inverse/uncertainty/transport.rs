//! Draws as images of the flux and the pressure, from which the error bar of any later plane is found.

use crate::forward::Flow;
use crate::inverse::observation::{ObservationOperator, SamplingMatrix};
use crate::quantities::PortSummary;

/// The means over each voxel of the flux's three components and of the pressure.
pub type TransportImage = Vec<[f32; 4]>;

#[derive(Clone, Default)]
pub struct Transport {
    /// The share of fluid in each voxel.
    pub fractions: Vec<f32>,
    /// The change in each of the first draws. Its pressure is over that of the first port.
    pub draws: Vec<TransportImage>,
}

/// Takes such images of the fields on one mesh.
pub struct Imager<const D: usize, const B: usize> {
    voxels: Vec<u32>,
    /// For each side of any axis, with the sign of its y.
    sides: Vec<(SamplingMatrix, f64)>,
    pub fractions: Vec<f32>,
}

/// Adds `factor` times an `image` to a `sum`.
pub fn add_image(sum: &mut TransportImage, factor: f64, image: &TransportImage) {
    sum.as_flattened_mut().iter_mut().zip(image.as_flattened()).for_each(|(sum, value)| *sum += factor as f32 * value);
}

impl<const D: usize, const B: usize> Imager<D, B> {
    /// For the mesh of a `flow`, on some ascending `voxels` of its window.
    pub fn new(flow: &Flow<D, B>, voxels: &[u32]) -> Self {
        let operator = ObservationOperator { window: flow.window, points: None, spread: None, components: D };
        let sides = operator.smooth(&flow.domain).zip(flow.window.sides().iter().copied()).collect();
        let mut imager = Self { voxels: voxels.into(), sides, fractions: Vec::new() };
        imager.fractions = imager.image(&vec![1.0; flow.state.len()], 0.0).iter().map(|means| means[0]).collect();
        imager
    }

    /// Of a `field` at the nodes, whose pressure counts from a `level`.
    pub fn image(&self, field: &[f64], level: f64) -> TransportImage {
        let mut image = vec![[0.0; 4]; self.voxels.len()];
        for (sampling, side) in &self.sides {
            for (voxel, means) in sampling.sites.iter().zip(sampling.matrix.apply::<B>(field).chunks(B)) {
                let Ok(row) = self.voxels.binary_search(voxel) else { continue };
                for (c, mean) in means.iter().enumerate() {
                    image[row][if c < D { c } else { 3 }] += (if c == 1 { side * mean } else { *mean }) as f32;
                }
            }
        }
        image.iter_mut().zip(&self.fractions).for_each(|(means, fraction)| means[3] -= level as f32 * fraction);
        image
    }

    /// Of a `flow` on this mesh.
    pub fn of_flow(&self, flow: &Flow<D, B>) -> TransportImage {
        self.image(&flow.state, PortSummary::first_pressure(flow))
    }

    /// A `finer` flow, which has its `imager`, less a `flow` on this mesh. The pressure's part is for this mesh's fluid.
    pub fn difference(&self, flow: &Flow<D, B>, imager: &Self, finer: &Flow<D, B>) -> TransportImage {
        let mut difference = imager.of_flow(finer);
        let coarse = self.of_flow(flow);
        for (row, means) in difference.iter_mut().enumerate() {
            let fractions = [self.fractions[row], imager.fractions[row]];
            means[3] = if fractions[1] > 0.1 { means[3] * fractions[0] / fractions[1] } else { coarse[row][3] };
        }
        add_image(&mut difference, -1.0, &coarse);
        difference
    }

    /// The change from a `flow` to one that is `nudged` by a `step` times a draw. `flux` is the draw's change of that at the nodes.
    pub fn change(&self, flow: &Flow<D, B>, nudged: &Flow<D, B>, step: f64, flux: &[f64]) -> TransportImage {
        let value = |(place, &flux): (usize, &f64)| {
            if place % B < D { flux } else { (nudged.state[place] - flow.state[place]) / step }
        };
        let level = (PortSummary::first_pressure(nudged) - PortSummary::first_pressure(flow)) / step;
        self.image(&Vec::from_iter(flux.iter().enumerate().map(value)), level)
    }
}
