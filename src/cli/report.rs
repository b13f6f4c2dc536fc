//! The closing summary, in the units that people use.

use lumenfit::{StopReason, Summary};

/// Four significant digits, however small the number.
fn figure(value: f64) -> String {
    let decade = if value == 0.0 { 0 } else { value.abs().log10().floor() as i32 };
    if (-3..6).contains(&decade) { format!("{value:.*}", (3 - decade).max(0) as usize) } else { format!("{value:.3e}") }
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
    let planar = summary.misfit.len() == 2;
    let flow = |rate: f64| format!("{} {}", figure(rate * 1e6), if planar { "mm²/s" } else { "mL/s" });
    for (number, vessel) in summary.vessels.iter().enumerate() {
        text += &format!(
            "  vessel {number}: {}, equivalent diameter {} mm\n",
            flow(vessel.flow_rate),
            figure(vessel.equivalent_diameter * 1e3)
        );
    }
    for port in &summary.ports {
        text += &format!(
            "  {} on {}: {}, mean pressure {} Pa\n",
            port.kind,
            port.face,
            flow(port.flow_rate),
            figure(port.mean_pressure)
        );
    }
    let list = |values: &[f64]| values.iter().map(|&value| figure(value)).collect::<Vec<_>>().join(", ");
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
