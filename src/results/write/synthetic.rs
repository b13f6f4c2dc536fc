//! A noisy scan of a simulated flow, with a case file that reconstructs it and the truth to compare with.

use super::folder::{Files, json_file, named};
use super::vtk::image_bytes;
use crate::error::Result;
use crate::linear::Vec3;
use crate::linear::vector::standard_normal;
use crate::quantities::{OutputUnits, PortSummary};
use crate::results::arrays::{Array, Shear, Voxels};
use serde::Serialize;

pub(crate) const SCAN_FILES: [&str; 5] =
    ["scan/case.toml", "scan/scan.vti", "scan/truth/voxels.vti", "scan/truth/wall.csv", "scan/truth/facts.json"];

/// The standard deviation of the noise on each component of the velocity.
#[derive(Clone, Copy, Debug, Serialize)]
#[serde(rename_all = "snake_case")]
pub enum NoiseLevel {
    /// The standard deviation itself, in m/s.
    Noise(f64),
    /// The fluid's mean speed over it.
    Snr(f64),
}

#[derive(Clone, Debug, Serialize)]
pub struct Acquisition {
    #[serde(flatten)]
    pub level: NoiseLevel,
    /// The fluid's signal over the noise of the magnitude image, if one is wanted.
    pub magnitude_snr: Option<f64>,
    pub seed: u64,
    #[serde(skip)]
    pub length_unit: &'static str,
    /// The case's `[fluid]`, as TOML.
    #[serde(skip)]
    pub fluid: String,
}

impl Acquisition {
    fn case_file(&self, units: &OutputUnits, ports: &[PortSummary]) -> String {
        let model = if units.components == 2 { "planar" } else { "volume" };
        let mut text = format!("model = \"{model}\"\n\n[scan]\nvelocity = \"scan.vti\"\n");
        if self.magnitude_snr.is_some() {
            text += "magnitude = \"scan.vti\"\n";
        }
        text += &format!("length_unit = \"{}\"\nvelocity_unit = \"m/s\"\n\n[fluid]\n", self.length_unit);
        text += &self.fluid;
        for port in ports.iter().filter(|port| port.kind == "inlet" && port.face != "inside") {
            text += &format!("\n[[inlet]]\nface = \"{}\"\nnear = {:?}\n", port.face, port.centre.map(|x| x as f32));
        }
        text
    }

    /// The scan's files, and its noise in m/s.
    pub(crate) fn files(
        &self,
        units: &OutputUnits,
        voxels: &Voxels,
        wall: &Shear,
        ports: &[PortSummary],
    ) -> Result<(Files, f64)> {
        let mean_speed = voxels.velocity.iter().map(Vec3::norm).sum::<f64>() / voxels.fraction.iter().sum::<f64>();
        let noise = match self.level {
            NoiseLevel::Noise(noise) => noise,
            NoiseLevel::Snr(ratio) => mean_speed / ratio,
        };
        let mut random = fastrand::Rng::with_seed(self.seed);
        let mut draw = || standard_normal(&mut random);
        let noisy =
            |velocity: &Vec3| velocity + Vec3::from_fn(|c, _| if c < units.components { noise * draw() } else { 0.0 });
        let mut arrays = vec![units.vectors("velocity", voxels.velocity.iter().map(noisy))];
        if let Some(ratio) = self.magnitude_snr {
            let rician = |fraction: &f64| (fraction + draw() / ratio).hypot(draw() / ratio);
            arrays.push(Array::scalar("magnitude", voxels.fraction.iter().map(rician).collect()));
        }
        let row = |([x, y, z], stress): (&[f64; 3], &Vec3)| format!("{x:.7e},{y:.7e},{z:.7e},{:.6e}\n", stress.norm());
        let rows: String = wall.points.iter().zip(&wall.stresses).map(row).collect();
        let facts = serde_json::json!({ "flow_rate": PortSummary::total_inflow(ports), "noise": vec![noise; units.components] });
        let contents = [
            self.case_file(units, ports).into_bytes(),
            image_bytes(units.grid, arrays)?,
            voxels.image(units, None).vti()?,
            format!("x,y,z,wall_shear_stress\n{rows}").into_bytes(),
            json_file(&facts)?,
        ];
        Ok((named(SCAN_FILES, contents), noise))
    }
}
