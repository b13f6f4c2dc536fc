//! The report's charts over the cycle.

use crate::quantities::Inferred;
use crate::results::summary::Summary;
use serde::Serialize;

#[derive(Serialize)]
pub struct Chart {
    title: String,
    unit: String,
    /// The name of each line, with its value and its standard deviation in each frame.
    lines: Vec<(String, Vec<[f64; 2]>)>,
}

fn chart<'a>(
    title: &'static str,
    (scale, unit): (f64, String),
    lines: impl IntoIterator<Item = (String, &'a Vec<Inferred>)>,
) -> Chart {
    let scaled = |own: &Inferred| [scale * own.value, scale * own.std.unwrap_or(0.0)];
    let lines = Vec::from_iter(lines);
    let has_bars = lines.iter().any(|(_, curve)| curve.iter().any(|point| point.std.is_some()));
    Chart {
        title: format!("{title}{}", if has_bars { ", ± σ" } else { "" }),
        unit,
        lines: lines.into_iter().map(|(name, curve)| (name, curve.iter().map(scaled).collect())).collect(),
    }
}

/// None for a steady flow.
pub fn charts(summary: &Summary) -> Vec<Chart> {
    let vessels = summary
        .vessels
        .iter()
        .enumerate()
        .filter_map(|(n, own)| Some((format!("vessel {}", own.label(n)), &own.cycle.as_ref()?.flow_curve)));
    let mut charts = vec![chart("Flow curve of each vessel", (6e7, "mL/min".into()), vessels)];
    if let Some(cycle) = &summary.cycle {
        let ports = summary
            .ports
            .iter()
            .enumerate()
            .filter_map(|(n, own)| Some((format!("port {n}"), &own.cycle.as_ref()?.flow_curve)));
        let planes = || summary.planes.iter().filter_map(|own| Some((own.name.clone(), own.cycle.as_ref()?)));
        let drops = summary
            .pressure_drops
            .iter()
            .map(|own| format!("port {} to {}", own.from, own.to))
            .zip(&cycle.pressure_drops);
        let (flow_unit, per_length) = if summary.is_planar() { ("mm²/s", "/m") } else { ("mL/s", "") };
        let (area_title, area_unit) = if summary.is_planar() {
            ("Width curves", (1e3, "mm".into()))
        } else {
            ("Area curves", (1e6, "mm²".into()))
        };
        let areas = planes().map(|(name, cycle)| (name, &cycle.area_curve)).filter(|(_, curve)| !curve.is_empty());
        charts.extend([
            chart(
                "Flow curves",
                (1e6, flow_unit.into()),
                ports.chain(planes().map(|(name, own)| (name, &own.flow_curve))),
            ),
            chart(area_title, area_unit, areas),
            chart("Pressure drops", (1.0, "Pa".into()), drops),
            chart(
                "Pressure over that of port 0",
                (1.0, "Pa".into()),
                planes().map(|(name, own)| (name, &own.pressure_curve)),
            ),
            chart("Kinetic energy", (1e3, format!("mJ{per_length}")), [(String::new(), &cycle.kinetic_energy)]),
            chart("Viscous dissipation", (1e3, format!("mW{per_length}")), [(String::new(), &cycle.dissipation)]),
        ]);
    }
    charts.retain(|chart| !chart.lines.is_empty());
    charts
}
