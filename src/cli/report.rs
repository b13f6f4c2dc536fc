//! The closing summary, in the units that people use.

use lumenfit::{
    Corrections, CycleSummary, Inferred, PlaneSummary, PortSummary, PressureDrop, SimulationSummary, StopReason,
    Summary,
};

/// Four significant digits, however small the number.
fn figure(value: f64) -> String {
    let decade = if value == 0.0 { 0 } else { value.abs().log10().floor() as i32 };
    if (-3..6).contains(&decade) { format!("{value:.*}", (3 - decade).max(0) as usize) } else { format!("{value:.3e}") }
}

fn list(values: &[f64]) -> String {
    values.iter().map(|&value| figure(value)).collect::<Vec<_>>().join(", ")
}

/// With its standard deviation, if that is known.
fn uncertain(value: f64, std: Option<f64>, scale: f64) -> String {
    let rounded = |std: f64| format!("{:.1e}", std * scale).parse::<f64>().unwrap_or(std);
    figure(value * scale)
        + &std.map_or_else(String::new, |std| {
            if std * scale < 1e-4 { format!(" ± {:.1e}", std * scale) } else { format!(" ± {}", rounded(std)) }
        })
}

fn flow(rate: f64, std: Option<f64>, planar: bool) -> String {
    format!("{} {}", uncertain(rate, std, 1e6), if planar { "mm²/s" } else { "mL/s" })
}

fn drops_and_planes(drops: &[PressureDrop], planes: &[PlaneSummary], planar: bool) -> String {
    let drop = |drop: &PressureDrop| {
        format!(
            "  pressure drop from port {} to port {}: {} Pa\n",
            drop.from,
            drop.to,
            uncertain(drop.drop, drop.drop_std, 1.0)
        )
    };
    let plane = |plane: &PlaneSummary| {
        let (rate, pressure) = (
            flow(plane.flow_rate, plane.flow_rate_std, planar),
            uncertain(plane.mean_pressure, plane.mean_pressure_std, 1.0),
        );
        format!("  plane {:?}: {rate}, mean pressure {pressure} Pa\n", plane.name)
    };
    drops.iter().map(drop).chain(planes.iter().map(plane)).collect()
}

fn ports(ports: &[PortSummary], planar: bool) -> String {
    let line = |port: &PortSummary| {
        let place =
            if port.face == "inside" { format!("at {}", list(&port.centre)) } else { format!("on {}", port.face) };
        format!(
            "  {} {place}: {}, mean pressure {} Pa\n",
            port.kind,
            flow(port.flow_rate, port.flow_rate_std, planar),
            figure(port.mean_pressure)
        )
    };
    ports.iter().map(line).collect()
}

pub fn describe_simulation(summary: &SimulationSummary) -> String {
    let (planar, axes) = (summary.dimension == 2, summary.dimension);
    let mut text = format!("Solved in {:.1} s, with {} unknowns.\n", summary.seconds, summary.unknowns)
        + &ports(&summary.ports, planar);
    text += &drops_and_planes(&summary.pressure_drops, &summary.planes, planar);
    for wall in &summary.walls {
        let (centre, force) = (list(&wall.centre[..axes]), list(&wall.force[..axes]));
        text += &format!("  force on the wall around {centre}: {force} {}\n", if planar { "N/m" } else { "N" });
    }
    for probe in &summary.probes {
        text += &format!(
            "  at {}: {} m/s, {} Pa\n",
            list(&probe.at[..axes]),
            list(&probe.velocity[..axes]),
            figure(probe.pressure)
        );
    }
    if let Some(errors) = summary.errors {
        text += &format!("  relative L2 error: velocity {:.3e}, pressure {:.3e}\n", errors.velocity, errors.pressure);
    }
    text + &summary.noise.map_or_else(String::new, |noise| {
        format!("  scan/case.toml reconstructs a scan with noise {} m/s\n", figure(noise))
    })
}

fn cycle(cycle: &CycleSummary) -> String {
    let shown = |own: Inferred, scale: f64| uncertain(own.value, own.std, scale);
    let volume =
        cycle.stroke_volume.map_or_else(String::new, |volume| format!("stroke volume {} mL, ", shown(volume, 1e6)));
    let [index, shear, oscillation] =
        [cycle.pulsatility_index, cycle.time_averaged_shear, cycle.oscillatory_shear_index].map(|own| shown(own, 1.0));
    format!(
        "    {volume}pulsatility index {index}\n    time-averaged wall shear stress {shear} Pa, oscillatory shear index {oscillation}\n"
    )
}

fn corrections(done: &Corrections) -> String {
    let counts = [
        (done.unwrapped, "unwrapped"),
        (done.random_phase, "of random phase left out"),
        (done.outliers, "left out as spikes"),
    ];
    let parts = counts.into_iter().filter(|count| count.0 > 0).map(|(count, what)| format!("{count} voxels {what}"));
    let offset = done
        .background
        .iter()
        .any(|&size| size > 0.0)
        .then(|| format!("a background of {} m/s removed", list(&done.background)));
    let parts: Vec<String> = parts
        .chain(offset)
        .chain(done.noise_follows_magnitude.then(|| "noise scaled by the magnitude".into()))
        .collect();
    if parts.is_empty() { String::new() } else { format!("  corrections: {}\n", parts.join("; ")) }
}

pub fn describe(summary: &Summary) -> String {
    let ending = match summary.stop_reason {
        StopReason::Converged => "Converged",
        _ => "Stopped without converging",
    };
    let mut text = format!(
        "{ending} after {} iterations and {:.1} s, with {} unknowns.\n",
        summary.iterations, summary.seconds, summary.unknowns
    );
    let planar = summary.misfit.len() == 2 && summary.axis.is_none();

    for (number, vessel) in summary.vessels.iter().enumerate() {
        text += &format!(
            "  vessel {number}: {}, equivalent diameter {} mm\n",
            flow(vessel.flow_rate, vessel.flow_rate_std, planar),
            figure(vessel.equivalent_diameter * 1e3)
        );
        text += &vessel.cycle.as_ref().map_or_else(String::new, cycle);
    }
    text += &(ports(&summary.ports, planar) + &drops_and_planes(&summary.pressure_drops, &summary.planes, planar));
    for (name, found) in summary.viscosity.iter().chain(summary.axis.iter().map(|axis| (&"axis at y =", axis))) {
        let (scale, unit) =
            if name.ends_with("viscosity") { (1e6, " mm²/s") } else { (1.0, if *name == "time" { " s" } else { "" }) };
        text += &format!("  {} {}{unit}\n", name.replace('_', " "), uncertain(found.value, found.std, scale));
    }
    text += &summary.log_evidence.map_or_else(String::new, |evidence| format!("  log evidence {evidence:.1}\n"));
    text += &corrections(&summary.corrections);
    text + &format!("  noise {} m/s, residual over noise {}\n", list(&summary.noise), list(&summary.misfit))
}

#[cfg(test)]
mod tests {
    #[test]
    fn small_figures_keep_their_digits() {
        let figures = [0.0, 1234.6, -0.012_346, 2.5e-5].map(super::figure);
        assert_eq!(figures, ["0.000", "1235", "-0.01235", "2.500e-5"]);
    }
}
