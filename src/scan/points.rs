//! Velocities at scattered points, with some components missing, as PIV gives them.

use super::Grid;
use crate::error::Fault;
use crate::linear::Vec3;
use crate::linear::vector::{quantile, robust_deviation};
use crate::text::to_utf8;
use nalgebra::{Matrix4, Vector4};
use rstar::{RTree, primitives::GeomWithData};

const COLUMNS: [&str; 6] = ["x", "y", "z", "u", "v", "w"];
/// The neighbours from which a sample is predicted, to tell its noise.
const NEIGHBOURS: usize = 6;

/// Along the world's axes.
#[derive(Clone, Debug)]
pub struct Points {
    /// In the scan's length unit.
    pub positions: Vec<Vec3>,
    /// In m/s; NaN where a component was not measured.
    pub velocity: Vec<Vec3>,
    pub dimension: usize,
}

type Tree = RTree<GeomWithData<[f64; 3], usize>>;

fn cells(line: &str, separator: Option<char>) -> Vec<&str> {
    let cells: Vec<&str> =
        separator.map_or_else(|| line.split_whitespace().collect(), |separator| line.split(separator).collect());
    cells.into_iter().map(|cell| cell.trim().trim_matches('"').trim()).collect()
}

/// A row that starts with a spreadsheet's error value is none.
fn is_comment(line: &str) -> bool {
    let errors = ["N/A", "DIV/0!", "VALUE!", "REF!", "NUM!", "NAME?", "NULL!"];
    line.trim_start().strip_prefix('#').is_some_and(|rest| !errors.iter().any(|error| rest.starts_with(error)))
}

impl Points {
    /// A table with a heading for each column. `unit` is that of its velocities, in m/s.
    pub fn read(bytes: &[u8], dimension: usize, unit: f64) -> Result<Self, Fault> {
        let text = String::from_utf8_lossy(&to_utf8(bytes)).replace("\r\n", "\n").replace('\r', "\n").replace('−', "-");
        let is_blank = |line: &str| line.chars().all(|letter| letter.is_whitespace() || ",;\"".contains(letter));
        let mut lines = (1..).zip(text.lines()).filter(|(_, line)| !is_blank(line));
        let wanted = if dimension == 2 { "x, y, u and v" } else { "x, y, z, u, v and w" };
        let heading = |(_, line): (usize, &str)| {
            let (line, separator) = (
                line.trim_start_matches('#').to_lowercase(),
                [';', '\t', ','].into_iter().find(|&mark| line.contains(mark)),
            );
            let names: Vec<String> = cells(&line, separator).into_iter().map(String::from).collect();
            COLUMNS[..dimension]
                .iter()
                .all(|name| names.iter().any(|known| known == name))
                .then_some((names, separator))
        };
        let (names, separator) = lines
            .find_map(heading)
            .ok_or_else(|| Fault::new("no line names the columns", format!("head them {wanted}, without units")))?;
        let columns = COLUMNS.map(|name| names.iter().position(|known| known == name));
        if let Some(name) = COLUMNS.iter().find(|name| names.iter().filter(|known| known == name).count() > 1) {
            return Err(Fault::new(format!("two columns are headed {name}"), "rename or remove one"));
        }
        let mut points = Self { positions: Vec::new(), velocity: Vec::new(), dimension };
        for (number, line) in lines.filter(|(_, line)| !is_comment(line)) {
            let mut cells = cells(line, separator);
            while cells.len() > names.len() && cells.last() == Some(&"") {
                cells.pop();
            }
            if cells.len() != names.len() {
                let problem = format!("line {number} has {} values, and the heading {}", cells.len(), names.len());
                return Err(Fault::new(
                    problem,
                    "give each column a value, or leave its cell empty; use a point for decimals",
                ));
            }
            let mut values = [0.0; 6];
            for index in (0..6).filter(|index| index % 3 < dimension) {
                let cell = columns[index].map_or("", |column| cells[column]);
                values[index] = match cell.parse::<f64>() {
                    Ok(value) if value.is_finite() => value,
                    _ if index >= 3 && ["", "nan", "na", "n/a"].contains(&cell.to_lowercase().as_str()) => f64::NAN,
                    _ => {
                        let problem = format!("line {number} has {cell:.20?} for {}", COLUMNS[index]);
                        return Err(Fault::new(
                            problem,
                            "give a number with a point for decimals; a velocity may be empty or NaN",
                        ));
                    }
                };
            }
            points.positions.push(Vec3::from_column_slice(&values[..3]));
            points.velocity.push(Vec3::from_column_slice(&values[3..]) * unit);
        }
        if (0..dimension).all(|c| points.measured(c).count() <= 2 * NEIGHBOURS) {
            return Err(Fault::new(
                "it holds too few velocities",
                format!("give over {} rows, headed {wanted}", 2 * NEIGHBOURS),
            ));
        }
        Ok(points)
    }

