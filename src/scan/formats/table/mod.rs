//! Tables of vectors: CSV, and the text of OpenPIV, DaVis, Insight and PIVlab.

mod gridding;
mod heading;
#[cfg(test)]
mod tests;

use super::scalar::damaged;
use crate::error::Fault;
use crate::linear::Vec3;
use crate::scan::units::LengthUnit;
use crate::scan::{Header, VectorAxes};
use crate::text::to_utf8;
use heading::{COLUMNS, Heading, Test, cells};

/// In the file's own units.
#[derive(Debug)]
pub struct Table {
    pub positions: Vec<Vec3>,
    /// NaN where a component was not measured, or the vector is masked. Beyond `components` it is zero.
    pub velocity: Vec<Vec3>,
    pub components: usize,
    pub header: Header,
}

type Line<'a> = (usize, &'a str);

/// A row that starts with a spreadsheet's error value is none.
fn is_comment(line: &str) -> bool {
    let errors = ["N/A", "DIV/0!", "VALUE!", "REF!", "NUM!", "NAME?", "NULL!"];
    line.trim_start().strip_prefix('#').is_some_and(|rest| !errors.iter().any(|error| rest.starts_with(error)))
}

/// Of a row of numbers. A comma between digits is a decimal one if spaces part the columns.
fn separator_of(row: &str) -> Option<char> {
    let spaced = row.split_whitespace().count() >= 4 && !row.contains(", ") && !row.contains(" ,");
    [';', '\t']
        .into_iter()
        .find(|&mark| row.contains(mark) && !(mark == '\t' && row.contains(",\t")))
        .or((!spaced).then_some(','))
}

fn is_numbers(line: &str) -> bool {
    let words = line.split([' ', '\t', ',', ';']).filter(|word| !word.is_empty());
    words.into_iter().all(|word| word.parse::<f64>().is_ok())
}

/// The heading, and how many of `lines` it takes.
fn find_heading(lines: &[Line], dimension: Option<usize>) -> Option<(Heading, usize)> {
    let before = lines.iter().take_while(|line| !is_numbers(line.1)).count();
    let text = lines[..before].iter().map(|line| line.1).collect::<Vec<_>>().join("\n");
    let special = Heading::of_tecplot(&text).or_else(|| Heading::of_davis(lines.first()?.1).filter(|_| before == 1));
    let named = || (1..).zip(lines).find_map(|(count, line)| Some((Heading::of_names(line.1)?, count)));
    let assumed = || {
        let first = lines.first().filter(|_| before == 0 && dimension != Some(3))?.1;
        // Six columns could as well be those of a volume.
        let is_mask = |line: &Line| {
            cells(line.1, separator_of(first)).get(5).is_none_or(|cell| matches!(cell.parse(), Ok(0.0 | 1.0)))
        };
        Some((Heading::assumed(cells(first, separator_of(first)).len()).filter(|_| lines.iter().all(is_mask))?, 0))
    };
    special
        .filter(|own| own.place(0).and(own.place(1)).is_some())
        .map(|own| (own, before))
        .or_else(named)
        .or_else(assumed)
}

/// How the rows are read.
struct Rows {
    separator: Option<char>,
    decimal_comma: bool,
    width: usize,
    places: [Option<usize>; 6],
    flags: Vec<(usize, Test)>,
}

impl Rows {
    fn number(&self, cell: &str) -> Option<f64> {
        if self.decimal_comma { cell.replace(',', ".").parse().ok() } else { cell.parse().ok() }
    }

