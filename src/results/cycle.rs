//! The results of a cine scan: each frame as part of a series, and the figures of the whole cycle.

use super::folder::Files;
use super::shear::Shear;
use super::surface::Surface;
use super::vessels::VesselTable;
use super::voxels::Voxels;
use super::vtk::{Array, series_bytes};
use super::{Figures, Inferred, Setting, VesselSummary, mesh};
use crate::error::Result;
use crate::forward::Flow;
use crate::geometry::nearest_of;
use crate::inverse::{Cine, Instant};
use crate::linear::Vec3;
use crate::parallel;
use crate::scan::Noise;
use serde::Serialize;

/// The name and the extension of the files in each series.
const SERIES: [(&str, &str); 3] = [("flow", "vtu"), ("voxels", "vti"), ("wall", "vtp")];
const WALL_FILE: &str = "cycle.vtp";

/// One vessel over the cardiac cycle.
#[derive(Clone, Debug, Serialize)]
#[non_exhaustive]
pub struct CycleSummary {
    /// The flow rate in each frame, in m³/s.
    pub flow_curve: Vec<Inferred>,
    /// The net volume of one cycle, in m³. It is absent if the period is not known.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub stroke_volume: Option<Inferred>,
    /// The range of the flow curve over the size of its mean.
    pub pulsatility_index: Inferred,
    /// The mean over the wall and the cycle of the size of the wall shear stress, in Pa.
    pub time_averaged_shear: Inferred,
    /// The mean over the wall of `½(1 − |mean τ| / mean |τ|)`.
    pub oscillatory_shear_index: Inferred,
}

fn frame_name(series: usize, frame: usize) -> String {
    format!("frames/{}-{frame:03}.{}", SERIES[series].0, SERIES[series].1)
}

pub fn file_names(frames: usize) -> Vec<String> {
    let all = (0..frames).flat_map(|frame| (0..SERIES.len()).map(move |series| frame_name(series, frame)));
    all.chain(SERIES.map(|series| format!("{}.pvd", series.0))).chain([WALL_FILE.into()]).collect()
}

fn mean(values: &[f64]) -> f64 {
    values.iter().sum::<f64>() / values.len() as f64
}

/// `of` gives a number for the best flow, or for one of `count` draws.
fn inferred(count: usize, of: impl Fn(Option<usize>) -> f64) -> Inferred {
    let value = of(None);
    let squares: Vec<f64> = (0..count).map(|draw| (of(Some(draw)) - value).powi(2)).collect();
    Inferred { value, std: (count > 0).then(|| mean(&squares).sqrt()) }
}

fn wall_of(setting: &Setting, instant: &Instant, vessel: usize) -> Shear {
    let uncertainties = instant.uncertainties.get(vessel..=vessel).unwrap_or_default();
    Shear::new(setting, &instant.flows[vessel..=vessel], &[Surface::of(&instant.flows[vessel].domain)], uncertainties)
}

/// Also the time-averaged stress and the oscillatory index at each point of the `reference` wall.
fn summary(
    setting: &Setting,
    period: Option<f64>,
    instants: &[Instant],
    vessel: usize,
    rates: &[f64],
    reference: &Shear,
) -> (CycleSummary, Vec<[f64; 2]>) {
    let count = instants
        .iter()
        .map(|instant| instant.uncertainties.get(vessel).map_or(0, |own| own.draws.len()))
        .min()
        .unwrap_or(0);
    // The flow rate is the first of a draw's figures.
    let rate = |frame: usize, draw: Option<usize>| {
        rates[frame] + draw.map_or(0.0, |draw| instants[frame].uncertainties[vessel].draws[draw].figures[0])
    };
    let curve = |draw| (0..rates.len()).map(|frame| rate(frame, draw)).collect::<Vec<_>>();
    let matched = |instant| {
        let wall = wall_of(setting, instant, vessel);
        let nearest = nearest_of(&wall.points.iter().map(|&x| x.into()).collect::<Vec<Vec3>>());
        (reference.points.iter().map(|&x| nearest(x.into())).collect::<Vec<_>>(), wall)
    };
    let walls: Vec<_> = instants.iter().map(matched).collect();
    let at_point = |point: usize, draw: Option<usize>| {
        let stresses: Vec<f64> = walls
            .iter()
            .map(|(nearest, wall)| nearest[point].map_or(0.0, |own| wall.through_plane(own, draw)))
            .collect();
        let size = mean(&stresses.iter().map(|stress| stress.abs()).collect::<Vec<_>>());
        [size, 0.5 - 0.5 * mean(&stresses).abs() / size.max(f64::MIN_POSITIVE)]
    };
    let lengths = reference.lengths();
    let over_wall = |part: usize, draw| {
        lengths.iter().enumerate().map(|(point, length)| length * at_point(point, draw)[part]).sum::<f64>()
            / lengths.iter().sum::<f64>().max(f64::MIN_POSITIVE)
    };
    let range =
        |curve: &[f64]| curve.iter().copied().fold(f64::MIN, f64::max) - curve.iter().copied().fold(f64::MAX, f64::min);
    let summary = CycleSummary {
        flow_curve: (0..rates.len()).map(|frame| inferred(count, |draw| rate(frame, draw))).collect(),
        stroke_volume: period.map(|period| inferred(count, |draw| period * mean(&curve(draw)))),
        pulsatility_index: inferred(count, |draw| {
            range(&curve(draw)) / mean(&curve(draw)).abs().max(f64::MIN_POSITIVE.sqrt())
        }),
        time_averaged_shear: inferred(count, |draw| over_wall(0, draw)),
        oscillatory_shear_index: inferred(count, |draw| over_wall(1, draw)),
    };
    (summary, (0..lengths.len()).map(|point| at_point(point, None)).collect())
}