    fn measured(&self, component: usize) -> impl Iterator<Item = usize> {
        (0..self.positions.len()).filter(move |&point| !self.velocity[point][component].is_nan())
    }

    fn tree(&self, points: impl Iterator<Item = usize>) -> Tree {
        RTree::bulk_load(points.map(|point| GeomWithData::new(self.positions[point].into(), point)).collect())
    }

    /// The usual distance from a point to the next; `None` if all are at one place.
    pub fn spacing(&self) -> Option<f64> {
        let tree = self.tree(0..self.positions.len());
        let next = |x: &Vec3| {
            tree.nearest_neighbor_iter((*x).into())
                .take(20)
                .map(|other| (x - Vec3::from(*other.geom())).norm())
                .find(|&gap| gap > 0.0)
        };
        quantile(self.positions.iter().filter_map(next).collect(), 0.5)
    }

    /// Voxels of about this size, from the first point to the last along each axis.
    pub fn grid(&self, voxel: f64) -> Grid {
        let [low, high] =
            self.positions.iter().fold([self.positions[0]; 2], |[low, high], x| [low.inf(x), high.sup(x)]);
        let steps = (high - low).map(|extent| (extent / voxel).round().min(1e6));
        let spacing = [0, 1, 2].map(|a| if steps[a] > 0.0 { (high[a] - low[a]) / steps[a] } else { voxel });
        Grid {
            dims: steps.map(|steps| steps as usize + 1).into(),
            spacing,
            origin: low.into(),
            direction: Grid::UPRIGHT,
        }
    }

    /// At each voxel, the nearest measurement of each component, or zero. NaN if none is within `reach`.
    pub fn image(&self, grid: &Grid, reach: f64) -> Vec<[f64; 3]> {
        let trees: Vec<Tree> = (0..self.dimension).map(|c| self.tree(self.measured(c))).collect();
        let voxel = |index: usize| {
            let steps =
                [index % grid.dims[0], index / grid.dims[0] % grid.dims[1], index / (grid.dims[0] * grid.dims[1])];
            let x = Vec3::from_fn(|a, _| {
                if a < self.dimension { grid.origin[a] + steps[a] as f64 * grid.spacing[a] } else { 0.0 }
            });
            let nearest = |c: usize| {
                let point = trees.get(c)?.nearest_neighbor(x.into())?.data;
                ((self.positions[point] - x).norm() <= reach).then(|| self.velocity[point][c])
            };
            let values = [0, 1, 2].map(nearest);
            let missing = if values.iter().all(Option::is_none) { f64::NAN } else { 0.0 };
            [0, 1, 2].map(|c| values[c].unwrap_or(if c < self.dimension { missing } else { 0.0 }))
        };
        (0..grid.len()).map(voxel).collect()
    }

