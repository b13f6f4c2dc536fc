//! `simulate` and `converge`.

use super::*;
use approx::assert_relative_eq;

const BEND: &str = include_str!("../../configs/simulations/bend.toml");
const COARSE: [&str; 4] = ["--set", "mesh.cell=0.8", "--set", "scan.voxel=1"];

impl Study {
    /// Runs a command with `--out`, and returns the `summary.json` there.
    #[track_caller]
    pub fn summary_of(&self, out: &str, arguments: &[&str]) -> serde_json::Value {
        let output = self.command(&[arguments, &["--out", out]].concat());
        assert!(output.status.success(), "{}", String::from_utf8_lossy(&output.stderr));
        serde_json::from_slice(&fs::read(self.path(out).join("summary.json")).unwrap()).unwrap()
    }
}

#[test]
fn both_methods_meet_the_cylinder_benchmark() {
    let study = Study::new(include_str!("../../configs/simulations/cylinder-2d.toml"));
    for method in ["diffuse", "cut-cell"] {
        let summary = study.summary_of(method, &["simulate", "case.toml", "--method", method]);
        let number = |path: &str| summary.pointer(path).unwrap().as_f64().unwrap();
        assert_eq!(summary["settings"]["mesh"]["method"], method);
        assert_relative_eq!(500.0 * number("/walls/0/force/0"), 5.579535, max_relative = 0.002);
        assert_relative_eq!(500.0 * number("/walls/0/force/1"), 0.010619, max_relative = 0.05);
        assert_relative_eq!(
            number("/probes/0/pressure") - number("/probes/1/pressure"),
            0.117520,
            max_relative = 0.005
        );
    }
}

#[test]
fn a_simulated_scan_is_repeatable_and_reconstructs_to_its_truth() {
    let study = Study::new(BEND);
    let simulate =
        |out, more: &[&str]| study.summary_of(out, &[&["simulate", "case.toml"], &COARSE[..], more].concat());
    let truth = simulate("a", &["--threads", "1"]);
    simulate("b", &["--threads", "3"]);
    simulate("c", &["--set", "scan.seed=1"]);
    let [a, b, c] = ["a", "b", "c"].map(|out| fs::read(study.path(out).join("scan/scan.vti")).unwrap());
    assert!(a == b && a != c);

    let found = study
        .summary_of("found", &["reconstruct", "a/scan/case.toml", "--method", "cut-cell", "--set", "mesh.cell=0.6"]);
    let number = |value: &serde_json::Value| value.as_f64().unwrap();
    assert_relative_eq!(number(&found["flow_rate"]), number(&truth["flow_rate"]), max_relative = 0.01);
    assert_relative_eq!(number(&found["noise"][1]), number(&truth["noise"]), max_relative = 0.1);
}

#[test]
fn a_simulation_replaces_neither_earlier_results_nor_its_own_case() {
    let study = Study::new("");
    fs::create_dir(study.path("scan")).unwrap();
    fs::write(study.path("scan/case.toml"), BEND).unwrap();
    for (flag, expected) in [("--quiet", "already holds scan/case.toml"), ("--overwrite", "is an input of this run")] {
        let output = study.command(&["simulate", "scan/case.toml", "--out", ".", flag]);
        assert!(output.status.code() == Some(2) && String::from_utf8_lossy(&output.stderr).contains(expected));
    }
    assert!(fs::read_to_string(study.path("scan/case.toml")).unwrap() == BEND && !study.path("scan/truth").exists());

    let failed = study.command(&[
        "simulate",
        "scan/case.toml",
        "--out",
        "new",
        "--set",
        "solver.max_newton_steps=1",
        "--set",
        "mesh.cell=1",
    ]);
    assert!(failed.status.code() == Some(3) && !study.path("new").exists());
}

#[test]
fn an_inverse_study_compares_with_the_simulations_truth_or_with_itself() {
    let synthetic = Study::new(&BEND.replace("cell = 0.2", "cell = 0.8").replace("voxel = 0.5", "voxel = 1"));
    for (study, problem, column) in [(synthetic, "problem = 'inverse'", "wall error"), (slice(), "", "flow_rate error")]
    {
        let text = format!(
            "case = 'case.toml'\n{problem}\ncell = 1.4\n[[sweep]]\nmethod = ['diffuse', 'cut-cell']\nlevel = [0, 0.5]"
        );
        fs::write(study.path("study.toml"), text).unwrap();
        let output = study.command(&["converge", "study.toml", "--out", "out"]);
        assert!(output.status.success(), "{}", String::from_utf8_lossy(&output.stderr));
        let table = fs::read_to_string(study.path("out/table.md")).unwrap();
        let rows: Vec<Vec<&str>> = table.lines().map(|line| line.split('|').map(str::trim).collect()).collect();
        let index = rows[0].iter().position(|head| *head == column).unwrap();
        assert!([2, 4].iter().all(|&row| (1e-6..0.2).contains(&rows[row][index].parse::<f64>().unwrap())), "{table}");
        assert!(
            String::from_utf8_lossy(&output.stdout).contains(&table)
                && fs::read_dir(study.path("out")).unwrap().count() == 5
        );
    }
}
