use super::*;
use approx::{assert_abs_diff_eq, assert_relative_eq};
use serde_json::Value;
use std::f64::consts::PI;

/// The dynamic viscosity of the default fluid.
const VISCOSITY: f64 = 1060.0 * 3.3e-6;

fn number(value: &Value) -> f64 {
    value.as_f64().unwrap()
}

#[test]
fn a_slice_gives_poiseuilles_flow_rate_area_and_pressure_gradient() {
    let study = slice();
    let output = study.run(&[]);
    assert!(
        String::from_utf8_lossy(&output.stdout).contains("mL/s")
            && String::from_utf8_lossy(&output.stderr).contains("iteration 1")
    );
    let quiet = study.run(&["--quiet", "--overwrite"]);
    assert!(quiet.status.success() && quiet.stdout.is_empty() && quiet.stderr.is_empty());

    let summary = study.summary(&["--overwrite"]);
    assert_relative_eq!(number(&summary["area"]), PI * 49e-6, max_relative = 0.02);
    assert_relative_eq!(number(&summary["flow_rate"]), PI * 49e-6 * 0.01, max_relative = 0.01);
    assert_relative_eq!(
        number(&summary["vessels"][0]["pressure_gradient"]),
        4.0 * VISCOSITY * 0.02 / 49e-6,
        max_relative = 0.03
    );
    assert_abs_diff_eq!(number(&summary["vessels"][0]["centre"][0]), 12.3, epsilon = 0.05);
    assert_eq!(
        (&summary["stop_reason"], &summary["settings"]["wall"]["prior"]),
        (&"converged".into(), &"velocity".into())
    );
    let history = fs::read_to_string(study.path("out/history.csv")).unwrap();
    assert_eq!(history.lines().count() - 1, summary["iterations"]);
}

#[test]
fn vessels_keep_their_order_and_their_signs() {
    let velocity = |[x, y, _]: [f64; 3]| {
        [0.0, 0.0, developed((x - 9.0).hypot(y - 10.0), 4.0) - developed((x - 21.0).hypot(y - 11.0), 6.0)]
    };
    let study = Study::with_scan("slice", [32, 22, 1], velocity);
    let flows = |summary: Value| {
        summary["vessels"].as_array().unwrap().iter().map(|v| number(&v["flow_rate"]) / (PI * 1e-8)).collect::<Vec<_>>()
    };
    assert_relative_eq!(flows(study.summary(&[]))[..], [-36.0, 16.0][..], max_relative = 0.03);
    let seeded = study.summary(&["--overwrite", "--set", "vessel.0.pixel=[8, 10]", "--set", "vessel.1.pixel=[22, 12]"]);
    assert_relative_eq!(flows(seeded)[..], [16.0, -36.0][..], max_relative = 0.03);
}

#[test]
fn a_channel_gives_its_pressure_drop_in_any_orientation() {
    let turned = channel();
    turned.write_scan([30, 26, 1], "0 -1 0 1 0 0 0 0 1", |[_, y, _]| [0.0, developed(y - 12.3, 8.0), 0.0]);
    for (study, outlet) in [(channel(), [29.5, 12.3]), (turned, [-12.3, 29.5])] {
        let summary = study.summary(&[]);
        let ports = &summary["ports"];
        assert_eq!([&ports[0]["kind"], &ports[0]["face"], &ports[1]["kind"]], ["inlet", "x-", "outlet"]);
        assert_abs_diff_eq!([0, 1].map(|a| number(&ports[1]["centre"][a]))[..], outlet[..], epsilon = 0.1);
        assert_relative_eq!(number(&summary["flow_rate"]), 0.02 * 16e-3 * 2.0 / 3.0, max_relative = 0.01);
        assert_relative_eq!(number(&ports[0]["flow_rate"]), number(&ports[1]["flow_rate"]), max_relative = 1e-4);
        let drop = number(&ports[0]["mean_pressure"]) - number(&ports[1]["mean_pressure"]);
        assert_relative_eq!(drop, 2.0 * VISCOSITY * 0.02 / 64e-6 * 0.03, max_relative = 0.1);
    }
}

