//! What measures the flow: voxels or scattered points, on one side of an axis or on both.

use super::Observation;
use crate::fem::Domain;
use crate::forward::Window;
use crate::geometry::{Lattice, LevelSet};
use crate::linear::vector::{add_scaled, dot};
use crate::linear::{Sparse, Vec3};
use crate::scan::{Grid, Points};
use std::array::from_fn;
use std::sync::Arc;

/// The step of the central difference by the axis's position, in voxels. A voxel's mean is smooth in it.
const AXIS_STEP: f64 = 1e-5;

#[derive(Clone)]
pub struct Sensor {
    pub window: Window,
    /// In the window's image. Without them, its voxels measure.
    pub points: Option<Arc<[Vec3]>>,
    /// Of the velocity.
    pub components: usize,
}

/// What a sensor sees of one side of the axis, or of all if there is none.
struct Side {
    observation: Observation,
    /// The place in the view of each of its rows.
    rows: Vec<usize>,
    /// The sign of the velocity's second component.
    sign: f64,
}

/// A sensor on a mesh.
pub struct View {
    /// The voxels or points that see some fluid, ascending.
    pub sites: Vec<u32>,
    sensor: Sensor,
    sides: Vec<Side>,
}

impl Sensor {
    /// `points` lie in the world of `grid`, along whose axes they are.
    pub fn new(window: Window, grid: &Grid, points: Option<&Points>, components: usize) -> Self {
        let in_image = |world: &Vec3| window.to_local(grid, (*world).into()) + window.axis.unwrap_or(0.0) * Vec3::y();
        Self { window, points: points.map(|points| points.positions.iter().map(in_image).collect()), components }
    }

    fn observe<const D: usize>(&self, domain: &Domain<D>, wall: &dyn LevelSet, sign: f64) -> Observation {
        let Some(points) = &self.points else {
            return self.of_voxels(sign, &|lattice| Observation::new(domain, lattice));
        };
        let folded = points.iter().map(|x| Vec3::new(x.x, sign * (x.y - self.window.axis.unwrap_or(0.0)), x.z));
        // A point on the axis belongs to one side.
        Observation::at_points(domain, wall, folded.zip(0..).filter(|(x, _)| sign > 0.0 || x.y > 0.0).collect())
    }

    /// Each side's [`Observation::sharp`] of the voxels.
    pub fn sharp<const D: usize>(&self, domain: &Domain<D>) -> impl Iterator<Item = Observation> {
        self.window.sides().iter().map(|&sign| self.of_voxels(sign, &|lattice| Observation::sharp(domain, lattice)))
    }

    /// Lays the image's voxels over the solver's box, mirrored for the lower side of an axis.
    fn of_voxels(&self, sign: f64, observe: &dyn Fn(&Lattice) -> Observation) -> Observation {
        let (mut lattice, axis, mirrored) = (self.window.image, self.window.axis.unwrap_or(0.0), sign < 0.0);
        lattice.origin.y =
            if mirrored { axis - lattice.position(lattice.len() - 1).y } else { lattice.origin.y - axis };
        let mut observation = observe(&lattice);
        for site in observation.sites.iter_mut().filter(|_| mirrored) {
            let [i, j, k] = lattice.coordinates(*site as usize);
            *site = lattice.index([i, lattice.dims[1] - 1 - j, k]) as u32;
        }
        observation
    }

    pub fn view<const D: usize>(&self, domain: &Domain<D>, wall: &dyn LevelSet) -> View {
        let seen: Vec<_> = self.window.sides().iter().map(|&sign| (self.observe(domain, wall, sign), sign)).collect();
        let mut sites: Vec<u32> = seen.iter().flat_map(|(observation, _)| &observation.sites).copied().collect();
        sites.sort_unstable();
        sites.dedup();
        let side = |(observation, sign): (Observation, f64)| {
            let rows = observation.sites.iter().map(|site| sites.partition_point(|other| other < site)).collect();
            Side { observation, rows, sign }
        };
        View { sides: seen.into_iter().map(side).collect(), sites, sensor: self.clone() }
    }
}

