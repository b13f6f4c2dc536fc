//! The unknown fields, each on a fixed lattice, as an affine function of one parameter vector.

use super::modes::Modes;
use super::prior::{Group, Kind, Prior, Scales};
use super::start::Wall;
use crate::geometry::{Lattice, LatticeField};
use crate::linear::Vec3;
use crate::linear::vector::{add_scaled, dot};

/// `mean + Σ aᵢ trendᵢ + a Gaussian field`.
pub struct Field {
    pub mean: LatticeField,
    /// Shapes on the lattice, each with the prior of its coefficient.
    pub trends: Vec<(Vec<f64>, Group)>,
    pub modes: Option<(Kind, Modes)>,
}

impl Field {
    pub fn known(mean: LatticeField) -> Self {
        Self { mean, trends: Vec::new(), modes: None }
    }

    /// One number with a Gaussian prior.
    pub fn single(mean: f64, sigma: f64) -> Self {
        let mean = LatticeField { lattice: Lattice::of_voxels([1; 3], Vec3::repeat(1.0)), values: vec![mean] };
        Self { mean, trends: vec![(vec![1.0], Group::Single { sigma })], modes: None }
    }

    fn parameter_count(&self) -> usize {
        self.trends.len() + self.modes.as_ref().map_or(0, |(_, modes)| modes.len())
    }

    /// The change of the field for a change of its parameters.
    fn expand(&self, parameters: &[f64]) -> Vec<f64> {
        let (coefficients, amplitudes) = parameters[..self.parameter_count()].split_at(self.trends.len());
        let mut values = self
            .modes
            .as_ref()
            .map_or_else(|| vec![0.0; self.mean.values.len()], |(_, modes)| modes.synthesise(amplitudes));
        self.trends
            .iter()
            .zip(coefficients)
            .for_each(|((shape, _), &coefficient)| add_scaled(&mut values, coefficient, shape));
        values
    }
}

/// The wall's level set, then the loads. Their values are laid end to end, as are their parameters.
pub struct Unknowns {
    fields: Vec<Field>,
    /// Where each field's values start, and where the last one's end.
    starts: Vec<usize>,
}

impl Unknowns {
    /// The wall's modes resolve a third of the vessel's `radius`, and no less than four voxels.
    ///
    /// A segmentation is often too narrow, too wide or displaced as a whole. With a `bias`, these motions have
    /// that standard deviation of their own, so that they do not pass for roughness.
    pub fn new(Wall { level_set: wall, radius, doubt }: Wall, bias: Option<f64>, loads: Vec<Field>) -> Self {
        let longest = wall.lattice.axes().map(|axis| wall.lattice.extent()[axis]).fold(0.0, f64::max);
        let mut modes = Modes::new(&wall.lattice, (2.0 * radius).max(0.1 * longest), (radius / 3.0).max(4.0), 1.0);
        modes.envelope = doubt;
        let shifts = wall.lattice.axes().map(|a| LatticeField::from_fn(wall.lattice, |x| wall.gradient(x)[a]).values);
        let motions = std::iter::once(vec![1.0; wall.values.len()]).chain(shifts);
        let trends =
            bias.map_or_else(Vec::new, |sigma| motions.map(|shape| (shape, Group::Single { sigma })).collect());
        Self::of([Field { mean: wall, trends, modes: Some((Kind::Wall, modes)) }].into_iter().chain(loads).collect())
    }

    /// The first field is the wall.
    pub fn of(fields: Vec<Field>) -> Self {
        let mut starts = vec![0];
        fields.iter().for_each(|field| starts.push(starts[starts.len() - 1] + field.mean.values.len()));
        Self { fields, starts }
    }

    pub fn prior(&self, scales: Scales) -> Prior {
        let mut groups = Vec::new();
        for field in &self.fields {
            groups.extend(field.trends.iter().map(|trend| trend.1));
            groups.extend(
                field
                    .modes
                    .iter()
                    .flat_map(|(kind, modes)| modes.shells.iter().map(|&shell| Group::Shell { kind: *kind, shell })),
            );
        }
        Prior { groups, scales }
    }

    pub fn parameter_count(&self) -> usize {
        self.fields.iter().map(Field::parameter_count).sum()
    }

    /// They come first.
    pub fn wall_parameter_count(&self) -> usize {
        self.fields[0].parameter_count()
    }

    pub fn value_count(&self) -> usize {
        self.starts[self.fields.len()]
    }

    pub fn wall_lattice(&self) -> &Lattice {
        &self.fields[0].mean.lattice
    }

    /// Where the values of a field start. These are counted from the one after the wall.
    pub fn start_of(&self, field: usize) -> usize {
        self.starts[1 + field]
    }

    /// Lists the values and weights that give `factor` times a field at `position`.
    pub fn add_weights(&self, field: usize, position: Vec3, factor: f64, weights: &mut Vec<(u32, f64)>) {
        let first = weights.len();
        self.fields[1 + field].mean.lattice.weights_at(position, weights);
        weights[first..]
            .iter_mut()
            .for_each(|entry| *entry = (entry.0 + self.start_of(field) as u32, factor * entry.1));
    }

    /// The change of all values for a change of the parameters.
    pub fn expand(&self, mut change: &[f64]) -> Vec<f64> {
        let mut values = Vec::with_capacity(self.value_count());
        for field in &self.fields {
            values.extend(field.expand(change));
            change = &change[field.parameter_count()..];
        }
        values
    }

    /// The transpose of [`Self::expand`].
    pub fn contract(&self, values: &[f64]) -> Vec<f64> {
        let mut parameters = Vec::new();
        for (field, bounds) in self.fields.iter().zip(self.starts.windows(2)) {
            let own = &values[bounds[0]..bounds[1]];
            parameters.extend(field.trends.iter().map(|(shape, _)| dot(shape, own)));
            parameters.extend(field.modes.iter().flat_map(|(_, modes)| modes.analyse(own)));
        }
        parameters
    }

    pub fn values(&self, parameters: &[f64]) -> Vec<f64> {
        let mut values = self.expand(parameters);
        self.fields
            .iter()
            .zip(&self.starts)
            .for_each(|(field, &start)| add_scaled(&mut values[start..], 1.0, &field.mean.values));
        values
    }

    /// Each field's lattice, and its part of all `values`.
    pub fn split<'a>(&'a self, values: &'a [f64]) -> impl Iterator<Item = (Lattice, &'a [f64])> {
        self.fields
            .iter()
            .zip(self.starts.windows(2))
            .map(|(field, ends)| (field.mean.lattice, &values[ends[0]..ends[1]]))
    }

    /// The wall's part of all `values`.
    pub fn wall(&self, values: &[f64]) -> LatticeField {
        LatticeField { lattice: *self.wall_lattice(), values: values[..self.starts[1]].to_vec() }
    }
}
