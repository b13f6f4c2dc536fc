//! The brightness of blood and of tissue, as smooth fields. Coils shade both, and tissue has a texture.

use crate::geometry::segmentation::mean_and_variance;
use crate::geometry::{Lattice, Separable};
use crate::linear::Vec3;
use crate::linear::vector::robust_deviation;

/// The blur of the tissue's brightness and of the blood's, in voxels.
const WIDTHS: [f64; 2] = [1.3, 2.5];

/// The brightness of one kind of matter at every voxel, from the `magnitude` of those that hold nothing else; NaN in the others.
/// What noise explains of its variation is taken out, so that an even brightness stays even.
fn extended(voxels: &Lattice, magnitude: &[f64], width: f64) -> Option<Vec<f64>> {
    let (mean, variance) = mean_and_variance(magnitude.iter().copied())?;
    let steps = (0..voxels.len())
        .flat_map(|voxel| voxels.neighbours(voxel).map(move |other| magnitude[voxel] - magnitude[other]));
    let noise = robust_deviation(&Vec::from_iter(steps.filter(|step| !step.is_nan()))).powi(2) / 2.0;
    // The variance of the mean of n voxels is the noise's over n, beside a prior variance of what the noise leaves.
    let doubt = (noise / (variance - 1.1 * noise).max(1e-12 * variance + f64::MIN_POSITIVE)).max(0.05);
    let blur = Separable::gaussian(&Lattice { spacing: Vec3::repeat(1.0), ..*voxels }, width);
    let sums = blur.apply(&Vec::from_iter(magnitude.iter().map(|own| if own.is_nan() { 0.0 } else { own - mean })));
    let counts = blur.apply(&Vec::from_iter(magnitude.iter().map(|own| f64::from(!own.is_nan()))));
    Some(sums.iter().zip(counts).map(|(sum, count)| mean + sum / (count + doubt)).collect())
}

/// The brightness of the tissue and of the blood at every voxel. `side` tells the voxels that hold only tissue, as false, and only
/// blood. `None` if either kind is lacking.
pub fn brightness(voxels: &Lattice, magnitude: &[f64], side: impl Fn(usize) -> Option<bool>) -> Option<[Vec<f64>; 2]> {
    let of = |is_blood: bool| {
        let own =
            (0..voxels.len()).map(|voxel| if side(voxel) == Some(is_blood) { magnitude[voxel] } else { f64::NAN });
        extended(voxels, &Vec::from_iter(own), WIDTHS[usize::from(is_blood)])
    };
    Some([of(false)?, of(true)?])
}
