//! The lines before a table's numbers: which column is which, and in what unit.

use crate::error::Fault;

/// The names of the positions and the velocities, each with those that other programs give it.
pub const COLUMNS: [&[&str]; 6] = [
    &["x", "points:0"],
    &["y", "points:1"],
    &["z", "points:2"],
    &["u", "vx", "velocity u", "velocity:0"],
    &["v", "vy", "velocity v", "velocity:1"],
    &["w", "vz", "velocity w", "velocity:2"],
];

/// Whether a flag is that of a good vector.
pub type Test = fn(f64) -> bool;

/// Columns that mark vectors, each with the test of a good one: Insight's, DaVis', PIVlab's and OpenPIV's.
const FLAGS: [(&str, Test); 5] = [
    ("chc", |flag| flag > 0.0),
    ("isvalid", |flag| flag > 0.0),
    ("vector type", |flag| flag == 1.0 || flag == 3.0),
    ("flags", |flag| flag == 0.0),
    ("mask", |flag| flag == 0.0),
];

#[derive(Default)]
pub struct Heading {
    /// Each column's name and unit, in lower case.
    pub columns: Vec<(String, String)>,
    /// Of the heading's own cells, if it is written like a row.
    pub separator: Option<Option<char>>,
    /// Whether it is written as OpenPIV writes it. In other tables a mask may as well mark the good vectors.
    is_openpiv: bool,
    /// The rows that it promises.
    pub rows: Option<usize>,
    /// In m and in s.
    pub pixel: Option<f64>,
    pub dt: Option<f64>,
}

pub fn cells(line: &str, separator: Option<char>) -> Vec<&str> {
    let cells: Vec<&str> =
        separator.map_or_else(|| line.split_whitespace().collect(), |separator| line.split(separator).collect());
    cells.into_iter().map(|cell| cell.trim().trim_matches('"').trim()).collect()
}

/// From `x [mm]`, `x (mm)` or `x mm`.
fn name_and_unit(cell: &str) -> (String, String) {
    let is_unit = |word: &str| {
        word.contains('/') || ["m", "cm", "mm", "um", "µm", "μm", "px", "pix", "pixel", "pixels"].contains(&word)
    };
    let (name, unit) = match cell.split_once(['[', '(']) {
        Some((name, unit)) => (name, unit.trim_end_matches([']', ')'])),
        None => cell.rsplit_once(' ').filter(|parts| is_unit(parts.1)).unwrap_or((cell, "")),
    };
    (name.trim().into(), unit.trim().into())
}

fn quoted(text: &str) -> impl Iterator<Item = &str> {
    text.split('"').skip(1).step_by(2)
}

/// The number after `key=`, in quotes or not.
fn setting(text: &str, key: &str) -> Option<f64> {
    let starts = text.match_indices(key).filter(|(at, _)| text[..*at].ends_with([' ', ',', '\n']));
    starts.into_iter().find_map(|(at, _)| {
        let value = text[at + key.len()..].trim_start().strip_prefix('=')?.trim_start().trim_start_matches('"');
        value
            .split(['"', ',', ' ', '\n'])
            .next()?
            .parse()
            .ok()
            .filter(|&number: &f64| number.is_normal() && number > 0.0)
    })
}

impl Heading {
    /// A line of names, if it has those of x and y.
    pub fn of_names(line: &str) -> Option<Self> {
        let (commented, line) =
            (line.trim_start_matches('"').starts_with('#'), line.trim_start_matches(['"', '#', '%']).to_lowercase());
        let separator = [';', '\t', ','].into_iter().find(|&mark| line.contains(mark));
        let joined = line.replace(" [", "[").replace(" (", "(");
        let columns = cells(&joined, separator).into_iter().map(name_and_unit).collect();
        Some(Self { columns, separator: Some(separator), is_openpiv: commented, ..Self::default() })
            .filter(|own| own.place(0).and(own.place(1)).is_some())
    }