#[test]
fn a_volume_gives_the_same_files_on_any_number_of_threads() {
    let study =
        Study::with_scan("volume", [14, 14, 14], |[x, y, _]| [0.0, 0.0, developed((x - 6.3).hypot(y - 6.6), 4.5)]);
    let files = ["1", "3"].map(|threads| {
        let summary = study.summary(&["--overwrite", "--threads", threads, "--set", "mesh.cell=0.8"]);
        assert_relative_eq!(number(&summary["flow_rate"]), PI * 4.5e-3 * 4.5e-3 * 0.01, max_relative = 0.02);
        assert!(number(&summary["unknowns"]) > 8000.0, "too small for multigrid");
        ["out/flow.vtu", "out/voxels.vti", "out/wall.vtp"].map(|name| fs::read(study.path(name)).unwrap())
    });
    assert!(files[0] == files[1]);
}

#[test]
fn stopping_early_is_reported() {
    let study = Study::with_scan("planar", [30, 26, 1], |[x, y, _]| [developed(y - 12.3, 8.0 - 0.1 * x), 0.0, 0.0]);
    let summary = study.summary(&["--set", "optimiser.max_iterations=1"]);
    assert_eq!(summary["stop_reason"], "iteration_limit");
    assert!(summary["warnings"].to_string().contains("optimiser.max_iterations"));
}

/// A NIfTI-1 image of 24 × 24 voxels of 1 mm.
fn nifti(value: impl Fn(f64, f64) -> f64) -> Vec<u8> {
    let mut bytes = vec![0; 352];
    let mut put = |offset: usize, field: &[u8]| bytes[offset..offset + field.len()].copy_from_slice(field);
    put(0, &348_i32.to_le_bytes());
    put(40, &[3, 0, 24, 0, 24, 0, 1, 0]);
    put(70, &[16, 0, 32, 0]);
    put(76, [1.0_f32.to_le_bytes(); 4].as_flattened());
    put(108, &352.0_f32.to_le_bytes());
    put(123, &[2]);
    put(344, b"n+1\0");
    bytes.extend((0..576).flat_map(|i| (value(f64::from(i % 24), f64::from(i / 24)) as f32).to_le_bytes()));
    bytes
}

#[test]
fn phase_is_read_with_random_phase_around_the_vessel_and_a_wrap_is_undone() {
    for (venc, wraps) in [(0.03, false), (0.015, true)] {
        let case = format!(
            "model = \"slice\"\n[scan]\nphase = \"phase.nii\"\nmagnitude = \"magnitude.nii\"\nvenc = \"{venc} m/s\"\n"
        );
        let study = Study::new(&case);
        // The complex signal of a voxel: that of its fluid, and noise.
        let signal = |x: f64, y: f64| {
            let mut random = fastrand::Rng::with_seed((x + 24.0 * y) as u64 * 7919);
            let distances =
                (0..64).map(|k| (x + f64::from(k % 8) / 8.0 - 12.3).hypot(y + f64::from(k / 8) / 8.0 - 11.6));
            let phases =
                distances.filter(|&distance| distance < 7.0).map(|distance| developed(distance, 7.0) / venc * PI);
            let noise = [0, 1].map(|_| 0.06 * (random.f64() - random.f64()));
            phases.fold(noise, |[re, im], phase| [re + phase.cos() / 64.0, im + phase.sin() / 64.0])
        };
        fs::write(study.path("phase.nii"), nifti(|x, y| signal(x, y)[1].atan2(signal(x, y)[0]))).unwrap();
        fs::write(study.path("magnitude.nii"), nifti(|x, y| signal(x, y)[1].hypot(signal(x, y)[0]))).unwrap();
        let summary = study.summary(&[]);
        assert_eq!(summary["corrections"]["unwrapped"] != 0, wraps);
        assert_relative_eq!(number(&summary["area"]), PI * 49e-6, max_relative = 0.015);
        assert_relative_eq!(number(&summary["flow_rate"]), PI * 49e-6 * 0.01, max_relative = 0.01);
    }
}
