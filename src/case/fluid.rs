//! The fluid of a case: its density, and the law of its viscosity.

use super::document::Document;
use crate::error::Result;
use crate::inverse::Inference;
use crate::physics::{Law, Material};
use crate::results::FluidSummary;
use crate::scan::units::Dimension;
use serde::{Deserialize, Serialize};

/// In kg/m³.
const BLOOD_DENSITY: f64 = 1060.0;
/// In m²/s.
const BLOOD_VISCOSITY: f64 = 3.3e-6;
/// In kg/m³. A fluid that is lighter than the first is a gas, and none is heavier than the second.
const LIQUID_DENSITIES: [f64; 2] = [100.0, 25_000.0];
/// No gas has a dynamic viscosity outside this range, in Pa s.
const GAS_VISCOSITIES: [f64; 2] = [7e-6, 1e-4];
/// The shear rate, in 1/s, at which a power law has the given viscosity.
const POWER_LAW_RATE: f64 = 100.0;

const VISCOSITIES: [Dimension; 2] = [Dimension::KinematicViscosity, Dimension::DynamicViscosity];
/// The names of the kinds, in their order.
const LAWS: [&str; 4] = ["newtonian", "field", "power-law", "carreau"];

#[derive(Clone, Copy, Debug, Default, PartialEq, Serialize, Deserialize)]
#[serde(rename_all = "kebab-case")]
enum Kind {
    #[default]
    Newtonian,
    Field,
    PowerLaw,
    Carreau,
}

/// Viscosities are kinematic, and all is SI.
#[derive(Clone, Copy, Debug, Serialize)]
pub struct FluidSettings {
    pub density: f64,
    pub viscosity: f64,
    law: Kind,
    infer: bool,
    #[serde(skip_serializing_if = "Option::is_none")]
    index: Option<f64>,
    #[serde(skip_serializing_if = "Option::is_none")]
    zero_shear_viscosity: Option<f64>,
    #[serde(skip_serializing_if = "Option::is_none")]
    time: Option<f64>,
    /// Whether the case gives the density, and the viscosity.
    #[serde(skip)]
    given: [bool; 2],
}

/// The unit tells which kind of viscosity was given.
fn kinematic(document: &Document, key: &str, density: f64) -> Result<Option<f64>> {
    match document.quantity_among(key, &VISCOSITIES)? {
        Some((dynamic, Dimension::DynamicViscosity)) => document.positive(key, dynamic / density).map(Some),
        given => Ok(given.map(|(kinematic, _)| kinematic)),
    }
}

impl FluidSettings {
    /// What is not given is blood's.
    pub fn read(document: &Document) -> Result<Self> {
        const KEYS: [&str; 3] = ["fluid.index", "fluid.zero_shear_viscosity", "fluid.time"];
        let density = document.quantity("fluid.density", Dimension::Density)?.unwrap_or(BLOOD_DENSITY);
        let viscosity = kinematic(document, "fluid.viscosity", density)?.unwrap_or(BLOOD_VISCOSITY);
        let law = document.choice("fluid.law", &LAWS)?.unwrap_or_default();
        let (used, carreau) = ([0, 0, 1, 3][law as usize], law == Kind::Carreau);
        document.refuse(KEYS[used..].iter().map(|key| key.to_string()), "fluid.law has no such parameter")?;
        let infer = document.flag("fluid.infer")?.unwrap_or(law == Kind::Field);
        if law == Kind::Field && !infer {
            return Err(document.error("fluid.infer", "a field can only be inferred", "remove the key"));
        }
        Ok(Self {
            density,
            viscosity,
            law,
            infer,
            given: ["fluid.density", "fluid.viscosity"].map(|key| document.has(key)),
            index: document.number_between(KEYS[0], 0.1, 2.0)?.or((used > 0).then_some(if carreau {
                0.36
            } else {
                0.7
            })),
            zero_shear_viscosity: kinematic(document, KEYS[1], density)?.or(carreau.then_some(16.0 * viscosity)),
            time: document.quantity(KEYS[2], Dimension::Time)?.or(carreau.then_some(3.3)),
        })
    }

    pub fn summary(&self) -> FluidSummary {
        let defaults =
            ["density", "viscosity"].into_iter().zip(self.given).filter(|own| !own.1).map(|own| own.0).collect();
        FluidSummary { density: self.density, viscosity: self.viscosity, law: LAWS[self.law as usize], defaults }
    }

    /// The warning about values that are unlikely to be meant. `is_piv` says that the fluid is unlikely to be blood.
    pub fn doubt(&self, document: &Document, is_piv: bool) -> Option<String> {
        let (density, [lightest, heaviest], [thinnest, thickest]) = (self.density, LIQUID_DENSITIES, GAS_VISCOSITIES);
        // Benchmarks have a density of one and any kinematic viscosity.
        let is_dynamic = matches!(
            document.quantity_among("fluid.viscosity", &VISCOSITIES),
            Ok(Some((_, Dimension::DynamicViscosity)))
        );
        let is_no_gas = density * self.viscosity < thinnest || is_dynamic && density * self.viscosity > thickest;
        if density > heaviest || density < lightest && is_no_gas {
            return Some(format!(
                "no fluid has a density of {density} kg/m3 with this viscosity, and every pressure and stress scales with it; \
                 check the unit of fluid.density: blood has 1060 kg/m3, or 1.06 g/cm3"
            ));
        }
        let is_other = (density / BLOOD_DENSITY - 1.0).abs() > 0.03 && !self.given[1];
        (is_other || is_piv && self.given.contains(&false)).then(|| {
            format!(
                "the case does not name its whole fluid, which is taken as: {}. Pressures and stresses scale with it, so give fluid.density and fluid.viscosity; \
                 water has \"998 kg/m3\" and \"1 mm2/s\"",
                self.summary()
            )
        })
    }

    /// `None` for a Newtonian fluid whose viscosity is known.
    pub fn material(&self) -> Option<Material> {
        let law = match self.law {
            Kind::Newtonian if !self.infer => return None,
            Kind::Newtonian | Kind::Field => Law::Newtonian,
            Kind::PowerLaw => Law::Power { rate: POWER_LAW_RATE },
            Kind::Carreau => Law::Carreau,
        };
        let [resting, time] = [self.zero_shear_viscosity, self.time].map(|value| value.map_or(0.0, f64::ln));
        Some(Material { law, parameters: [self.viscosity.ln(), self.index.unwrap_or(1.0), resting, time] })
    }

    /// The keys of a `[fluid]` that reads as this one.
    pub fn to_toml(self) -> String {
        let quantities = [
            ("density", Some(self.density), "kg/m3"),
            ("viscosity", Some(self.viscosity), "m2/s"),
            ("zero_shear_viscosity", self.zero_shear_viscosity, "m2/s"),
            ("time", self.time, "s"),
        ];
        let lines =
            quantities.into_iter().filter_map(|(key, value, unit)| Some(format!("{key} = \"{:?} {unit}\"\n", value?)));
        lines
            .chain(self.index.map(|index| format!("law = {}\nindex = {index:?}\n", serde_json::json!(self.law))))
            .collect()
    }

    pub fn inference(&self) -> Inference {
        match self.law {
            Kind::Field => Inference::Field,
            _ if self.infer => Inference::Parameters,
            _ => Inference::Known,
        }
    }
}