    /// Tecplot's, as Insight and DaVis write it. `text` is all before the numbers.
    pub fn of_tecplot(text: &str) -> Option<Self> {
        let text = text.to_lowercase();
        let names = text.rsplit_once("variables")?.1.trim_start().strip_prefix('=')?;
        let end = ["datasetauxdata", "zone"].iter().filter_map(|word| names.find(word)).min().unwrap_or(names.len());
        let [i, j, k] = ["i", "j", "k"].map(|key| setting(&names[end..], key));
        Some(Self {
            columns: quoted(&names[..end]).map(name_and_unit).collect(),
            separator: None,
            is_openpiv: false,
            rows: i.zip(j).map(|(i, j)| (i * j * k.unwrap_or(1.0)) as usize),
            pixel: setting(&text, "micrometersperpixelx").map(|size| size * 1e-6),
            dt: setting(&text, "microsecondsperdeltat").map(|time| time * 1e-6),
        })
    }

    /// `#DaVis 8.1.6 2D-vector 32 64 64 "position" "mm" "position" "mm" "velocity" "m/s"`.
    pub fn of_davis(line: &str) -> Option<Self> {
        let line = line.to_lowercase();
        let words: Vec<&str> = line.split_whitespace().collect();
        let ["#davis", _, "2d-vector", _, i, j, ..] = words[..] else { return None };
        let [_, x, _, y, _, velocity] = quoted(&line).collect::<Vec<_>>()[..] else { return None };
        let columns =
            [("x", x), ("y", y), ("u", velocity), ("v", velocity)].map(|(name, unit)| (name.into(), unit.into()));
        let rows = i.parse::<usize>().ok()?.checked_mul(j.parse().ok()?);
        Some(Self { columns: columns.into(), rows, ..Self::default() })
    }

    /// OpenPIV's older files have none. Their fifth column is no mask, and a sixth is one.
    pub fn assumed(count: usize) -> Option<Self> {
        let columns = ["x", "y", "u", "v", "", "mask"].get(..count).filter(|_| count >= 4)?;
        Some(Self {
            columns: columns.iter().map(|&name| (name.into(), String::new())).collect(),
            is_openpiv: true,
            ..Self::default()
        })
    }

    /// Of one of [`COLUMNS`].
    pub fn place(&self, quantity: usize) -> Option<usize> {
        COLUMNS[quantity].iter().find_map(|name| self.columns.iter().position(|column| column.0 == *name))
    }

    pub fn check(&self) -> Result<(), Fault> {
        let mut used = (0..COLUMNS.len()).filter_map(|quantity| Some(&self.columns[self.place(quantity)?].0));
        let twice = used.find(|&name| self.columns.iter().filter(|column| column.0 == *name).count() > 1);
        twice.map_or(Ok(()), |name| Err(Fault::new(format!("two columns are headed {name}"), "rename or remove one")))
    }

    /// Each column of flags, with its test.
    pub fn flags(&self) -> Vec<(usize, Test)> {
        let known = |(place, column): (usize, &(String, String))| {
            Some((place, FLAGS[..if self.is_openpiv { 5 } else { 3 }].iter().find(|flag| flag.0 == column.0)?.1))
        };
        self.columns.iter().enumerate().filter_map(known).collect()
    }

    /// What the user should know of how it is read. `assumed` says that the table has none.
    pub fn notes(&self, assumed: bool) -> Vec<String> {
        let unused =
            self.columns.iter().filter(|column| !self.is_openpiv && FLAGS[3..].iter().any(|flag| flag.0 == column.0));
        let unused = unused.map(|column| {
            format!("the column {:?} is not used; head it \"isValid\" if 1 marks the good vectors", column.0)
        });
        unused
            .chain(assumed.then(|| "the table has no heading, and its first columns are read as x, y, u and v".into()))
            .collect()
    }

    /// The one unit of some of [`COLUMNS`], if any of them states it.
    pub fn unit(&self, quantities: impl Iterator<Item = usize>) -> Result<Option<String>, Fault> {
        let stated = quantities.filter_map(|quantity| Some(&self.columns[self.place(quantity)?]));
        let units: Vec<_> = stated.filter(|column| !column.1.is_empty()).collect();
        match units.iter().find(|column| column.1 != units[0].1) {
            Some(other) => Err(Fault::new(
                format!("{} is in {:.20}, and {} in {:.20}", units[0].0, units[0].1, other.0, other.1),
                "give them one unit",
            )),
            None => Ok(units.first().map(|column| column.1.clone())),
        }
    }
}
