//! What a picture's values measure, from the standard's attributes and from those of Siemens, Philips and GE.

use super::attributes::Attributes;
use super::stacking::Placement;
use crate::linear::Vec3;
use crate::scan::formats::scalar::Scalar;
use dicom_core::Tag;
use dicom_dictionary_std::tags;

/// Text such as `v150_through`, on older software and on XA.
const SIEMENS_FLOW: [Tag; 2] = [Tag(0x0051, 0x1014), Tag(0x0021, 0x1129)];
const SIEMENS_PROTOCOL: Tag = Tag(0x0029, 0x1020);
/// The VENC in cm/s towards the left, the back and the head.
const PHILIPS_VELOCITY: Tag = Tag(0x2001, 0x101A);
/// In mm/s.
const GE_VENC: Tag = Tag(0x0019, 0x10CC);
/// 1 for a phase image.
const GE_IMAGE_TYPE: Tag = Tag(0x0043, 0x102F);
/// 3 to 5 and 9 to 11 for the three directions of flow.
const GE_COLLAPSE: Tag = Tag(0x0043, 0x1030);
/// Its second bit says that the phase was multiplied by the magnitude.
const GE_FLAGS: Tag = Tag(0x0043, 0x1032);

#[derive(Clone, Debug, Default, PartialEq)]
pub struct Encoding {
    /// Empty if the file does not say.
    pub kind: &'static str,
    /// In m/s.
    pub venc: Option<f64>,
    pub direction: Option<[f64; 3]>,
    /// Tells GE's flow images apart, without saying which way they point.
    variant: i32,
    /// The unit of the values, where only the maker's custom says it.
    unit: Option<&'static str>,
}

/// The VENC in m/s and the words after it, in Siemens' `*fl2d1_v150in` or `v150_inplane_rl`.
pub fn venc_in_name(name: &str) -> Option<(f64, &str)> {
    let starts = name.match_indices('v').filter(|(at, _)| *at == 0 || name[..*at].ends_with('_'));
    starts.map(|(at, _)| &name[at + 1..]).find_map(|rest| {
        let words = rest.trim_start_matches(|letter: char| letter.is_ascii_digit());
        let venc: f64 = rest[..rest.len() - words.len()].parse().ok()?;
        (venc > 0.0 && !words.is_empty()).then_some((venc / 100.0, words))
    })
}

fn kind(attributes: &Attributes) -> &'static str {
    let texts = [tags::COMPLEX_IMAGE_COMPONENT, tags::FRAME_TYPE, tags::IMAGE_TYPE].map(|tag| attributes.text(tag));
    let kinds: [(&str, &[&str]); 5] = [
        ("phase", &["P", "PHASE", "VELOCITY", "VELOCITY MAP", "PHASE CONTRAST M"]),
        ("complex-difference", &["MAG", "M_PCA"]),
        ("magnitude", &["M", "MAGNITUDE", "M_FFE"]),
        ("real", &["R", "REAL"]),
        ("imaginary", &["I", "IMAGINARY"]),
    ];
    let told = |text: &String| kinds.iter().find(|kind| text.split('\\').any(|word| kind.1.contains(&word.trim())));
    texts.iter().flatten().find_map(told).map_or("", |kind| kind.0)
}

impl Encoding {
    pub fn read(attributes: &Attributes, placement: Option<&Placement>) -> Self {
        let maker = attributes.text(tags::MANUFACTURER).unwrap_or_default().to_uppercase();
        let mut encoding = Self { kind: kind(attributes), ..Self::default() };
        // Scanners encode along the grid's axes, and name each after the patient's that is nearest.
        let along = |patient: Vec3| {
            let nearest =
                placement?.axes().into_iter().max_by(|a, b| a.dot(&patient).abs().total_cmp(&b.dot(&patient).abs()))?;
            Some((nearest * nearest.dot(&patient).signum()).into())
        };
        if maker.starts_with("SIEMENS") {
            encoding.read_siemens(attributes, &along);
        } else if maker.starts_with("GE") {
            encoding.read_ge(attributes);
        } else if let Some(vencs) = attributes.private(PHILIPS_VELOCITY, Scalar::F32).map(Vec3::from) {
            let used: Vec<f64> = vencs.iter().filter(|venc| venc.is_normal()).map(|venc| venc.abs() / 100.0).collect();
            encoding.venc = used.first().copied().filter(|first| used.iter().all(|venc| venc == first));
            encoding.direction = along(vencs).filter(|_| used.len() == 1);
        }
        // Scans without flow carry these attributes as zeros.
        if let Some(standard) = attributes.within(tags::MR_VELOCITY_ENCODING_SEQUENCE) {
            let venc = standard.number(tags::VELOCITY_ENCODING_MAXIMUM_VALUE).filter(|&venc| venc > 0.0);
            let direction =
                standard.numbers(tags::VELOCITY_ENCODING_DIRECTION).and_then(|v| Vec3::from(v).try_normalize(0.5));
            encoding.venc = venc.map(|venc| venc / 100.0).or(encoding.venc);
            encoding.direction = direction.map(Into::into).or(encoding.direction);
        }
        if ["phase", ""].contains(&encoding.kind) { encoding } else { Self { kind: encoding.kind, ..Self::default() } }
    }

