//! PIV tables: their planes, their units and their fluid.

use super::*;
use crate::case::resolved::Case;
use approx::assert_relative_eq;

const WATER: &str = "[fluid]; density = '998 kg/m3'; viscosity = '1 mm2/s'";

/// A grid of 16 × 4 points that are `step` apart, with `row` for each.
fn table(heading: &str, step: f64, row: impl Fn(f64, f64) -> String) -> Folder {
    let (folder, rows) =
        (Folder::new(), (0..64).map(|k| row(step * f64::from(k % 16), step * f64::from(k / 16)) + "\n"));
    folder.write("a.txt", format!("{heading}\n{}", rows.collect::<String>()));
    folder
}

#[test]
fn a_plane_along_any_two_axes_keeps_its_place_in_the_world() {
    type Row = fn(f64, f64) -> String;
    let planes: [(&str, Row, [f64; 3]); 4] = [
        ("x,z,vx,vz", |a, b| format!("{a},{b},3,4"), [3.0, 0.0, 4.0]),
        ("x,y,z,u,v,w", |a, b| format!("{a},7,{b},3,0,4"), [3.0, 0.0, 4.0]),
        ("z,y,w,v", |a, b| format!("{b},{a},4,3"), [0.0, 3.0, 4.0]),
        ("x,y,u,v\nmm,mm,m/s,m/s", |a, b| format!("{a},{b},3,4"), [3.0, 4.0, 0.0]),
    ];
    for (heading, row, world) in planes {
        let (folder, units) = (table(heading, 0.5, row), format!("length_unit = 'mm'; velocity_unit = 'm/s'; {WATER}"));
        let Case { scan, warnings, .. } = folder.load("planar", &format!("velocity = 'a.txt'; {units}")).unwrap();
        assert_eq!(
            (scan.grid.dims, scan.grid.vector_to_world(scan.velocity[0]), warnings.len()),
            ([16, 4, 1], world, 0)
        );
        assert_eq!(
            folder.load("planar", &format!("points = 'a.txt'; {units}")).unwrap().scan.velocity[0],
            [3.0, 4.0, 0.0]
        );
    }
    for heading in ["x; y; w\n[mm]; [mm]; [cm/s]", "x [mm]; z [mm]; vy [cm/s]"] {
        let case = table(heading, 0.5, |a, b| format!("{a}; {b}; 50")).load("slice", "velocity = 'a.txt'").unwrap();
        assert_eq!(case.scan.velocity[0][0], 0.5);
    }
}

#[test]
fn flow_that_the_model_leaves_out_is_named() {
    for (w, is_named) in [(5.0, true), (0.3, false)] {
        let folder = table("x [mm],y [mm],u [m/s],v [m/s],w [m/s]", 0.5, |a, b| format!("{a},{b},3,1,{w}"));
        for key in ["velocity", "points"] {
            let warnings = folder.load("planar", &format!("{key} = 'a.txt'; {WATER}")).unwrap().warnings;
            assert_eq!(warnings.concat().contains("through the plane (w) is 158%"), is_named);
            assert_eq!(warnings.len(), usize::from(is_named));
        }
    }
}

#[test]
fn a_key_that_is_given_is_used_or_named() {
    for key in ["velocity", "points"] {
        let (pixels, case) =
            (table("x y u v", 16.0, |a, b| format!("{a} {b} 3 4")), format!("{key} = 'a.txt'; velocity_unit = 'm/s'"));
        pixels.refuses("planar", &case, &["scan.length_unit: missing", "\"px\""]);
        let scan = pixels.load("planar", &format!("{case}; pixel = '10 um'")).unwrap().scan;
        assert_relative_eq!(scan.grid.spacing[0] * scan.metres_per_unit, 160e-6, max_relative = 1e-12);
        pixels.refuses("planar", &format!("{case}; pixel = '10 um'; length_unit = 'mm'"), &["scan.pixel", "not used"]);

        // These positions are as they say, so the result is right whatever else the case holds.
        let right = table("x [mm] y [mm] u v", 0.25, |a, b| format!("{a} {b} 3 4"));
        for (spare, name) in [
            ("pixel = '10 um'", "scan.pixel"),
            ("dt = '1 ms'", "scan.dt"),
            ("[mesh]; method = 'cut-cell'; width = 2", "mesh.width"),
        ] {
            let warnings = right.load("planar", &format!("{case}; {spare}; {WATER}")).unwrap().warnings;
            assert!(
                matches!(&warnings[..], [only] if only.starts_with(name) && only.contains("not used")),
                "{warnings:?}"
            );
        }
        right.refuses("planar", &format!("{case}; [wall]; label = 1"), &["wall.label", "not used"]);
    }
}

