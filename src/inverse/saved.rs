//! What is kept of an inversion: enough to resume it, and to solve its flows again without the scan.
//!
//! These types, and all that they hold, are the layout of a state file.

use super::fit::Point;
use super::flow_model::{FlowModel, FlowState, Physics};
use super::model::{Model, ModelFailure};
use super::schedule::NEWTON_TOLERANCE;
use super::sensor::Sensor;
use super::slice::Slice;
use super::start::Wall;
use super::unknowns::{Field, Unknowns};
use super::vessel::Vessel;
use super::{Iteration, Obstructions, StopReason};
use crate::fem::{Form, Scheme};
use crate::forward::{Flow, Resolution, Window};
use crate::geometry::{Cap, Lattice, LatticeField};
use crate::linear::Vec3;
use crate::octree::Octant;
use crate::physics::NewtonSettings;
use serde::{Deserialize, Serialize};
use std::collections::BTreeMap;
use std::sync::Arc;

/// A field is rounded to this share of its largest value.
const PRECISION: f64 = 1.0 / 32768.0;
const MOST_NEWTON_STEPS: usize = 200;

#[derive(Clone, Debug, Default, Serialize, Deserialize)]
pub struct Journal {
    pub steps: Vec<Iteration>,
    /// In the order in which they were begun.
    pub fits: BTreeMap<usize, Record>,
    pub obstructions: Option<Obstructions>,
}

#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Record {
    /// `None` for a fit that is no part of the result.
    pub vessel: Option<usize>,
    pub flow: SavedFlow,
    /// `None` for a fit that would have to begin again.
    pub restart: Option<Restart>,
}

#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Restart {
    /// The prior's mean, unless that is the first wall.
    pub mean: Option<Arc<Wall>>,
    pub level: u8,
    pub point: Point,
    pub ended: Option<StopReason>,
}

/// A field as the second differences of whole multiples of `step`, which are small where it is smooth.
#[derive(Clone, Debug, Serialize, Deserialize)]
struct Packed {
    lattice: Lattice,
    step: f64,
    differences: Vec<i32>,
}

impl Packed {
    fn new(lattice: Lattice, values: &[f64], limit: f64) -> Self {
        let step = PRECISION * values.iter().fold(1e-30, |most: f64, value| most.max(value.abs())).min(limit);
        let mut last = [0, 0];
        let difference = |value: &f64| {
            let (level, [before, slope]) = ((value.clamp(-limit, limit) / step).round() as i32, last);
            last = [level, level - before];
            level - before - slope
        };
        Self { lattice, step, differences: values.iter().map(difference).collect() }
    }

    fn field(&self) -> Field {
        let (mut level, mut slope) = (0.0, 0.0);
        let value = |&difference: &i32| {
            slope += f64::from(difference);
            level += slope;
            level * self.step
        };
        Field::known(LatticeField { lattice: self.lattice, values: self.differences.iter().map(value).collect() })
    }
}

#[derive(Clone, Debug, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum Equations {
    Slice(Slice),
    Vessel(Vessel),
}

/// A forward problem. Lengths are in the window's unit.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct SavedFlow {
    pub window: Window,
    velocity_unit: f64,
    scheme: Scheme,
    cell: f64,
    radius: f64,
    speed: f64,
    anchors: Arc<[Vec3]>,
    caps: Arc<[Cap]>,
    /// The level and the index of each cell that is coarser than the wall's. The inflow was fitted on these.
    coarse: Vec<(u8, [u32; 3])>,
    equations: Equations,
    /// The wall's level set, then the loads and the coefficients.
    fields: Vec<Packed>,
}

/// The flow of a slice, of a plane or of a volume.
pub enum AnyFlows {
    Slices(Vec<Flow<2, 1>>),
    Plane(Flow<2, 3>),
    Volume(Flow<3, 4>),
}

