//! Where there is no signal, so that the phase is random.

use super::wrapped;
use crate::linear::vector::quantile;
use crate::scan::Scan;
use crate::scan::lattice::regions::{components, mask_of};
use crate::scan::lattice::{Lattice, Separable};

/// The mean size of the wrapped second difference, over the VENC. Random phase has one half.
const ROUGH: f64 = 0.36;
/// What is smoother than that, but nowhere as smooth as this, is so by chance.
const SMOOTH: f64 = 0.2;
/// The width of the mean, in voxels.
const WIDTH: f64 = 1.2;

/// Fewer frames than this do not show a voxel's roughness in time.
const LEAST_FRAMES: usize = 8;
/// A voxel has next to no signal if its noise is this many times the usual.
const FAINT: f64 = 8.0;
/// The second differences of noise are √3 times the first. Those of a pulse are under this many times.
const WHITE: f64 = 1.4;

/// The size of the wrapped second difference of three phases, which are over the VENC.
fn bend([before, middle, after]: [f64; 3]) -> f64 {
    wrapped(before - 2.0 * middle + after, 1.0).abs()
}

/// True for each voxel whose phase is random from frame to frame. That tells even a narrow vessel from the air or the bone around
/// it. `None` unless they are many frames of a plane or a volume, with a VENC and with no magnitude to tell the same.
pub fn in_time(frames: &[Scan]) -> Option<Vec<bool>> {
    let first = frames.first().filter(|first| first.components > 1 && first.magnitude.is_none())?;
    let venc = first.venc.filter(|_| frames.len() >= LEAST_FRAMES)?;
    // The mean sizes of the first and of the second differences.
    let sizes = crate::parallel::map(first.grid.len(), 1024, |voxel| {
        let runs = frames
            .windows(3)
            .flat_map(|run| (0..first.components).map(|c| [0, 1, 2].map(|k| run[k].velocity[voxel][c] / venc[c])));
        let sums =
            runs.fold([0.0; 2], |sums, run| [sums[0] + wrapped(run[1] - run[0], 1.0).abs(), sums[1] + bend(run)]);
        sums.map(|sum| sum / ((frames.len() - 2) * first.components) as f64)
    });
    let usual = quantile(sizes.iter().map(|size| size[1]).filter(|size| size.is_normal()).collect(), 0.25)?;
    Some(sizes.iter().map(|&[step, bend]| bend > ROUGH || bend > FAINT * usual && bend > WHITE * step).collect())
}

/// True for the voxels that lie well within a large region of random phase.
pub fn find(scan: &Scan) -> Vec<bool> {
    let lattice = scan.grid.lattice();
    let Some(venc) = scan.venc else { return vec![false; lattice.len()] };
    let roughness = |voxel: usize| {
        let inner = lattice.axes().filter(|&a| (1..lattice.dims[a] - 1).contains(&lattice.coordinates(voxel)[a]));
        let sizes = inner
            .flat_map(|a| (0..scan.components).map(move |c| (lattice.stride(a), c)))
            .map(|(stride, c)| bend([voxel - stride, voxel, voxel + stride].map(|v| scan.velocity[v][c] / venc[c])));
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