impl View {
    /// Adds up the velocity in each side's rows of `B` values.
    fn fold<const B: usize>(&self, of_side: impl Iterator<Item = Vec<f64>>) -> Vec<f64> {
        let components = self.sensor.components;
        let mut image = vec![0.0; components * self.sites.len()];
        for (side, values) in self.sides.iter().zip(of_side) {
            for (row, values) in side.rows.iter().zip(values.chunks(B)) {
                (0..components)
                    .for_each(|c| image[components * row + c] += if c == 1 { side.sign } else { 1.0 } * values[c]);
            }
        }
        image
    }

    /// The transpose of [`Self::fold`], for one side.
    fn unfold<const B: usize>(&self, side: &Side, image: &[f64]) -> Vec<f64> {
        let components = self.sensor.components;
        let value = |row: usize, c: usize| if c < components { image[components * row + c] } else { 0.0 };
        side.rows
            .iter()
            .flat_map(|&row| from_fn::<_, B, _>(|c| value(row, c) * if c == 1 { side.sign } else { 1.0 }))
            .collect()
    }

    /// The velocity's components at each site.
    pub fn image<const B: usize>(&self, state: &[f64]) -> Vec<f64> {
        self.fold::<B>(self.sides.iter().map(|side| side.observation.matrix.apply::<B>(state)))
    }

    fn by_axis<const D: usize, const B: usize>(
        &self,
        domain: &Domain<D>,
        wall: &dyn LevelSet,
        state: &[f64],
    ) -> Vec<f64> {
        let (components, mut slopes) = (self.sensor.components, Vec::new());
        for step in [AXIS_STEP, -AXIS_STEP].into_iter().filter(|_| self.sensor.window.axis.is_some()) {
            slopes.resize(components * self.sites.len(), 0.0);
            let moved =
                Sensor { window: self.sensor.window.with_axis_moved(step), ..self.sensor.clone() }.view(domain, wall);
            for (site, values) in moved.sites.iter().zip(moved.image::<B>(state).chunks(components)) {
                if let Ok(row) = self.sites.binary_search(site) {
                    add_scaled(&mut slopes[components * row..][..components], 0.5 / step, values);
                }
            }
        }
        slopes
    }

    pub fn linearise<const D: usize, const B: usize>(
        &self,
        domain: &Domain<D>,
        wall: &dyn LevelSet,
        state: &[f64],
        wall_moves: bool,
    ) -> LinearView<'_, B> {
        let by_wall = self
            .sides
            .iter()
            .filter(|_| wall_moves)
            .map(|side| side.observation.shape_derivative(domain, state))
            .collect();
        LinearView { view: self, by_wall, by_axis: self.by_axis::<D, B>(domain, wall, state) }
    }
}

/// A change of the state, of the level set at the vertices, and of the axis's position.
pub struct Change {
    pub state: Vec<f64>,
    pub wall: Vec<f64>,
    pub axis: f64,
}

/// The derivative of a view's image.
pub struct LinearView<'a, const B: usize> {
    view: &'a View,
    /// Empty if the wall is fixed.
    by_wall: Vec<Sparse<[f64; B]>>,
    /// Empty if there is no axis.
    by_axis: Vec<f64>,
}

impl<const B: usize> LinearView<'_, B> {
    pub fn forward(&self, change: &Change) -> Vec<f64> {
        let mut image = self.view.image::<B>(&change.state);
        add_scaled(
            &mut image,
            1.0,
            &self.view.fold::<B>(self.by_wall.iter().map(|matrix| matrix.spread(&change.wall))),
        );
        add_scaled(&mut image, change.axis, &self.by_axis);
        image
    }

    /// Adds the transpose's product with `image` to `sum`.
    pub fn add_adjoint(&self, image: &[f64], sum: &mut Change) {
        for (number, side) in self.view.sides.iter().enumerate() {
            let own = self.view.unfold::<B>(side, image);
            add_scaled(&mut sum.state, 1.0, &side.observation.matrix.apply_transposed::<B>(&own));
            self.by_wall
                .get(number)
                .into_iter()
                .for_each(|by_wall| add_scaled(&mut sum.wall, 1.0, &by_wall.collect(&own)));
        }
        sum.axis += dot(&self.by_axis, &image[..self.by_axis.len()]);
    }
}