#[test]
fn a_displacement_in_any_unit_takes_the_time_between_the_pictures() {
    let folder = table("x [m],y [m],u [m/frame],v [m/frame]", 1e-3, |a, b| format!("{a},{b},3e-4,4e-4"));
    folder.refuses("planar", "velocity = 'a.txt'", &["scan.dt: missing", "m/frame"]);
    assert_relative_eq!(folder.load("planar", "velocity = 'a.txt'; dt = '10 ms'").unwrap().scan.velocity[0][0], 0.03);
}

#[test]
fn a_fluid_that_is_unlikely_to_be_meant_is_named_and_a_template_asks_for_it() {
    let folder = table("x [mm],y [mm],u [m/s],v [m/s]", 0.5, |a, b| format!("{a},{b},3,4"));
    let warning = |fluid: &str| {
        folder.load("planar", &format!("velocity = 'a.txt'; [fluid]; {fluid}")).unwrap().warnings.concat()
    };
    assert!(
        warning("").contains("blood, by default")
            && warning("viscosity = '1 mm2/s'").contains("the density is blood's")
    );
    for fluid in ["density = '1.06 kg/m3'", "density = '1 kg/m3'; viscosity = '1 mPa s'", "density = '1060 g/cm3'"] {
        assert!(warning(fluid).contains("check the unit of fluid.density"), "{fluid}");
    }
    for fluid in ["density = '1.2 kg/m3'; viscosity = '0.018 mPa s'", "density = '1 kg/m3'; viscosity = '1e-3 m2/s'"] {
        assert_eq!(warning(fluid), "");
    }
    let needed = Case::write_template(&folder.0.path().join("a.txt"), &folder.0.path().join("new.toml")).unwrap();
    assert_eq!(needed, ["fluid.density", "fluid.viscosity"]);
}

#[test]
fn positions_beside_the_components_make_a_template_that_runs_and_bare_arrays_stay_bare() {
    let (folder, path) = (Folder::new(), |folder: &Folder, name: &str| folder.0.path().join(name));
    folder.write("a.mat", include_bytes!("../../../tests/files/formats/pivlab.mat"));
    assert_eq!(
        Case::write_template(&path(&folder, "a.mat"), &path(&folder, "a.toml")).unwrap(),
        ["fluid.density", "fluid.viscosity"]
    );
    let scan = Case::load(&path(&folder, "a.toml"), &["scan.frame=1".into()]).unwrap().scan;
    assert_eq!((scan.grid.dims, scan.metres_per_unit, scan.velocity[5]), ([4, 3, 1], 1.0, [2.001, 0.001, 0.0]));
    assert!(scan.velocity[8][0].is_nan());

    let [x, y, u] = [[0.0, 0.0, 2.0, 2.0], [0.0, 1.0, 0.0, 1.0], [1.0, 2.0, 3.0, 4.0]];
    folder.write("b.mat", mat(&[2, 2], &[("x", &x), ("y", &y), ("u", &u), ("v", &u)], false));
    let case = "velocity = 'b.mat'; length_unit = 'mm'; velocity_unit = 'm/s'";
    let [meshed, bare] =
        [case, &format!("{case}; axes = 'xy'; voxel = 3")].map(|case| folder.load("planar", case).unwrap().scan);
    assert_eq!(
        [(meshed.grid.spacing[0], meshed.velocity[1][0]), (bare.grid.spacing[0], bare.velocity[1][0])],
        [(2.0, 3.0), (3.0, 2.0)]
    );
}