impl SavedFlow {
    /// `state` may be of another model, whose fields begin with this one's.
    pub fn new<const D: usize, const B: usize, const C: usize, P: Physics<D, B> + Clone + Into<Equations>>(
        model: &FlowModel<D, B, P>,
        state: &FlowState<D, C, impl Form<D, C>>,
    ) -> Self {
        let coarse = state
            .system
            .domain()
            .mesh
            .cells
            .iter()
            .map(|cell| cell.octant)
            .filter(|octant| octant.level < model.resolution.depth);
        let Resolution { scheme, final_cell, radius, speed, ref anchors, ref caps, .. } = model.resolution;
        // No mesh of the wall reaches farther from it.
        let limits = [(1.5 * radius).max(4.0)].into_iter().chain(std::iter::repeat(f64::MAX));
        let fields = model
            .unknowns
            .split(&state.values)
            .zip(limits)
            .map(|((lattice, own), limit)| Packed::new(lattice, own, limit));
        Self {
            window: model.sensor.window,
            velocity_unit: model.velocity_unit,
            scheme,
            cell: final_cell,
            radius,
            speed,
            anchors: anchors.clone(),
            caps: caps.clone(),
            coarse: coarse.map(|octant| (octant.level, octant.index)).collect(),
            equations: model.physics.clone().into(),
            fields: fields.collect(),
        }
    }

    /// Whether its parts agree in size, as they do unless the file was edited.
    pub fn is_whole(&self) -> bool {
        let needed = match &self.equations {
            Equations::Slice(_) => 1,
            Equations::Vessel(vessel) => vessel.field_count(self.window.voxels.axes().count()),
        };
        self.fields.len() == 1 + needed
            && self.fields.iter().all(|field| field.differences.len() == field.lattice.len())
    }

    fn solve<const D: usize, const B: usize, P: Physics<D, B>>(&self, physics: P) -> Result<Flow<D, B>, ModelFailure> {
        let Self { window, scheme, cell, radius, speed, .. } = *self;
        let mut resolution = Resolution::new(window.voxels.extent(), scheme, cell, radius, speed, self.anchors.clone());
        (resolution.revolved, resolution.caps) = (window.axis.is_some(), self.caps.clone());
        resolution.whole = Some(Arc::new(self.coarse.iter().map(|&(level, index)| Octant { level, index }).collect()));
        let mut model = FlowModel {
            physics,
            unknowns: Unknowns::of(self.fields.iter().map(Packed::field).collect()),
            sensor: Sensor { window, points: None, components: P::COMPONENTS },
            velocity_unit: self.velocity_unit,
            resolution,
            newton: NewtonSettings { tolerance: NEWTON_TOLERANCE, max_steps: MOST_NEWTON_STEPS },
            holds_rim: false,
            linear_iterations: 0.into(),
            clock: Arc::default(),
        };
        let (mut state, Resolution { depth: first, final_depth, .. }) =
            (model.solve(&[], None)?, model.resolution.clone());
        for depth in (first + 1).min(final_depth)..=final_depth {
            model.follow(&state);
            model.resolution.depth = depth;
            state = model.solve(&[], Some(&state)).or_else(|_| model.solve(&[], None))?;
        }
        Ok(model.flow(&state))
    }
}

impl Journal {
    /// Solves the flow of each vessel on its finest mesh. That of a cine scan is its first: the mean.
    pub fn flows(&self) -> Result<AnyFlows, ModelFailure> {
        let mut slices = Vec::new();
        for Record { vessel, flow, .. } in self.fits.values() {
            match &flow.equations {
                _ if *vessel != Some(slices.len()) => {}
                Equations::Slice(slice) => slices.push(flow.solve(slice.clone())?),
                Equations::Vessel(own) if flow.window.voxels.dims[2] > 1 => {
                    return flow.solve(own.clone()).map(AnyFlows::Volume);
                }
                Equations::Vessel(own) => return flow.solve(own.clone()).map(AnyFlows::Plane),
            }
        }
        if slices.is_empty() { Err(ModelFailure::NoFluid) } else { Ok(AnyFlows::Slices(slices)) }
    }

    /// Without what only resuming needs.
    pub fn finished(mut self) -> Self {
        let mut next = 0;
        self.fits.retain(|_, record| {
            let kept = record.vessel == Some(next);
            (record.restart, next) = (None, next + usize::from(kept));
            kept
        });
        Self { fits: self.fits, ..Self::default() }
    }
}

impl From<Slice> for Equations {
    fn from(slice: Slice) -> Self {
        Self::Slice(slice)
    }
}

impl From<Vessel> for Equations {
    fn from(vessel: Vessel) -> Self {
        Self::Vessel(vessel)
    }
}
