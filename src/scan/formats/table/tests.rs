use super::*;

fn table(separator: &str) -> String {
    let rows: String = (0..20).map(|i| format!("{i}.5{separator}2{separator}NaN{separator}-{i}\n")).collect();
    format!("x{separator}y{separator}v{separator}u\n{rows}")
}

#[test]
fn the_usual_ways_of_saving_a_table_agree() {
    let plain = table(",");
    for text in [
        table(";"),
        table("\t"),
        table("  "),
        table(";").replace('.', ","),
        format!("\u{feff}A title\n\n# {}", plain.to_uppercase().replace('\n', "\r\n")),
        plain.replace("NaN", ""),
        plain.replace("x,y", "\"x\", \"y\""),
        table(" ").replace("x y", "x [mm] y (mm)"),
    ] {
        let table = Table::read(text.as_bytes(), Some(2)).unwrap();
        assert_eq!(
            (table.positions.len(), table.positions[3], table.velocity[3].x),
            (20, Vec3::new(3.5, 2.0, 0.0), -3.0),
            "{text}"
        );
        assert!(table.velocity[3].y.is_nan());
    }
}

#[test]
fn nothing_is_guessed() {
    for (text, expected) in [
        (table(";").replace("-7", "-7,000"), "line 9 has \"-7,000\" for u"),
        (table(",").replace('.', ","), "line 2 has 5 values"),
        (table(",").replace("x,", "east,"), "no line names"),
        (table(",").replace("x,y", "x [mm],y [m]"), "x is in mm, and y in m"),
        (table(",").replace("x,", "x [inch],"), "not a unit"),
        (table(",").replace("v,", "u,"), "two columns"),
        (table(",").replace("3.5,", ","), "line 5 has \"\" for x"),
        (table(",").replace("-7", "inf"), "line 9"),
        (table(",").replace("\n3.5,", "\n#N/A,"), "line 5 has \"#N/A\" for x"),
        (table(",").replace("\n3.5,", "\n#DIV/0!,"), "line 5"),
        ("0 0 0 1 2 3\n1 0 0 1 2 3\n".into(), "no line names"),
    ] {
        let problem = Table::read(text.as_bytes(), Some(2)).unwrap_err().problem;
        assert!(problem.contains(expected), "{problem}");
    }
}

/// A grid of 3 × 2 points with y descending, whose second vector is bad. `row` writes x, y, u, v and whether it is good.
fn piv(heading: &str, row: impl Fn([f64; 4], bool) -> String) -> String {
    let point = |k: i32| [0.5 * f64::from(k % 3), -f64::from(k / 3), 1.5 + f64::from(k), -0.25];
    heading.to_string() + &(0..6).map(|k| row(point(k), k != 1) + "\n").collect::<String>()
}

#[test]
fn each_programs_masked_vectors_are_missing_and_its_units_are_read() {
    let line = |values: [f64; 4], separator: &str| values.map(|value| value.to_string()).join(separator);
    let blanked =
        |[x, y, u, v]: [f64; 4], good: bool, blank: f64| if good { [x, y, u, v] } else { [x, y, blank, blank] };
    let flagged = |separator: &'static str, flags: [&'static str; 2]| {
        move |values: [f64; 4], good: bool| line(values, separator) + separator + flags[usize::from(good)]
    };
    let insight = "TITLE=\"C:\\a.vec\" VARIABLES=\"X pixel\", \"Y pixel\", \"U pixel\", \"V pixel\", \"CHC\", \
                   DATASETAUXDATA MicrosecondsPerDeltaT=\"500.0\" ZONE I=3, J=2, F=POINT\n";
    let davis = "#DaVis 8.1.6 2D-vector 32 2 3 \"position\" \"mm\" \"position\" \"mm\" \"velocity\" \"m/s\"\n";
    let pivlab = "PIVlab, ASCII chart output\nFRAME: 1, filenames: A: a.tif & B: b.tif\nx [m],y [m],u [m/s],v [m/s],Vector type [-]\n";
    for (text, units) in [
        (piv(insight, flagged(", ", ["-1", "1"])), Some(("px", "pixel"))),
        (piv(davis, |values, good| line(blanked(values, good, 0.0), "\t").replace('.', ",")), Some(("mm", "m/s"))),
        (piv(pivlab, flagged(",", ["2", "1"])), Some(("m", "m/s"))),
        (piv("# x\ty\tu\tv\tflags\tmask\n", flagged("\t", ["0\t1", "0\t0"])), None),
        (piv("", |values, good| line(blanked(values, good, f64::NAN), "  ") + " 51.3"), None),
    ] {
        let image = Table::read(text.as_bytes(), None).and_then(Table::image).unwrap();
        assert_eq!(
            (image.grid.dims, image.grid.origin, &image.grid.spacing[..2]),
            ([3, 2, 1], [0.0, -1.0, 0.0], &[0.5, 1.0][..])
        );
        assert_eq!(
            format!("{:?}", image.values),
            "[4.5, -0.25, 5.5, -0.25, 6.5, -0.25, 1.5, -0.25, NaN, NaN, 3.5, -0.25]",
            "{text}"
        );
        assert_eq!(image.header.length_unit.map(|unit| unit.symbol).zip(image.header.velocity_unit.as_deref()), units);
        assert_eq!(image.header.dt, text.contains("DeltaT").then_some(5e-4));
        let cut = &text[..text.trim_end().rfind('\n').unwrap()];
        assert_eq!(Table::read(cut.as_bytes(), None).is_err(), text.contains("ZONE") || text.contains("DaVis"));
    }
}

#[test]
fn points_off_a_grid_are_no_image() {
    for (rows, expected) in
        [("0,0,1,1\n1,0,1,1\n2.3,0,1,1\n", "regular grid"), ("0,0,1,1\n1,0,1,1\n1,0,2,1\n", "twice")]
    {
        let fault = Table::read(format!("x,y,u,v\n{rows}").as_bytes(), None).unwrap().image().unwrap_err();
        assert!(fault.problem.contains(expected) && fault.remedy.contains("scan.points"), "{fault:?}");
    }
}