pub struct Cycle {
    pub files: Files,
    pub vessels: Vec<CycleSummary>,
    /// The root mean square of residual over noise, in all frames.
    pub misfit: f64,
}

impl Cycle {
    /// `means` are the mean flows of the vessels in `instants`, and `noise` is that of one frame.
    pub fn new(
        setting: &Setting,
        cine: &Cine,
        means: &[Flow<2, 1>],
        instants: &[Instant],
        noise: &Noise,
    ) -> Result<Self> {
        let frame = |Instant { flows, uncertainties }: &Instant, scan| {
            let (voxels, surfaces) = (
                Voxels::new(setting, flows, uncertainties),
                Vec::from_iter(flows.iter().map(|flow| Surface::of(&flow.domain))),
            );
            let figures = Figures::of_all(setting, flows, &[], &voxels, uncertainties);
            let wall = Shear::new(setting, flows, &surfaces, uncertainties).file(setting, Vec::new())?;
            let contents = [mesh::flow_file(setting, flows, &surfaces, None)?, voxels.file(setting, Some(scan))?, wall];
            Ok((
                Vec::from_iter(figures.into_iter().filter_map(|own| own.vessel)),
                voxels.misfit(scan, noise)[0].powi(2),
                contents,
            ))
        };
        let frames: Vec<(Vec<VesselSummary>, f64, _)> =
            parallel::map(instants.len(), 1, |k| frame(&instants[k], &cine.scans[k]))
                .into_iter()
                .collect::<Result<_>>()?;
        let time = |frame: usize| cine.period.map(|period| period * frame as f64 / frames.len() as f64);
        let mut table = VesselTable::new("frame");
        (0..frames.len())
            .for_each(|k| table.add(setting, (k, time(k)), &cine.scans[k], &instants[k].flows, &frames[k].0));
        let surfaces: Vec<Surface> = means.iter().map(|flow| Surface::of(&flow.domain)).collect();
        let of_vessel = |vessel: usize| {
            let rates: Vec<f64> = frames.iter().map(|frame| frame.0[vessel].flow_rate).collect();
            summary(
                setting,
                cine.period,
                instants,
                vessel,
                &rates,
                &Shear::new(setting, &means[vessel..=vessel], &surfaces[vessel..=vessel], &[]),
            )
        };
        let (vessels, on_walls): (Vec<_>, Vec<_>) = parallel::map(means.len(), 1, of_vessel).into_iter().unzip();
        let array =
            |(part, name)| Array::scalar(name, on_walls.iter().flatten().map(|own: &[f64; 2]| own[part]).collect());
        let arrays = ["time_averaged_shear", "oscillatory_shear_index"].into_iter().enumerate().map(array).collect();
        let wall = Shear::new(setting, means, &surfaces, &[]).file(setting, arrays)?;
        let series = [0, 1, 2].map(|series| {
            series_bytes((0..frames.len()).map(|k| (time(k).unwrap_or(k as f64), frame_name(series, k))))
        });
        let (misfit, names) =
            (mean(&frames.iter().map(|frame| frame.1).collect::<Vec<_>>()).sqrt(), file_names(frames.len()));
        let contents = frames.into_iter().flat_map(|frame| frame.2).chain(series).chain([wall]);
        Ok(Self { files: names.into_iter().zip(contents).chain([table.file()]).collect(), vessels, misfit })
    }
}