    fn read_siemens(&mut self, attributes: &Attributes, along: &dyn Fn(Vec3) -> Option<[f64; 3]>) {
        let names = [SIEMENS_FLOW[0], SIEMENS_FLOW[1], tags::SEQUENCE_NAME, tags::PULSE_SEQUENCE_NAME]
            .map(|tag| attributes.text(tag));
        if let Some((venc, words)) = names.iter().flatten().find_map(|name| venc_in_name(name)) {
            let axis = ["rl", "ap", "fh"].iter().position(|name| words.ends_with(name));
            (self.venc, self.direction) = (Some(venc), axis.and_then(|axis| along(Vec3::ith(axis, 1.0))));
            return;
        }
        let protocol = attributes.text(SIEMENS_PROTOCOL).unwrap_or_default();
        let velocities = protocol.lines().filter(|line| line.contains("sFlowArray") && line.contains("nVelocity"));
        let vencs: Vec<f64> = velocities.filter_map(|line| line.rsplit('=').next()?.trim().parse().ok()).collect();
        self.venc = vencs
            .first()
            .filter(|&&first| first > 0.0 && vencs.iter().all(|&venc| venc == first))
            .map(|venc| venc / 100.0);
    }

    fn read_ge(&mut self, attributes: &Attributes) {
        let short = |tag: Tag| attributes.private(tag, Scalar::I16).map_or(0, |[value]| value as i32);
        self.venc = Some(f64::from(short(GE_VENC)) / 1000.0).filter(|&venc| venc > 0.0);
        if matches!(short(GE_COLLAPSE), 3..=5 | 9..=11) || short(GE_IMAGE_TYPE) == 1 {
            self.kind = if short(GE_FLAGS) & 2 == 0 { "phase" } else { "phase-times-magnitude" };
            (self.variant, self.unit) = (short(GE_COLLAPSE), self.venc.map(|_| "mm/s"));
        } else if self.venc.is_some() && self.kind.is_empty() {
            self.kind = "magnitude";
        }
    }

    /// For a list of series; each part ends in a comma.
    pub fn describe(&self) -> String {
        let rounded = |direction: [f64; 3]| direction.map(|entry| (100.0 * entry).round() / 100.0 + 0.0);
        let parts = [
            Some(self.kind.to_string()).filter(|kind| !kind.is_empty()),
            self.venc.map(|venc| format!("VENC {} cm/s", (100.0 * venc) as f32)),
            self.direction.map(|direction| format!("along {:?}", rounded(direction))),
        ];
        parts.into_iter().flatten().map(|part| part + ", ").collect()
    }
}

/// From a picture's stored values to what they stand for.
pub struct Scaling {
    slope: f64,
    intercept: f64,
    /// If they are then velocities.
    pub unit: Option<&'static str>,
    /// If the stored range is then symmetric about zero, as that of a phase is.
    pub phase_range: Option<[f64; 2]>,
}

impl Scaling {
    pub fn read(attributes: &Attributes, encoding: &Encoding) -> Self {
        let unit = |text: String| ["cm/s", "mm/s", "m/s"].into_iter().find(|unit| text.replace("sec", "s") == *unit);
        let mapped = attributes.within(tags::REAL_WORLD_VALUE_MAPPING_SEQUENCE).and_then(|mapping| {
            Some(Self {
                unit: Some(unit(mapping.within(tags::MEASUREMENT_UNITS_CODE_SEQUENCE)?.text(tags::CODE_VALUE)?)?),
                slope: mapping.number(tags::REAL_WORLD_VALUE_SLOPE)?,
                intercept: mapping.number(tags::REAL_WORLD_VALUE_INTERCEPT)?,
                phase_range: None,
            })
        });
        mapped.unwrap_or_else(|| {
            let slope = attributes.number(tags::RESCALE_SLOPE).filter(|slope| slope.is_normal()).unwrap_or(1.0);
            let intercept = attributes.number(tags::RESCALE_INTERCEPT).unwrap_or(0.0);
            let top = intercept + slope * attributes.number(tags::BITS_STORED).unwrap_or(0.0).exp2();
            let symmetric = intercept < 0.0 && (top + intercept).abs() <= 1.5 * slope;
            // Philips rescales to cm/s, and does not say so.
            let reaches_venc = encoding.venc.is_some_and(|venc| (intercept + 100.0 * venc).abs() < venc);
            let stated = attributes.text(tags::RESCALE_TYPE).and_then(unit);
            let unit = stated.or(encoding.unit).or((symmetric && reaches_venc).then_some("cm/s"));
            Self { slope, intercept, unit, phase_range: symmetric.then_some([intercept, -intercept]) }
        })
    }

    pub fn apply(&self, stored: f64) -> f64 {
        self.slope * stored + self.intercept
    }
}
