//! The keys that a case file may hold. A misspelt key must not quietly leave a default in force.

use toml::Value;

use crate::error::Fault;

/// The keys of one kind of file.
pub struct Schema {
    /// Each section, or `""` for the top, with the names in it.
    sections: &'static [(&'static str, &'static [&'static str])],
    /// The sections that are written `[[name]]` and may repeat.
    pub lists: &'static [&'static str],
    /// Keys that mark a file as meant for another command, with that command.
    foreign: &'static [(&'static str, &'static str)],
}

const PLANE: (&str, &[&str]) = ("plane", &["name", "point", "normal"]);
const MESH: (&str, &[&str]) = ("mesh", &["method", "order", "cell", "profile", "width", "interior_error"]);
const SOLVER: (&str, &[&str]) = ("solver", &["max_newton_steps"]);

pub const RECONSTRUCTION: Schema = Schema {
    sections: &[
        ("", &["model", "preset"]),
        (
            "scan",
            &[
                "velocity",
                "points",
                "voxel",
                "phase",
                "venc",
                "phase_range",
                "magnitude",
                "mask",
                "frame",
                "length_unit",
                "velocity_unit",
                "noise",
                "noise_map",
            ],
        ),
        ("fluid", &["density", "viscosity", "law", "index", "zero_shear_viscosity", "time", "infer"]),
        ("wall", &["prior", "sigma", "length", "obstructions"]),
        ("inlet", &["face", "near"]),
        ("vessel", &["pixel"]),
        PLANE,
        ("uncertainty", &["method", "samples"]),
        MESH,
        ("optimiser", &["method", "max_iterations"]),
        SOLVER,
    ],
    lists: &["inlet", "vessel", "plane"],
    foreign: &[("geometry", "simulate"), ("sweep", "converge")],
};

pub const SIMULATION: Schema = Schema {
    sections: &[
        ("", &["model"]),
        ("geometry", &["length_unit", "surface", "mask", "box", "closed"]),
        ("shape", &["kind", "centre", "radius", "points", "corners", "solid"]),
        ("fluid", &["density", "viscosity", "law", "index", "zero_shear_viscosity", "time"]),
        ("inlet", &["face", "near", "flow_rate", "speed", "reynolds", "profile", "velocity"]),
        ("outlet", &["face", "near", "pressure", "traction"]),
        ("probe", &["at"]),
        PLANE,
        ("exact", &["velocity", "pressure"]),
        ("scan", &["voxel", "noise", "snr", "magnitude_snr", "seed"]),
        MESH,
        SOLVER,
    ],
    lists: &["shape", "inlet", "outlet", "probe", "plane"],
    foreign: &[("scan.velocity", "reconstruct"), ("scan.phase", "reconstruct"), ("sweep", "converge")],
};

pub const STUDY: Schema = Schema {
    sections: &[
        ("", &["case", "problem", "cell", "set"]),
        ("sweep", &["method", "level", "width", "profile", "order"]),
        ("quantity", &["name", "value", "minus", "scale", "reference"]),
    ],
    lists: &["sweep", "quantity"],
    foreign: &[("geometry", "simulate"), ("scan", "reconstruct")],
};

/// The Jaro–Winkler similarity below which a suggestion would mislead.
const LEAST_SIMILARITY: f64 = 0.8;

pub fn join(parent: &str, name: &str) -> String {
    if parent.is_empty() { name.to_string() } else { format!("{parent}.{name}") }
}

impl Schema {
    /// Finds the first key that is unknown, or section that has the wrong form.
    pub fn check(&self, root: &Value) -> Result<(), (String, Fault)> {
        let has = |key: &str| key.split('.').try_fold(root, |value, part| value.get(part)).is_some();
        if let Some((key, command)) = self.foreign.iter().find(|(key, _)| has(key)) {
            return Err((
                key.to_string(),
                Fault::new("this file is for another command", format!("run `lumenfit {command}` on it")),
            ));
        }
        self.check_table(root, "", "")?;
        for (section, value) in self.sections.iter().filter_map(|&(section, _)| Some((section, root.get(section)?))) {
            if !self.lists.contains(&section) {
                self.check_table(value, section, section)?;
                continue;
            }
            let entries = value.as_array().ok_or_else(|| {
                (
                    section.to_string(),
                    Fault::new("this must be a list of sections", format!("start each entry with [[{section}]]")),
                )
            })?;
            for (index, entry) in entries.iter().enumerate() {
                self.check_table(entry, section, &format!("{section}.{index}"))?;
            }
        }
        Ok(())
    }

    fn check_table(&self, value: &Value, section: &str, key: &str) -> Result<(), (String, Fault)> {
        let known = self.names_in(section);
        let table = value.as_table().ok_or_else(|| {
            let remedy = format!("give it the keys {}", known.join(", "));
            (key.to_string(), Fault::new("this must be one section, not a value or a list", remedy))
        })?;
        let Some(name) = table.keys().find(|name| !known.contains(&name.as_str())) else {
            return Ok(());
        };
        // A right name in the wrong section is usually a key added at the end of the file.
        let elsewhere = self.sections.iter().find(|(_, names)| names.contains(&name.as_str()));
        let remedy = match (elsewhere, closest(name, &known)) {
            (Some(("", _)), _) => "move it above the first section".to_string(),
            (Some((meant, _)), _) => format!("did you mean {meant}.{name}?"),
            (None, Some(meant)) => format!("did you mean {}?", join(key, meant)),
            (None, None) => format!("use one of {}", known.join(", ")),
        };
        Err((join(key, name), Fault::new("unknown key", remedy)))
    }

    /// The names directly inside a section, or at the top for an empty one.
    fn names_in(&self, section: &str) -> Vec<&'static str> {
        let own = self.sections.iter().filter(|known| known.0 == section).flat_map(|known| known.1.iter().copied());
        own.chain(self.sections.iter().map(|known| known.0).filter(|name| section.is_empty() && !name.is_empty()))
            .collect()
    }
}

/// The known word that `word` is most likely a misspelling of.
pub fn closest<'a>(word: &str, known: &[&'a str]) -> Option<&'a str> {
    known
        .iter()
        .map(|&candidate| (strsim::jaro_winkler(&word.to_lowercase(), candidate), candidate))
        .filter(|&(similarity, _)| similarity >= LEAST_SIMILARITY)
        .max_by(|a, b| a.0.total_cmp(&b.0))
        .map(|(_, candidate)| candidate)
}
