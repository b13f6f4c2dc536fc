use super::*;

/// Asserts the exit status, that the message has all of `phrases`, and that nothing is left behind.
#[track_caller]
fn assert_fails(study: &Study, flags: &[&str], status: i32, phrases: &[&str]) {
    let output = study.run(flags);
    let message = String::from_utf8_lossy(&output.stderr);
    assert_eq!(output.status.code(), Some(status), "{message}");
    assert!(phrases.iter().all(|phrase| message.contains(phrase)), "{message}");
    assert!(output.stdout.is_empty() && !study.path("out").exists());
}

#[test]
fn a_scan_of_pure_noise() {
    for (model, dims) in [("slice", [32, 32, 1]), ("planar", [60, 40, 1]), ("volume", [16, 16, 20])] {
        assert_fails(
            &Study::with_scan(model, dims, |_| [0.0; 3]),
            &[],
            2,
            &["case.toml", "scan.velocity", "no flow stands out from the noise"],
        );
    }
    let study = Study::with_scan("slice", [32, 32, 1], |_| [0.0; 3]);
    assert_fails(&study, &["--set", "vessel.0.pixel=[9, 9]"], 2, &["vessel.0.pixel", "no flow"]);
}

#[test]
fn scans_with_nothing_to_fit() {
    assert_fails(&Study::with_scan("slice", [20, 20, 1], |_| [f64::NAN; 3]), &[], 2, &["case.toml"]);
    assert_fails(&Study::with_scan("volume", [12, 12, 12], |_| [0.1, 0.0, 0.0]), &[], 2, &["there is no wall"]);
    assert_fails(&Study::with_scan("planar", [20, 3, 1], |_| [0.1, 0.0, 0.0]), &[], 2, &["at least 4"]);
}

#[test]
fn a_missing_file() {
    let study = Study::new(&format!("model = \"slice\"\n{UNITS}"));
    assert_fails(&study, &[], 2, &["scan.vti", "scan.velocity"]);
    fs::remove_file(study.path("case.toml")).unwrap();
    assert_fails(&study, &[], 2, &["case.toml"]);
}

#[test]
fn a_misspelt_key() {
    let study = slice();
    fs::write(study.path("case.toml"), format!("model = \"slice\"\n{UNITS}[fluid]\nviscosty = \"4 mm2/s\"\n")).unwrap();
    assert_fails(&study, &[], 2, &["case.toml", "viscosty", "viscosity"]);
}

#[test]
fn a_missing_unit() {
    let study = slice();
    assert_fails(&study, &["--set", "fluid.viscosity=4"], 2, &["fluid.viscosity", "unit"]);
    fs::write(study.path("case.toml"), format!("model = \"slice\"\n{}", UNITS.replace("length_unit = \"mm\"\n", "")))
        .unwrap();
    assert_fails(&study, &[], 2, &["case.toml", "scan.length_unit"]);
}

#[test]
fn an_inlet_face_that_the_wall_never_reaches() {
    assert_fails(
        &channel(),
        &["--set", "inlet.0.face=y+"],
        2,
        &["inlet.0.face", "never reaches the face y+", "open on x-, x+"],
    );
}

#[test]
fn a_vessel_with_no_outlet() {
    assert_fails(
        &channel(),
        &["--set", "inlet.0.face=x-", "--set", "inlet.1.face=x+"],
        2,
        &["both an inlet and an outlet"],
    );
}

#[test]
fn a_mesh_that_is_too_fine_or_too_coarse() {
    assert_fails(&channel(), &["--set", "mesh.cell=1e-6"], 2, &["mesh.cell", "or more"]);
    assert_fails(&channel(), &["--set", "mesh.cell=20"], 2, &["mesh.cell", "or less"]);
}

#[test]
fn a_solver_failure_names_its_stage_and_leaves_only_the_first_wall() {
    let study = channel();
    let output = study.run(&["--set", "solver.max_newton_steps=1"]);
    let message = String::from_utf8_lossy(&output.stderr);
    let phrases =
        ["case.toml", "the solver failed while finding the first flow", "solver.max_newton_steps", "first-wall.vtp"];
    assert!(output.status.code() == Some(3) && phrases.iter().all(|phrase| message.contains(phrase)), "{message}");
    let left: Vec<_> = fs::read_dir(study.path("out")).unwrap().map(|entry| entry.unwrap().file_name()).collect();
    assert!(output.stdout.is_empty() && left == ["first-wall.vtp"]);
    assert!(!fs::read_to_string(study.path("out/first-wall.vtp")).unwrap().contains("NumberOfLines=\"0\""));
    study.summary(&[]);
    assert!(!study.path("out/first-wall.vtp").exists());
}

#[test]
fn bad_usage() {
    assert_fails(&slice(), &["--threads", "0"], 2, &["--threads"]);
}

#[test]
fn earlier_results_are_kept_unless_overwriting_is_asked_for() {
    let study = slice();
    fs::create_dir(study.path("out")).unwrap();
    ["out/summary.json", "out/notes.txt"].iter().for_each(|name| fs::write(study.path(name), "mine").unwrap());
    let refused = study.run(&[]);
    assert!(refused.status.code() == Some(2) && String::from_utf8_lossy(&refused.stderr).contains("--overwrite"));
    assert_eq!(fs::read_to_string(study.path("out/summary.json")).unwrap(), "mine");
    assert_eq!(study.summary(&["--overwrite"])["format_version"], 1);
    assert_eq!(fs::read_to_string(study.path("out/notes.txt")).unwrap(), "mine");
}
