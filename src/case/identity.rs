//! What tells one case from another, whatever its files are called.

use super::Case;
use crate::inverse::WallPrior;
use serde_json::json;

impl Case {
    /// What a run must have in common with this one to resume it: the settings, with checksums in place of the files' names.
    pub(super) fn identity(&self) -> serde_json::Value {
        let (mut settings, scan) = (self.settings(), &self.scan);
        let checksum = |values: &mut dyn Iterator<Item = f64>| {
            let mut sum = flate2::Crc::new();
            sum.update(&Vec::from_iter(
                values.flat_map(|value| if value.is_nan() { [0xff; 4] } else { (value as f32).to_le_bytes() }),
            ));
            sum.sum()
        };
        let (scans, points) =
            (self.cine.as_ref().map_or(std::slice::from_ref(scan), |cine| &cine.scans), scan.points.iter());
        let scattered = points.flat_map(|points| points.positions.iter().chain(&points.velocity).flatten().copied());
        let mut velocities = scans.iter().flat_map(|scan| scan.velocity.as_flattened()).copied().chain(scattered);
        let grid = &scan.grid;
        settings["scan"] = json!({
            "velocity": checksum(&mut velocities),
            "magnitude": checksum(&mut scan.magnitude.iter().flatten().copied()),
            "noise_map": checksum(&mut self.noise_map.iter().flatten().copied()),
            "grid": checksum(&mut grid.spacing.into_iter().chain(grid.origin).chain(grid.direction.into_iter().flatten())),
            "length_unit": scan.length_unit,
            "noise": self.noise,
        });
        settings["wall"]["prior_file"] = json!(match &self.wall.prior {
            WallPrior::Mask(mask) => checksum(&mut mask.iter().map(|&fluid| f64::from(fluid))),
            WallPrior::SignedDistance(distances) => checksum(&mut distances.iter().copied()),
            _ => 0,
        });
        settings["wall"]["label"] = json!(checksum(&mut self.wall.labels.iter().map(|&label| label as f64)));
        settings
    }
}
