//! The forcing of a slice as an unknown: the fall of pressure along the vessel, over the viscosity.

use super::modes::{Band, Modes};
use super::prior::{Group, Kind, LogNormal, Matern, Prior, Selection};
use super::unknowns::Unknown;
use super::wall::WallMean;
use crate::geometry::LatticeField;

/// The forcing's variation across the lumen, which skews the profile.
pub const FORCING: Kind = Kind { name: "forcing", selection: Selection::Optional };
/// The forcing in layers at the wall, which blunts the profile.
pub const BLUNTNESS: Kind = Kind { name: "bluntness", selection: Selection::Optional };
/// The forcing over the phase of the cardiac cycle.
pub const PULSE: Kind = Kind { name: "pulse", selection: Selection::Peak };

/// The depths, over the radius, of the layers at the wall in which the forcing of a blunt profile gathers.
const LAYERS: [f64; 2] = [0.25, 0.1];

/// The forcing starts as that of a round pipe whose peak velocity is `sign`. Beside that constant it has a smooth field
/// and layers at the wall. The evidence keeps both small unless the data ask for them.
pub fn forcing_unknown(wall: &WallMean, sign: f64) -> Unknown {
    let (forcing, lattice) = (4.0 / wall.radius.powi(2), wall.level_set.lattice);
    let layer = |depth: f64| {
        // It levels off outside, so that the wall cannot gain flow without end by moving there.
        let profile = |distance: &f64| 0.25 / depth / (0.2 + (-distance / (depth * wall.radius)).exp());
        (wall.level_set.values.iter().map(profile).collect(), Group::Band { kind: BLUNTNESS, band: Band::SINGLE })
    };
    let constant = (vec![1.0; lattice.len()], Group::Single { sigma: 2.0 * forcing });

    let smooth = Matern { sigma: LogNormal::about(0.05 * forcing, 1.5), length: LogNormal::about(wall.radius, 0.4) };
    let blunt = Matern { sigma: LogNormal::about(0.1 * forcing, 2.0), length: LogNormal::fixed(1.0) };
    let mean = Unknown::known(FORCING.name, LatticeField::from_fn(lattice, |_| forcing * sign));
    Unknown {
        trends: [constant].into_iter().chain(LAYERS.map(layer)).collect(),
        hyperparameters: vec![(FORCING, smooth), (BLUNTNESS, blunt)],
        ..mean.with_modes(FORCING, Modes::new(&lattice, 0.0, 0.7 * wall.radius, 1.0))
    }
}

/// Adds the amplitudes of `count` harmonics to a prior. The pulse is a smooth function of the phase, so its high
/// harmonics are kept only as far as the data show them.
pub fn with_pulse(mut prior: Prior, count: usize) -> Prior {
    let band = |number: usize| Band { count: 2, wavenumber: number as f64, measure: 2.0, dimension: 1 };
    prior.groups.extend((1..=count).map(|number| Group::Band { kind: PULSE, band: band(number) }));
    let matern = Matern { sigma: LogNormal::about(1.0, 1.5), length: LogNormal::about(0.7, 1.0) };
    Prior { hyperparameters: prior.hyperparameters.with(PULSE, matern), ..prior }
}
