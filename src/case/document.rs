//! The case file as a tree of values that remember where they were written.
//!
//! Values are looked up by dotted key rather than deserialised, so that every error can name its
//! key and line, even one found only after an image has been read.

use std::collections::HashMap;
use std::fmt::Display;
use std::path::{Path, PathBuf};

use toml::de::{DeTable, DeValue};
use toml::{Table, Value};

use super::keys::{self, Schema};
use super::overrides;
use crate::error::{Error, Fault, Result};
use crate::text;

/// A parsed case file with its overrides applied and no unknown key.
pub struct Document {
    path: PathBuf,
    root: Value,
    lines: HashMap<String, usize>,
    overridden: Vec<String>,
}

impl Document {
    fn parse(path: &Path) -> Result<Self> {
        let source = read_text(path)?.replace("\r\n", "\n").replace('\r', "\n");
        let syntax = |error| syntax_error(path, &source, &error);
        let mut document = Self {
            path: path.to_path_buf(),
            root: Value::Table(source.parse::<Table>().map_err(syntax)?),
            lines: HashMap::new(),
            overridden: Vec::new(),
        };
        let spanned = DeValue::Table(DeTable::parse(&source).map_err(syntax)?.into_inner());
        document.record_lines(&source, "", &spanned);
        Ok(document)
    }

    /// Whether a file has a section, which tells what kind it is.
    pub fn has_section(path: &Path, section: &str) -> Result<bool> {
        Ok(Self::parse(path)?.has(section))
    }

    pub fn read(path: &Path, assignments: &[String], schema: &Schema) -> Result<Self> {
        Self::parse(path)?.with(assignments, schema)
    }

    /// With no file. Its paths start from the working directory.
    pub fn of_settings(assignments: &[String], schema: &Schema) -> Result<Self> {
        let empty = Self {
            path: "settings".into(),
            root: Value::Table(Table::new()),
            lines: HashMap::new(),
            overridden: Vec::new(),
        };
        Ok(Self { overridden: Vec::new(), ..empty.with(assignments, schema)? })
    }

    pub fn path(&self) -> &Path {
        &self.path
    }

    fn with(self, assignments: &[String], schema: &Schema) -> Result<Self> {
        let mut document = self;
        for assignment in assignments {
            let key = overrides::apply(&mut document.root, assignment, &schema.lists)
                .map_err(|fault| fault.at(&document.path, &format!("--set {assignment}")))?;
            document.overridden.push(key);
        }
        schema.check(&document.root).map_err(|(key, fault)| document.locate(&key, fault))?;
        Ok(document)
    }

    /// The value at a dotted key, in which a number picks an entry of a list.
    pub fn get(&self, key: &str) -> Option<&Value> {
        key.split('.').try_fold(&self.root, |value, part| match value {
            Value::Array(entries) => entries.get(part.parse::<usize>().ok()?),
            _ => value.get(part),
        })
    }

    pub fn has(&self, key: &str) -> bool {
        self.get(key).is_some()
    }

    /// The number of entries, if the key holds a list.
    pub fn list_length(&self, key: &str) -> Option<usize> {
        self.get(key)?.as_array().map(Vec::len)
    }

    /// The key of each entry of a list; none if the key holds no list.
    pub fn entries(&self, key: &str) -> impl Iterator<Item = String> + use<> {
        let key = key.to_string();
        (0..self.list_length(&key).unwrap_or(0)).map(move |index| format!("{key}.{index}"))
    }

    /// The one of `keys` that is present. It is an error to give two.
    pub fn one_of(&self, keys: &[String]) -> Result<Option<String>> {
        let mut given = keys.iter().filter(|key| self.has(key));
        match (given.next(), given.next()) {
            (Some(first), Some(second)) => {
                Err(self.error(second, format!("{first} is given too"), "remove one of the two"))
            }
            (first, _) => Ok(first.cloned()),
        }
    }

    /// It is an error to give any of `keys`, for the `reason` that they would have no effect.
    pub fn refuse(&self, keys: impl IntoIterator<Item = String>, reason: &str) -> Result<()> {
        keys.into_iter().find(|key| self.has(key)).map_or(Ok(()), |key| Err(self.error(&key, reason, "remove it")))
    }

    pub fn root(&self) -> &Value {
        &self.root
    }

    /// A path as the case file means it: from its own folder, not the working directory.
    pub fn resolve(&self, file: &str) -> PathBuf {
        self.path.parent().unwrap_or(Path::new("")).join(file)
    }

    pub fn error(&self, key: &str, problem: impl Display, remedy: impl Display) -> Error {
        self.locate(key, Fault::new(problem, remedy))
    }

    pub fn locate(&self, key: &str, fault: Fault) -> Error {
        fault.at(&self.path, &self.describe(key))
    }

    /// Says which key led to a file that could not be read.
    pub fn blame(&self, key: &str, error: Error) -> Error {
        Error::Input(format!("{}: {}: {error}", self.path.display(), self.describe(key)))
    }

    fn describe(&self, key: &str) -> String {
        let within = |inner: &str, outer: &str| format!("{inner}.").starts_with(&format!("{outer}."));
        let line = self.lines.get(key);
        let is_set = |set: &String| within(key, set) || (line.is_none() && within(set, key));
        match line {
            _ if self.has(key) && self.overridden.iter().any(is_set) => {
                format!("{key} (from --set)")
            }
            Some(line) => format!("{key} (line {line})"),
            None => key.to_string(),
        }
    }

    fn record_lines(&mut self, source: &str, parent: &str, value: &DeValue) {
        let children: Vec<_> = match value {
            DeValue::Table(table) => {
                table.iter().map(|(name, child)| (name.get_ref().to_string(), name.span(), child)).collect()
            }
            DeValue::Array(entries) => {
                entries.iter().enumerate().map(|(index, child)| (index.to_string(), child.span(), child)).collect()
            }
            _ => return,
        };
        for (name, span, child) in children {
            let key = keys::join(parent, &name);
            self.record_lines(source, &key, child.get_ref());
            self.lines.insert(key, text::line_of(source.as_bytes(), span.start));
        }
    }
}

fn read_text(path: &Path) -> Result<String> {
    let bytes = std::fs::read(path)
        .map_err(|error| Error::input(path, "", format!("cannot be read: {error}"), "give the path of a case file"))?;
    String::from_utf8(text::to_utf8(&bytes).into_owned()).map_err(|error| {
        let line = text::line_of(error.as_bytes(), error.utf8_error().valid_up_to());
        Error::input(path, &format!("line {line}"), "the text is not UTF-8", "give a TOML case file, saved as UTF-8")
    })
}

fn syntax_error(path: &Path, source: &str, error: &toml::de::Error) -> Error {
    let line = text::line_of(source.as_bytes(), error.span().map_or(0, |span| span.start));
    let written = source.lines().nth(line - 1).unwrap_or_default();
    let remedy = if error.message().contains("duplicate") {
        "give each key and each [section] once"
    } else if written.contains('\\') {
        "write paths with forward slashes, or in single quotes"
    } else if written.contains(['\u{a0}', '“', '”', '‘', '’']) {
        "replace curly quotes and non-breaking spaces by plain ones"
    } else {
        "write key = value, with text and quantities in quotes, as in noise = \"0.02 m/s\""
    };
    let problem = format!("`{:.80}` is not valid TOML: {}", written.trim(), error.message().trim());
    Error::input(path, &format!("line {line}"), problem, remedy)
}
