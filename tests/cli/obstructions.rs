//! Solids that the first wall lacks.

use super::*;
use approx::assert_relative_eq;
use serde_json::Value;

/// A plane image in legacy VTK.
fn image(
    name: &str,
    [nx, ny]: [u32; 2],
    [x, y]: [f64; 2],
    [dx, dy]: [f64; 2],
    value: impl Fn(f64, f64) -> f64,
) -> String {
    let count = nx * ny;
    let values: String =
        (0..count).map(|k| format!("{} ", value(x + dx * f64::from(k % nx), y + dy * f64::from(k / nx)))).collect();
    format!(
        "# vtk DataFile Version 3.0\n\nASCII\nDATASET STRUCTURED_POINTS\nDIMENSIONS {nx} {ny} 1\nORIGIN {x} {y} 0\nSPACING {dx} {dy} 1\n\
         POINT_DATA {count}\nSCALARS {name} double\nLOOKUP_TABLE default\n{values}\n"
    )
}

/// A scan of a channel 20 mm wide at Re 100, with `solids` in it. The case's first wall is the bare channel.
fn scanned(solids: &[([f64; 2], f64)]) -> Study {
    let study = Study::new("");
    for (name, solids) in [("bare", &[][..]), ("true", solids)] {
        let balls = solids.iter().map(|(centre, radius)| {
            format!("[[shape]]\nkind='ball'\nsolid=true\ncentre={centre:?}\nradius={radius}\n")
        });
        let text = "model='planar'\ngeometry={length_unit='mm', box=[[0, 0], [48, 26]]}\ninlet=[{face='x-', reynolds=100}]\n\
            scan={voxel=0.8, snr=8}\nmesh={method='cut-cell', cell=0.4}\n[[shape]]\nkind='tube'\npoints=[[-20, 13], [70, 13]]\nradius=10\n";
        fs::write(study.path("flow.toml"), text.to_string() + &balls.collect::<String>()).unwrap();
        study.summary_of(name, &["simulate", "flow.toml"]);
    }
    let edge = 26.0 / 33.0;
    let distance = |_, y: f64| (y - 13.0).abs() - 10.0;
    fs::write(study.path("prior.vtk"), image("signed_distance", [60, 33], [0.4, edge / 2.0], [0.8, edge], distance))
        .unwrap();
    let wall = "[wall]\nprior='prior.vtk'\nobstructions=true\n[obstructions]\nreference='true/scan/truth/voxels.vti'\n[mesh]\ncell=0.5\n";
    fs::write(
        study.path("case.toml"),
        format!("model='planar'\n{}{wall}", UNITS.replace("scan.vti", "true/scan/scan.vti")),
    )
    .unwrap();
    study
}

/// The misclassified share of the true volume after each step.
fn errors(summary: &Value) -> Vec<f64> {
    let total = |step: &Value| number_at(step, "/wrongly_solid") + number_at(step, "/wrongly_fluid");
    let steps = summary["obstructions"]["errors"].as_array().unwrap();
    steps[1..].iter().map(|step| total(step) / total(&steps[0])).collect()
}

#[test]
fn a_free_body_and_a_deposit_are_found_and_a_moving_wall_alone_misses_the_body() {
    let study = scanned(&[([14.0, 13.6], 3.0), ([34.0, -11.0], 18.0)]);
    let summary = study.summary(&[]);
    println!("{:.3?} {}", errors(&summary), summary["obstructions"]);
    assert!(errors(&summary)[2] < 0.35 && errors(&summary)[3] < 0.12 && number_at(&summary, "/iterations") < 100.0);
    let solids = summary["obstructions"]["solids"].as_array().unwrap();
    let body = solids
        .iter()
        .find(|solid| (number_at(solid, "/centre/0") - 14.0).hypot(number_at(solid, "/centre/1") - 13.6) < 0.7)
        .unwrap();
    assert_relative_eq!(number_at(body, "/volume"), 28.3e-6, max_relative = 0.15);
    assert!(solids.len() == 2 && number_at(&summary, "/misfit/0") < 1.1 && number_at(&summary, "/flow_rate_std") > 0.0);

    let alone = study.summary_of("alone", &["reconstruct", "case.toml", "--set", "obstructions.sharpen=false"]);
    assert!(errors(&alone) == errors(&summary)[..3] && alone["iterations"] == summary["obstructions"]["iterations"]);
    assert!(study.statistic("alone/voxels.vti", "resistance", "max") > number_at(&alone, "/obstructions/threshold"));
    assert!(study.command(&["rebuild", "alone", "--out", "again"]).status.success());

    let text = fs::read_to_string(study.path("case.toml")).unwrap();
    fs::write(study.path("case.toml"), text.split("obstructions=").next().unwrap()).unwrap();
    let moving = study.summary(&[
        "--overwrite",
        "--set",
        "mesh.cell=1",
        "--set",
        "optimiser.max_iterations=8",
        "--set",
        "fluid.model_error=false",
        "--set",
        "uncertainty.method=none",
    ]);
    assert!(number_at(&moving, "/misfit/0") > 1.5);
}

#[test]
fn a_clean_channel_has_none() {
    let found = &scanned(&[]).summary(&["--set", "obstructions.sharpen=false"])["obstructions"];
    assert!(found["solids"] == serde_json::json!([]) && found["threshold"].is_null(), "{found}");
}

/// One has no flow, and one has no outlet.
#[test]
fn vessels_that_are_left_out_do_not_count_as_solid() {
    let study = Study::with_scan("planar", [30, 34, 1], |[x, y, _]| {
        [developed(y - 8.3, 6.0) + developed(y - 25.0, 5.0) * f64::from(x < 12.0), 0.0, 0.0]
    });
    let distance = |x: f64, y: f64| ((y - 8.3).abs() - 6.0).min(((y - 25.0).abs() - 5.0).max(4.0 - (x - 16.0).abs()));
    fs::write(study.path("prior.vtk"), image("signed_distance", [30, 34], [0.0; 2], [1.0; 2], distance)).unwrap();
    let fraction = |x, y| (0.5 - distance(x, y)).clamp(0.0, 1.0);
    fs::write(study.path("true.vtk"), image("fluid_fraction", [30, 34], [0.0; 2], [1.0; 2], fraction)).unwrap();
    let keys = ["wall.prior=prior.vtk", "wall.obstructions=true", "obstructions.reference=true.vtk", "mesh.cell=0.7"];
    let summary = study.summary(keys.map(|key| ["--set", key]).as_flattened());
    assert!(summary["warnings"].to_string().contains("lacks an inlet or an outlet"));
    assert!(number_at(&summary, "/obstructions/errors/4/wrongly_solid") < 3e-6, "{}", summary["obstructions"]);
}
