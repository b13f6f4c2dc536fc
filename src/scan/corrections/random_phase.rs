//! Where there is no signal, so that the phase is random.

use crate::scan::Scan;
use crate::scan::lattice::regions::{components, mask_of};
use crate::scan::lattice::{Lattice, Separable};

/// The mean size of the wrapped second difference, over the VENC. Random phase has one half.
const ROUGH: f64 = 0.36;
/// What is smoother than that, but nowhere as smooth as this, is so by chance.
const SMOOTH: f64 = 0.2;
/// The width of the mean, in voxels.
const WIDTH: f64 = 1.2;

/// True for the voxels that lie well within a large region of random phase.
pub fn find(scan: &Scan) -> Vec<bool> {
    let lattice = scan.grid.lattice();
    let Some(venc) = scan.venc else { return vec![false; lattice.len()] };
    let roughness = |voxel: usize| {
        let inner = lattice.axes().filter(|&a| (1..lattice.dims[a] - 1).contains(&lattice.coordinates(voxel)[a]));
        let sizes = inner.flat_map(|a| (0..scan.components).map(move |c| (lattice.stride(a), c))).map(|(stride, c)| {
            let [before, own, after] = [voxel - stride, voxel, voxel + stride].map(|v| scan.velocity[v][c] / venc[c]);
            ((before - 2.0 * own + after + 1.0).rem_euclid(2.0) - 1.0).abs()
        });
        let (sum, count) = sizes.fold((0.0, 0.0), |(sum, count), size| (sum + size, count + 1.0));
        sum / count
    };
    let mean = Separable::gaussian(&lattice, WIDTH).mean(&(0..lattice.len()).map(roughness).collect::<Vec<_>>());
    let mut rough: Vec<bool> = mean.iter().map(|&mean| mean > ROUGH).collect();
    let islands = components(&lattice, &rough.iter().map(|rough| !rough).collect::<Vec<_>>());
    for island in islands.iter().filter(|island| islands.len() > 1 && island.iter().all(|&voxel| mean[voxel] > SMOOTH))
    {
        island.iter().for_each(|&voxel| rough[voxel] = true);
    }
    rough.iter_mut().zip(&scan.velocity).for_each(|(rough, velocity)| *rough &= !velocity[0].is_nan());
    large_regions(&lattice, &rough, 8)
}

/// Those as large as a square or a cube of this `side`. The rim of a small, fast vessel may be just as rough.
pub fn large_regions(lattice: &Lattice, rough: &[bool], side: usize) -> Vec<bool> {
    let least = side.pow(lattice.axes().count() as u32);
    mask_of(lattice, components(lattice, rough).iter().filter(|region| region.len() >= least).flatten())
}
