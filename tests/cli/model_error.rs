//! Planes and volumes that do not obey the steady equations.

use super::*;
use approx::assert_relative_eq;

/// The depth of the layer at the wall, in mm.
const LAYER: f64 = 2.0;
const RADIUS: f64 = 8.0;

/// The profile of a flow that grows exponentially in time, at a distance from the middle.
fn blunt(distance: f64) -> f64 {
    0.02 * (1.0 - (distance / LAYER).cosh() / (RADIUS / LAYER).cosh()).max(0.0)
}

fn accelerating() -> Study {
    let study = Study::with_scan("planar", [36, 24, 1], |[_, y, _]| [blunt(y - 11.3), 0.0, 0.0]);
    let case = format!("model = 'planar'\n{UNITS}[fluid]\nviscosity = '30 mm2/s'\n[mesh]\ncell = 0.5\n");
    fs::write(study.path("case.toml"), case).unwrap();
    study
}

#[test]
fn an_accelerating_flow_gets_a_force_and_keeps_its_wall() {
    let study = accelerating();
    let summary = study.summary(&[]);
    let flow = 0.02 * 2e-3 * (RADIUS - LAYER * (RADIUS / LAYER).tanh());
    let [found, std] = ["/flow_rate", "/flow_rate_std"].map(|path| number_at(&summary, path));
    assert!((found - flow).abs() < 3.0 * std && std < 0.02 * flow, "{found} ± {std} for {flow}");
    let width = |folder: &str| study.statistic(&format!("{folder}/voxels.vti"), "fluid_fraction", "sum") / 36.0;
    let exact = study.summary_of("exact", &["reconstruct", "case.toml", "--set", "fluid.model_error=false"]);
    let [ours, theirs] = ["out", "exact"].map(|folder| (width(folder) - 2.0 * RADIUS).abs());
    assert!(ours < 0.5 && ours < 0.5 * theirs, "{ours} beside {theirs}");
    assert!(number_at(&summary, "/model_error/force") > 0.0 && exact["model_error"].is_null());
    assert!(study.statistic("out/voxels.vti", "model_force", "max") > 0.0);
    assert!(fs::read_to_string(study.path("out/report.html")).unwrap().contains("Model error"));
}

#[test]
fn a_steady_flow_needs_no_force_and_gets_little_if_it_is_asked_for() {
    let study = channel();
    let exact = study.summary(&[]);
    let forced = study.summary(&["--overwrite", "--set", "fluid.model_error=true"]);
    assert!(exact["model_error"].is_null() && number_at(&forced, "/model_error/share") < 0.1, "{forced}");
    for path in ["/flow_rate", "/pressure_drops/0/drop"] {
        let std = number_at(&forced, &format!("{path}_std"));
        assert!((number_at(&forced, path) - number_at(&exact, path)).abs() < 2.0 * std, "{path}");
    }
}

#[test]
fn a_flow_solve_that_fails_is_recovered_from() {
    let study = Study::with_scan("planar", [40, 24, 1], |[x, y, _]| {
        let radius = 6.0 + 3.0 * ((x - 12.0) / 4.0).tanh();
        let slope = 0.75 / ((x - 12.0) / 4.0).cosh().powi(2);
        [1.0, slope * (y - 11.6) / radius, 0.0].map(|along| along * 30.0 * developed(y - 11.6, radius) / radius)
    });
    let flags = ["--set", "fluid.viscosity=0.05 mm2/s", "--set", "solver.max_newton_steps=8", "--set", "mesh.cell=0.7"];
    assert_eq!(study.run(&[&flags[..], &["--set", "fluid.model_error=false"]].concat()).status.code(), Some(3));
    assert_relative_eq!(
        number_at(&study.summary(&flags), "/flow_rate"),
        30.0 * 0.02e-3 * 4.0 / 3.0,
        max_relative = 0.02
    );
}

#[test]
fn a_fit_with_a_force_is_resumed_and_rebuilt() {
    let study = accelerating();
    let whole = study.summary_of("whole", &["reconstruct", "case.toml"]);
    let count = number_at(&whole, "/iterations") as usize;
    for taken in [1, count] {
        let mut child = study.started(&["reconstruct", "case.toml", "--out", "out", "--overwrite"], taken);
        child.kill().unwrap();
        assert!(!child.wait().unwrap().success());
        let resumed = study.summary(&["--resume"]);
        // A fit with a force ends about one standard deviation from its minimum.
        for path in ["/flow_rate", "/dissipation"] {
            assert!(
                (number_at(&resumed, path) - number_at(&whole, path)).abs() < number_at(&whole, &format!("{path}_std")),
                "{path}"
            );
        }
        assert!(number_at(&resumed, "/iterations") <= count as f64 + 4.0);
    }
    assert!(study.command(&["rebuild", "out/state.json.gz", "--out", "new"]).status.success());
    for name in ["sum", "max"] {
        let [new, old] = ["new/voxels.vti", "out/voxels.vti"].map(|file| study.statistic(file, "velocity", name));
        assert_relative_eq!(new, old, max_relative = 0.005);
    }
}

#[test]
fn the_key_is_refused_where_it_would_do_nothing() {
    let arguments = ["reconstruct", "case.toml", "--out", "out", "--set", "fluid.model_error=true"];
    assert!(slice().refusal(&arguments).contains("fluid.model_error"));
    assert!(channel().refusal(&[&arguments[..], &["--preset", "algorithm-1"]].concat()).contains("fluid.model_error"));
}
