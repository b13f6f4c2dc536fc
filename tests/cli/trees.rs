//! Vessels that end inside the image, and the picking of them.

use super::{Study, developed, number_at};
use serde_json::Value;
use std::f64::consts::PI;

/// Two vessels along x that touch no face. The one at y = 7 is the stronger.
fn two_vessels() -> Study {
    Study::with_scan("volume", [30, 26, 14], |[x, y, z]| {
        let speed = 3.0 * developed((y - 7.2).hypot(z - 6.6), 3.6) - 3.0 * developed((y - 18.4).hypot(z - 6.6), 2.8);
        [if (5.0..25.0).contains(&x) { speed } else { 0.0 }, 0.0, 0.0]
    })
}

fn inspected(study: &Study, settings: &[&str]) -> Result<Value, String> {
    let flags = Vec::from_iter(settings.iter().flat_map(|setting| ["--set", setting]));
    let output = study.command(&[&["inspect", "case.toml", "--json"], &flags[..]].concat());
    serde_json::from_slice(&output.stdout).map_err(|_| String::from_utf8_lossy(&output.stderr).into())
}

#[test]
fn a_vessel_that_ends_inside_the_image_is_fitted_between_ports_of_its_own() {
    let summary = two_vessels().summary(&["--set", "vessel.0.point=[15, 18, 7]"]);
    let ports = Vec::from_iter(
        summary["ports"]
            .as_array()
            .unwrap()
            .iter()
            .map(|port| (port["kind"].as_str().unwrap(), number_at(port, "/centre/0") > 15.0)),
    );
    assert_eq!(ports, [("inlet", true), ("outlet", false)]);
    approx::assert_relative_eq!(
        number_at(&summary, "/flow_rate"),
        0.5 * PI * 2.8e-3_f64.powi(2) * 0.06,
        max_relative = 0.04
    );
    assert_eq!([0, 1].map(|tree| summary["branches"][tree]["fitted"].clone()), [false, true]);
}

#[test]
fn what_cannot_be_picked_is_refused_with_a_remedy() {
    let study = two_vessels();
    assert_eq!(inspected(&study, &[]).unwrap()["trees"].as_array().unwrap().len(), 2);
    let refusal = |study: &Study, setting: &str| {
        let output = study.run(&["--set", setting]);
        assert_eq!(output.status.code(), Some(2));
        String::from_utf8_lossy(&output.stderr).into_owned()
    };
    assert!(refusal(&study, "vessel.0.point=[2, 13, 1]").contains("vessel.0.point"));
    assert!(refusal(&study, "vessel.0={point=[15, 7, 7], branches=[4]}").contains("vessel.0.branches"));
    assert!(
        refusal(&Study::with_scan("volume", [16, 16, 16], |_| [0.0; 3]), "scan.unwrap=false")
            .contains("no flow stands out")
    );
}