    /// The position and the velocity, and whether the flags accept it.
    fn read(&self, (number, line): Line) -> Result<([f64; 6], bool), Fault> {
        let mut cells = cells(line, self.separator);
        while cells.len() > self.width && cells.last() == Some(&"") {
            cells.pop();
        }
        if cells.len() != self.width {
            let problem = format!("line {number} has {} values, and the heading {}", cells.len(), self.width);
            return Err(Fault::new(
                problem,
                "give each column a value, or leave its cell empty; use a point for decimals",
            ));
        }
        let refuse = |cell: &str, name: &str| {
            let problem = format!("line {number} has {:?} for {name}", format!("{cell:.20}"));
            Fault::new(problem, "give a number, with one decimal mark throughout; a velocity may be empty or NaN")
        };
        let mut values = [0.0, 0.0, 0.0, f64::NAN, f64::NAN, f64::NAN];
        for (index, cell) in self.places.iter().enumerate().filter_map(|(index, place)| Some((index, cells[(*place)?])))
        {
            values[index] = match self.number(cell) {
                Some(value) if value.is_finite() => value,
                _ if index >= 3 && ["", "nan", "-nan", "na", "n/a"].contains(&cell.to_lowercase().as_str()) => f64::NAN,
                _ => return Err(refuse(cell, COLUMNS[index][0])),
            };
        }
        let accepts = |good: bool, &(place, test): &(usize, Test)| {
            let word = ["false", "true"].iter().position(|word| cells[place].eq_ignore_ascii_case(word));
            let flag = word.map(|flag| flag as f64).or_else(|| self.number(cells[place]));
            Ok(good & test(flag.ok_or_else(|| refuse(cells[place], "a flag"))?))
        };
        Ok((values, self.flags.iter().try_fold(true, accepts)?))
    }
}

impl Table {
    /// `dimension` is that of the points and vectors wanted; with none, it is what the table has.
    pub fn read(bytes: &[u8], dimension: Option<usize>) -> Result<Self, Fault> {
        let text = String::from_utf8_lossy(&to_utf8(bytes)).replace("\r\n", "\n").replace('\r', "\n").replace('−', "-");
        let is_blank = |line: &str| line.chars().all(|letter| letter.is_whitespace() || ",;\"\u{1a}".contains(letter));
        let lines: Vec<Line> = (1..).zip(text.lines()).filter(|(_, line)| !is_blank(line)).collect();
        let wanted = if dimension == Some(3) { "x, y, z, u, v and w" } else { "x, y, u and v" };
        let (heading, taken) = find_heading(&lines, dimension)
            .filter(|(heading, _)| dimension != Some(3) || heading.place(2).is_some())
            .ok_or_else(|| Fault::new("no line names the columns", format!("head them {wanted}")))?;
        heading.check()?;
        let body: Vec<Line> = lines[taken..].iter().copied().filter(|line| !is_comment(line.1)).collect();
        let first = body.first().ok_or_else(|| damaged("it has no rows"))?.1;
        if let Some(rows) = heading.rows.filter(|&rows| rows != body.len()) {
            return Err(damaged(format!("its heading promises {rows} rows, but {} follow", body.len())));
        }
        let components = dimension.unwrap_or(2 + usize::from(heading.place(5).is_some()));
        let used = |quantity: &usize| quantity % 3 < dimension.unwrap_or(3);
        let separator = heading
            .separator
            .filter(|own| own.is_none_or(|mark| first.contains(mark)))
            .unwrap_or_else(|| separator_of(first));
        let rows = Rows {
            separator,
            // Beside a decimal point, a comma could be marking thousands.
            decimal_comma: separator != Some(',') && !body.iter().any(|line| line.1.contains('.')),
            width: heading.columns.len(),
            places: std::array::from_fn(|quantity| heading.place(quantity).filter(|_| used(&quantity))),
            flags: heading.flags(),
        };
        let header = Header {
            length_unit: heading.unit((0..3).filter(used))?.as_deref().map(LengthUnit::parse_or_pixel).transpose()?,
            velocity_unit: heading.unit((3..6).filter(used))?,
            vector_axes: VectorAxes::World,
            pixel: heading.pixel,
            dt: heading.dt,
            notes: heading.notes(taken == 0),
            ..Header::default()
        };
        let (mut table, mut masked) = (Self { positions: Vec::new(), velocity: Vec::new(), components, header }, 0);
        for line in body {
            let (values, accepted) = rows.read(line)?;
            // No measurement is exactly zero in every component.
            let good = accepted && values[3..3 + components].iter().any(|&value| value != 0.0);
            masked += usize::from(!good);
            table.positions.push(Vec3::from_column_slice(&values[..3]));
            table.velocity.push(Vec3::from_fn(|c, _| {
                if c >= components {
                    0.0
                } else if good {
                    values[3 + c]
                } else {
                    f64::NAN
                }
            }));
        }
        let count = table.positions.len();
        table.header.notes.extend(
            (masked > 0).then(|| {
                format!("{masked} of the {count} vectors are flagged or exactly zero, and are taken as missing")
            }),
        );
        Ok(table)
    }
}
