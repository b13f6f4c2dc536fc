//! The keys that a case file may hold. A misspelt key must not quietly leave a default in force.

use toml::Value;

use crate::error::Fault;

const KEYS: [&str; 27] = [
    "model",
    "scan.velocity",
    "scan.phase",
    "scan.venc",
    "scan.phase_range",
    "scan.magnitude",
    "scan.mask",
    "scan.frame",
    "scan.length_unit",
    "scan.velocity_unit",
    "scan.noise",
    "scan.noise_map",
    "fluid.density",
    "fluid.viscosity",
    "wall.prior",
    "wall.sigma",
    "wall.length",
    "wall.obstructions",
    "inlet.face",
    "inlet.near",
    "vessel.pixel",
    "mesh.cell",
    "mesh.profile",
    "mesh.width",
    "optimiser.method",
    "optimiser.max_iterations",
    "solver.max_newton_steps",
];
/// The sections that are written `[[name]]` and may repeat.
pub const LISTS: [&str; 2] = ["inlet", "vessel"];
/// The Jaro–Winkler similarity below which a suggestion would mislead.
const LEAST_SIMILARITY: f64 = 0.8;

pub fn join(parent: &str, name: &str) -> String {
    if parent.is_empty() { name.to_string() } else { format!("{parent}.{name}") }
}

/// Finds the first key that is unknown, or section that has the wrong form.
pub fn check(root: &Value) -> Result<(), (String, Fault)> {
    check_table(root, "", "")?;
    for section in names_in("") {
        let Some(value) = root.get(section).filter(|_| !names_in(section).is_empty()) else {
            continue;
        };
        if !LISTS.contains(&section) {
            check_table(value, section, section)?;
            continue;
        }
        let entries = value.as_array().ok_or_else(|| {
            (
                section.to_string(),
                Fault::new("this must be a list of sections", format!("start each entry with [[{section}]]")),
            )
        })?;
        for (index, entry) in entries.iter().enumerate() {
            check_table(entry, section, &format!("{section}.{index}"))?;
        }
    }
    Ok(())
}

fn check_table(value: &Value, section: &str, key: &str) -> Result<(), (String, Fault)> {
    let known = names_in(section);
    let table = value.as_table().ok_or_else(|| {
        let remedy = format!("give it the keys {}", known.join(", "));
        (key.to_string(), Fault::new("this must be one section, not a value or a list", remedy))
    })?;
    let Some(name) = table.keys().find(|name| !known.contains(&name.as_str())) else {
        return Ok(());
    };
    // A right name in the wrong section is usually a key added at the end of the file.
    let elsewhere = KEYS.iter().find(|known| known.rsplit('.').next() == Some(name));
    let remedy = match (elsewhere, closest(name, &known)) {
        (Some(&"model"), _) => "move it above the first section".to_string(),
        (Some(meant), _) => format!("did you mean {meant}?"),
        (None, Some(meant)) => format!("did you mean {}?", join(key, meant)),
        (None, None) => format!("use one of {}", known.join(", ")),
    };
    Err((join(key, name), Fault::new("unknown key", remedy)))
}

/// The names directly inside a section, or at the top for an empty one.
fn names_in(section: &str) -> Vec<&'static str> {
    let inner = KEYS.iter().filter_map(|key| key.strip_prefix(&join(section, "")));
    let mut names: Vec<_> = inner.filter_map(|rest| rest.split('.').next()).collect();
    names.dedup();
    names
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