    /// Of each component, from how far each sample lies from the plane through its neighbours. Exact zeros are
    /// a mask's, and are left out.
    pub fn noise(&self) -> [f64; 3] {
        let peak = self.velocity.iter().flatten().fold(0.0, |peak: f64, value| peak.max(value.abs()));
        [0, 1, 2].map(|c| {
            let moving = || self.measured(c).filter(|&point| self.velocity[point][c] != 0.0);
            let tree = self.tree(moving());
            let surprise = |point: usize| {
                let near: Vec<usize> = tree
                    .nearest_neighbor_iter(self.positions[point].into())
                    .map(|other| other.data)
                    .filter(|&other| other != point)
                    .take(NEIGHBOURS)
                    .collect();
                let size = (self.positions[*near.last()?] - self.positions[point]).norm().max(f64::MIN_POSITIVE);
                let row = |other: usize| ((self.positions[other] - self.positions[point]) / size).insert_row(0, 1.0);
                // The ridge serves points that lie on a line.
                let normal = near
                    .iter()
                    .fold(Matrix4::identity() * 1e-6, |sum, &other| sum + row(other) * row(other).transpose());
                let solution: Vector4<f64> = normal.try_inverse()?.column(0).into();
                let predicted: f64 =
                    near.iter().map(|&other| solution.dot(&row(other)) * self.velocity[other][c]).sum();
                Some((self.velocity[point][c] - predicted) / (1.0 + solution[0]).sqrt())
            };
            robust_deviation(&moving().filter_map(surprise).collect::<Vec<_>>()).max(super::noise::FLOOR * peak)
        })
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::fem::fixtures::random_vector;

    fn table(separator: &str) -> String {
        let rows: String = (0..20).map(|i| format!("{i}.5{separator}2{separator}NaN{separator}-{i}\n")).collect();
        format!("x{separator}y{separator}v{separator}u\n{rows}")
    }

    #[test]
    fn the_usual_ways_of_saving_a_table_agree() {
        let plain = table(",");
        for text in [
            table(";"),
            table("\t"),
            table("  "),
            format!("\u{feff}A title\n\n# {}", plain.to_uppercase().replace('\n', "\r\n")),
            plain.replace("NaN", ""),
            plain.replace("x,y", "\"x\", \"y\""),
        ] {
            let points = Points::read(text.as_bytes(), 2, 0.5).unwrap();
            assert_eq!(
                (points.positions.len(), points.positions[3], points.velocity[3].x),
                (20, Vec3::new(3.5, 2.0, 0.0), -1.5),
                "{text}"
            );
            assert!(points.velocity[3].y.is_nan());
        }
    }

    #[test]
    fn nothing_is_guessed() {
        for (text, expected) in [
            (table(";").replace('.', ","), "line 2 has \"0,5\" for x"),
            (table(",").replace('.', ","), "line 2 has 5 values"),
            (table(",").replace("x,", "x [mm],"), "no line names"),
            (table(",").replace("v,", "u,"), "two columns"),
            (table(",").replace("3.5,", ","), "line 5 has \"\" for x"),
            (table(",").replace("-7", "inf"), "line 9"),
            (table(",").replace("\n3.5,", "\n#N/A,"), "line 5 has \"#N/A\" for x"),
            (table(",").replace("\n3.5,", "\n#DIV/0!,"), "line 5"),
            (table(",").replace(",u", ",speed"), "too few"),
        ] {
            let problem = Points::read(text.as_bytes(), 2, 1.0).unwrap_err().problem;
            assert!(problem.contains(expected), "{problem}");
        }
    }

    #[test]
    fn noise_is_told_from_a_slope_in_a_cloud_and_on_lines() {
        let draws = random_vector(6000, 1);
        for on_lines in [false, true] {
            let positions: Vec<Vec3> =
                draws.chunks(3).map(|d| Vec3::new(if on_lines { d[0].round() } else { d[0] }, d[1], 0.0)).collect();
            let velocity = positions
                .iter()
                .zip(draws.chunks(3))
                .map(|(x, d)| Vec3::new(x.x + 3.0 * x.y + 0.05 * d[2], f64::NAN, 0.0))
                .collect();
            approx::assert_relative_eq!(
                Points { positions, velocity, dimension: 2 }.noise()[0],
                0.05,
                max_relative = 0.1
            );
        }
    }
}
