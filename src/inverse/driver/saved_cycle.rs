//! The frames of a plane or a volume as a state file holds them. The serialised names must not change.
//!
//! They have a model error at every node, so their states are the shortest description of them.

use super::packed::Packed;
use crate::fem::Domain;
use crate::geometry::{Lattice, nearest_of};
use crate::inverse::stop::StopReason;
use crate::linear::Vec3;
use crate::parallel;
use serde::{Deserialize, Serialize};

/// The frames, within the wall of the run's last fit.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct SavedCycle {
    /// The level of their mesh.
    pub level: u8,
    /// The time of each in s, and its share of the cycle.
    pub times: Vec<f64>,
    pub weights: Vec<f64>,
    /// The rate of each one's model error, once the evidence has chosen it.
    pub rates: Option<Vec<f64>>,
    /// How the fit on that mesh ended, if it has.
    pub ended: Option<StopReason>,
    pub states: NodalStates,
}

/// Some states with the places of their nodes, so that they do not depend on how a version numbers those.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct NodalStates {
    /// Each coordinate of the nodes.
    nodes: Vec<Packed>,
    /// Each of a node's values, in each frame.
    frames: Vec<Vec<Packed>>,
}

/// Each of the `count` interleaved components of some `values`.
fn components(values: &[f64], count: usize) -> Vec<Packed> {
    let row = Lattice::of_voxels([values.len() / count, 1, 1], Vec3::repeat(1.0));
    (0..count)
        .map(|c| Packed::new(row, &Vec::from_iter(values.iter().skip(c).step_by(count).copied()), f64::MAX))
        .collect()
}

impl NodalStates {
    pub fn new<const D: usize>(domain: &Domain<D>, states: &[Vec<f64>]) -> Self {
        let places = Vec::from_iter(domain.mesh.nodes().iter().flat_map(|&node| <[f64; 3]>::from(node)));
        Self { nodes: components(&places, 3), frames: parallel::each(states, 1, |state| components(state, D + 1)) }
    }

    /// The states on `domain`, whose nodes each take the values of the nearest saved one.
    pub fn on<const D: usize>(&self, domain: &Domain<D>) -> Vec<Vec<f64>> {
        let unpacked = |fields: &Vec<Packed>| Vec::from_iter(fields.iter().map(|own| own.field().values));
        let places = unpacked(&self.nodes);
        let nearest =
            nearest_of(&Vec::from_iter((0..places[0].len()).map(|node| Vec3::from_fn(|a, _| places[a][node]))));
        let sources = Vec::from_iter(domain.mesh.nodes().iter().filter_map(|&node| nearest(node)));
        parallel::each(&self.frames, 1, |frame| {
            let values = unpacked(frame);
            sources.iter().flat_map(|&node| values.iter().map(move |own| own[node])).collect()
        })
    }
}

impl SavedCycle {
    /// Whether its parts agree in size with each other and with a flow of this `dimension`, as they do unless the file was edited.
    pub fn is_whole(&self, dimension: usize) -> bool {
        let (NodalStates { nodes, frames }, count) = (&self.states, self.times.len());
        let mut fields = frames.iter().flatten().chain(nodes);
        nodes.len() == 3
            && count > 0
            && [frames.len(), self.weights.len(), self.rates.as_ref().map_or(count, Vec::len)] == [count; 3]
            && frames.iter().all(|frame| frame.len() == dimension + 1)
            && fields.all(|own| own.is_whole() && own.lattice.len() == nodes[0].lattice.len().max(1))
    }
}
