//! A table whose points lie on a regular grid, in any order, as an image.

use super::Table;
use crate::error::Fault;
use crate::scan::{Grid, Image};

/// How far from its node, in steps, rounding in the file may put a point.
const ROUNDING: f64 = 0.05;
/// A table may leave out masked vectors, but no more than this many for each that it has.
const MOST_MISSING: f64 = 20.0;

/// The first of `coordinates`, the step between them, and the count of nodes.
fn axis(mut coordinates: Vec<f64>) -> (f64, Option<f64>, f64) {
    coordinates.sort_by(f64::total_cmp);
    let gaps: Vec<f64> = coordinates.windows(2).map(|pair| pair[1] - pair[0]).collect();
    let widest = gaps.iter().copied().fold(0.0, f64::max);
    let least = gaps.iter().copied().filter(|&gap| gap > 0.01 * widest).fold(f64::INFINITY, f64::min);
    let steps: f64 = gaps.iter().map(|gap| (gap / least).round()).sum();
    (coordinates[0], (steps > 0.0).then(|| (coordinates[gaps.len()] - coordinates[0]) / steps), steps + 1.0)
}

impl Table {
    /// Each axis ascends, whichever way the rows run.
    pub fn image(self) -> Result<Image, Fault> {
        let scattered =
            |problem: &str| Fault::new(problem, "name the file with scan.points, which takes any positions");
        let axes = [0, 1, 2].map(|a| axis(self.positions.iter().map(|position| position[a]).collect()));
        let nodes: f64 = axes.iter().map(|axis| axis.2).product();
        if !(1.0..=MOST_MISSING * self.positions.len() as f64).contains(&nodes) {
            return Err(scattered("its points do not fill a regular grid"));
        }
        let spacing = axes.map(|axis| axis.1.or(axes[0].1).unwrap_or(1.0));
        let steps = [0, 1, 2].map(|a| Grid::UPRIGHT[a].map(|entry| entry * spacing[a]));
        let grid = Grid::from_steps(axes.map(|axis| axis.2 as usize), axes.map(|axis| axis.0), steps)?;
        let (mut values, mut seen) = (vec![f64::NAN; self.components * grid.len()], vec![false; grid.len()]);
        for (position, velocity) in self.positions.iter().zip(&self.velocity) {
            let along = [0, 1, 2].map(|a| (position[a] - grid.origin[a]) / spacing[a]);
            if along.iter().any(|steps| (steps - steps.round()).abs() > ROUNDING) {
                return Err(scattered("its points do not lie on a regular grid"));
            }
            let [i, j, k] = along.map(|steps| steps.round() as usize);
            let voxel = i + grid.dims[0] * (j + grid.dims[1] * k);
            if std::mem::replace(&mut seen[voxel], true) {
                return Err(scattered(&format!("it has the point {:?} twice", position.as_slice())));
            }
            values[self.components * voxel..][..self.components]
                .copy_from_slice(&velocity.as_slice()[..self.components]);
        }
        if values.iter().step_by(self.components).all(|value| value.is_nan()) {
            return Err(Fault::new("it holds no velocity under the heading u", "head the components u, v and w"));
        }
        Ok(Image::still(grid, self.components, values, self.header))
    }
}
