//! What the case says of the cardiac cycle.

use super::Model;
use super::document::Document;
use crate::error::Result;
use crate::inverse::Cine;
use crate::scan::Scan;
use crate::scan::units::Dimension;

const PERIOD: &str = "cine.period";
/// With fewer frames than this, each is fitted on its own unless the case says otherwise.
const LEAST_FRAMES: usize = 4;
/// In s. A header's period outside this range is no heartbeat's.
const HEARTBEATS: std::ops::Range<f64> = 0.08..2.5;

pub fn wants_all_frames(document: &Document, model: Model, stacked: bool) -> Result<bool> {
    let all =
        document.get("scan.frame").and_then(toml::Value::as_str).is_some_and(|text| text.eq_ignore_ascii_case("all"));
    if all && (model != Model::Slice || stacked || document.has("preset")) {
        return Err(document.error(
            "scan.frame",
            "only a single slice has a model of the whole cycle, and not with a preset",
            "choose one frame",
        ));
    }
    document.refuse((!all).then(|| "cine".into()), "this needs scan.frame = \"all\"").map(|()| all)
}

/// `interval` is the header's time from one frame to the next.
pub fn read(document: &Document, scans: Vec<Scan>, interval: Option<f64>, warnings: &mut Vec<String>) -> Result<Cine> {
    let of_header = interval.map(|interval| interval * scans.len() as f64);
    let period = document.quantity(PERIOD, Dimension::Time)?.or(of_header.filter(|period| HEARTBEATS.contains(period)));
    let moving = document.flag("cine.moving_wall")?.unwrap_or(scans.len() < LEAST_FRAMES);
    if period.is_none() && !moving {
        let header = of_header
            .map_or("no header gives it".into(), |period| format!("the header's {period:.3} s is no heartbeat"));
        return Err(document.error(
            PERIOD,
            format!("missing, and {header}"),
            "give the time of one cycle, as in period = \"0.9 s\"",
        ));
    }
    if let Some(period) = period.filter(|_| !document.has(PERIOD)) {
        warnings.push(format!(
            "the {} frames are taken to span one whole cycle of {period:.3} s; if they do not, set {PERIOD}",
            scans.len()
        ));
    }
    Ok(Cine { scans, period, moving })
}
