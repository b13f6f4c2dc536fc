//! `points.csv`: the flow at a scan's scattered points, beside what was measured there.

use super::Setting;
use crate::forward::Flow;
use crate::inverse::{Sensor, Uncertainty};
use crate::linear::Vec3;
use crate::scan::Points;

pub const FILE: &str = "points.csv";

/// In m/s; zero outside the fluid.
pub struct AtPoints<'a> {
    pub points: &'a Points,
    pub velocity: Vec<Vec3>,
    deviation: Option<Vec<Vec3>>,
    /// The points in the fluid.
    pub inside: Vec<u32>,
    /// Whether each point lies in the box that was fitted.
    pub in_box: Vec<bool>,
}

impl<'a> AtPoints<'a> {
    pub fn new<const D: usize, const B: usize>(
        setting: &Setting,
        flow: &Flow<D, B>,
        points: &'a Points,
        uncertainty: Option<&Uncertainty>,
    ) -> Self {
        let view = Sensor::new(flow.window, setting.grid, Some(points), D).view(&flow.domain, &*flow.wall);
        let spread = |sites: &[u32], values: Vec<f64>| {
            let mut all = vec![Vec3::zeros(); points.positions.len()];
            sites
                .iter()
                .zip(values.chunks(D))
                .for_each(|(&site, values)| all[site as usize] = setting.velocity(flow, values));
            all
        };
        let deviations = |own: &Uncertainty| {
            (0..D * own.points.len()).map(|index| own.deviation(|draw| draw.points[index])).collect()
        };
        Self {
            points,
            velocity: spread(&view.sites, view.image::<B>(&flow.state)),
            deviation: uncertainty.map(|own| spread(&own.points, deviations(own))),
            inside: view.sites,
            in_box: points
                .positions
                .iter()
                .map(|&x| flow.window.folded_position(setting.grid, x.into()).is_some())
                .collect(),
        }
    }

    /// The root mean square of residual over `noise` for each component, at the points in the fluid.
    pub fn misfit(&self, noise: [f64; 3]) -> Vec<f64> {
        let of = |c: usize| {
            let residuals = self
                .inside
                .iter()
                .map(|&point| self.points.velocity[point as usize][c] - self.velocity[point as usize][c]);
            let squares: Vec<f64> =
                residuals.filter(|residual| !residual.is_nan()).map(|residual| residual * residual).collect();
            (squares.iter().sum::<f64>() / squares.len().max(1) as f64).sqrt() / noise[c]
        };
        (0..self.points.dimension).map(of).collect()
    }

    pub fn file(&self) -> Vec<u8> {
        let mut columns = vec![(["x", "y", "z"], "", &self.points.positions)];
        let velocities =
            [("", Some(&self.velocity)), ("_std", self.deviation.as_ref()), ("_data", Some(&self.points.velocity))];
        columns.extend(velocities.into_iter().filter_map(|(suffix, values)| Some((["u", "v", "w"], suffix, values?))));
        let cells = || columns.iter().flat_map(|column| (0..self.points.dimension).map(move |c| (column, c)));
        let line = |cells: Vec<String>| cells.join(",") + "\n";
        let number = |value: f64| if value.is_nan() { String::new() } else { format!("{value:.8e}") };
        let rows =
            (0..self.velocity.len()).map(|row| line(cells().map(|(column, c)| number(column.2[row][c])).collect()));
        std::iter::once(line(cells().map(|(column, c)| format!("{}{}", column.0[c], column.1)).collect()))
            .chain(rows)
            .collect::<String>()
            .into_bytes()
    }
}
