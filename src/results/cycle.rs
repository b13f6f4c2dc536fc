//! The results of a cine scan: each frame as part of a series, and the figures of the whole cycle.

use super::arrays::{Array, Fields, Shear, Voxels, flow_mesh};
use super::checks::Comparison;
use super::write::{Files, VesselTable, series_bytes};
use crate::error::Result;
use crate::forward::Flow;
use crate::geometry::nearest_of;
use crate::inverse::{Cine, CineVessel, Departure, Inversion, Uncertainty};
use crate::linear::Vec3;
use crate::linear::vector::{dot, quantile};
use crate::parallel;
use crate::quantities::{CycleSummary, Inferred, OutputUnits, Quantities, Surface, VesselSummary};
use crate::scan::Noise;

/// The name and the extension of the files in each series.
const SERIES: [(&str, &str); 3] = [("flow", "vtu"), ("voxels", "vti"), ("wall", "vtp")];
const WALL_FILE: &str = "cycle.vtp";

fn frame_name(series: usize, frame: usize) -> String {
    format!("frames/{}-{frame:03}.{}", SERIES[series].0, SERIES[series].1)
}

pub fn cycle_file_names(frames: usize) -> Vec<String> {
    let all = (0..frames).flat_map(|frame| (0..SERIES.len()).map(move |series| frame_name(series, frame)));
    all.chain(SERIES.map(|series| format!("{}.pvd", series.0))).chain([WALL_FILE.into()]).collect()
}

fn mean(values: &[f64]) -> f64 {
    values.iter().sum::<f64>() / values.len() as f64
}

/// A number with its error bar. `of` gives a number for the best flow, or for one of `count` draws.
fn inferred(count: usize, of: impl Fn(Option<usize>) -> f64) -> Inferred {
    let value = of(None);
    let squares: Vec<f64> = (0..count).map(|draw| (of(Some(draw)) - value).powi(2)).collect();
    Inferred { value, std: (count > 0).then(|| mean(&squares).sqrt()) }
}

/// All the vessels at one time.
#[derive(Default)]
struct CineFrame {
    flows: Vec<Flow<2, 1>>,
    /// The draws of each flow; empty unless all have them.
    uncertainties: Vec<Uncertainty>,
    departures: Vec<Departure>,
}

impl CineFrame {
    /// Takes the frames out of `cycles`.
    fn all(cycles: &mut [CineVessel], count: usize) -> Vec<Self> {
        let mut frames = Vec::from_iter((0..count).map(|_| Self::default()));
        for cycle in cycles {
            for (frame, own) in frames.iter_mut().zip(cycle.frames.drain(..)) {
                frame.flows.push(own.flow);
                frame.uncertainties.extend(own.uncertainty);
                frame.departures.extend(own.departures);
            }
        }
        frames
            .iter_mut()
            .filter(|own| own.uncertainties.len() < own.flows.len())
            .for_each(|own| own.uncertainties.clear());
        frames
    }
}

fn wall_of(units: &OutputUnits, instant: &CineFrame, vessel: usize) -> Shear {
    let uncertainties = instant.uncertainties.get(vessel..=vessel).unwrap_or_default();
    Shear::new(units, &instant.flows[vessel..=vessel], &[Surface::of(&instant.flows[vessel].domain)], uncertainties)
}

/// One vessel's flow rate in each frame, and its mean flow as the fit of the whole cycle has it.
struct Rates<'a> {
    frames: Vec<f64>,
    /// The lumen's area in each frame.
    areas: Vec<f64>,
    cycle: &'a CineVessel,
    /// The mean flow rate and its draws; `None` if each frame was fitted on its own.
    mean: Option<(f64, Option<&'a Uncertainty>)>,
}

/// The standard deviation that gaps between the frames add to the mean of a `curve` that is drawn straight across them.
fn gap_deviation(cine: &Cine, curve: &[f64]) -> f64 {
    let (steps, level) = (Cine::steps(&cine.phases), mean(curve));
    let usual = quantile(steps.clone(), 0.5).unwrap_or(1.0);
    let uncovered: f64 = steps.iter().map(|step| step - usual).filter(|&excess| excess > 0.5 * usual).sum();
    uncovered * mean(&Vec::from_iter(curve.iter().map(|rate| (rate - level).powi(2)))).sqrt()
}

/// The doubt about the shear stress of a vessel of this `radius`, in m.
fn shear_doubt(
    units: &OutputUnits,
    cine: &Cine,
    (vessel, cycle): (usize, &CineVessel),
    has_model_error: bool,
    radius: f64,
) -> Option<String> {
    let layer = cine.period.map(|period| (units.viscosity * period / std::f64::consts::PI).sqrt());
    let pixel = units.grid.unit() * units.metres_per_unit;
    match layer {
        None => Some(format!(
            "the period is not known, so vessel {vessel} is fitted without the inertia of a pulse. Its flow curve holds, but its \
             shear stress, oscillatory shear index and pressure gradient may be far off; give cine.period for those"
        )),
        Some(layer) if !cycle.is_one_fit && radius > layer => Some(format!(
            "each frame of vessel {vessel} is fitted as a steady flow, which leaves out the inertia of a pulse. Its flow curve holds, but its \
             areas, shear stress, oscillatory shear index and pressure gradient may be far off; set cine.moving_wall = false for those"
        )),
        Some(layer) if !has_model_error && layer < pixel && radius > 8.0 * layer => Some(format!(
            "the pulse's layer at the wall of vessel {vessel} is {:.1} mm thick, which is under a pixel, so its shear stress rests on the \
             model and the mesh and has too narrow an error bar; compare a run with a smaller mesh.cell",
            1e3 * layer
        )),
        _ => None,
    }
}

/// The figures of one vessel's cycle, and the time-averaged stress and the oscillatory index at each point of the
/// `reference` wall.
fn summary(
    units: &OutputUnits,
    cine: &Cine,
    instants: &[CineFrame],
    vessel: usize,
    Rates { frames: rates, areas, cycle, mean: fitted_mean }: &Rates,
    reference: &Shear,
) -> (CycleSummary, Vec<[f64; 2]>) {
    let count = instants
        .iter()
        .map(|instant| instant.uncertainties.get(vessel).map_or(0, |own| own.draws.len()))
        .min()
        .unwrap_or(0);
    let change = |name: &str, frame: usize, draw: Option<usize>| {
        draw.map_or(0.0, |draw| instants[frame].uncertainties[vessel].change(name, draw))
    };
    let rate = |frame: usize, draw| rates[frame] + change("flow_rate", frame, draw);
    let area = |frame: usize, draw| areas[frame] + change("area", frame, draw);
    let curve = |draw| (0..rates.len()).map(|frame| rate(frame, draw)).collect::<Vec<_>>();
    let weights = cine.weights();
    let mean_rate = |draw: Option<usize>| match fitted_mean {
        Some((best, uncertainty)) => {
            best + draw.zip(*uncertainty).map_or(0.0, |(draw, own)| own.change("flow_rate", draw))
        }
        None => dot(&weights, &curve(draw)),
    };
    let stroke_volume = |period: f64| {
        let (found, gap) = (
            inferred(count, |draw| period * mean_rate(draw)),
            if fitted_mean.is_some() { 0.0 } else { gap_deviation(cine, rates) },
        );
        Inferred { std: found.std.map(|std| std.hypot(period * gap)), ..found }
    };
    let matched = |instant| {
        let wall = wall_of(units, instant, vessel);
        let nearest = nearest_of(&wall.points.iter().map(|&x| x.into()).collect::<Vec<Vec3>>());
        (reference.points.iter().map(|&x| nearest(x.into())).collect::<Vec<_>>(), wall)
    };
    let walls: Vec<_> = instants.iter().map(matched).collect();
    let at_point = |point: usize, draw: Option<usize>| {
        let stresses: Vec<f64> = walls
            .iter()
            .map(|(nearest, wall)| nearest[point].map_or(0.0, |own| wall.through_plane(own, draw)))
            .collect();
        let size = dot(&weights, &stresses.iter().map(|stress| stress.abs()).collect::<Vec<_>>());
        [size, 0.5 - 0.5 * dot(&weights, &stresses).abs() / size.max(f64::MIN_POSITIVE)]
    };
    let lengths = reference.lengths();
    let over_wall = |part: usize, draw| {
        lengths.iter().enumerate().map(|(point, length)| length * at_point(point, draw)[part]).sum::<f64>()
            / lengths.iter().sum::<f64>().max(f64::MIN_POSITIVE)
    };
    let range =
        |curve: &[f64]| curve.iter().copied().fold(f64::MIN, f64::max) - curve.iter().copied().fold(f64::MAX, f64::min);
    // The forward and the backward flow rate, as means over the cycle. They differ by the net one.
    let parts = |draw: Option<usize>| {
        let sign = mean_rate(None).signum();
        let backward = dot(&weights, &Vec::from_iter(curve(draw).iter().map(|rate| (-sign * rate).max(0.0))));
        [backward + sign * mean_rate(draw), backward]
    };
    let distension = |draw: Option<usize>| {
        // A draw is read at the best curve's extremes, or its noise alone would widen the range.
        let by_area = |a: &usize, b: &usize| areas[*a].total_cmp(&areas[*b]);
        let [least, most] = [(0..areas.len()).min_by(by_area), (0..areas.len()).max_by(by_area)]
            .map(|frame| area(frame.unwrap_or(0), draw));
        if cycle.wall_moves { most / least - 1.0 } else { 0.0 }
    };
    let summary = CycleSummary {
        forward_volume: cine.period.map(|period| inferred(count, |draw| period * parts(draw)[0])),
        backward_volume: cine.period.map(|period| inferred(count, |draw| period * parts(draw)[1])),
        regurgitant_fraction: inferred(count, |draw| parts(draw)[1] / parts(draw)[0].max(f64::MIN_POSITIVE.sqrt())),
        area_curve: (0..areas.len()).map(|frame| inferred(count, |draw| area(frame, draw))).collect(),
        distension: inferred(count, distension),
        moving_wall: cycle.wall_moves,

        flow_curve: (0..rates.len()).map(|frame| inferred(count, |draw| rate(frame, draw))).collect(),
        stroke_volume: cine.period.map(stroke_volume),
        pulsatility_index: inferred(count, |draw| {
            range(&curve(draw)) / mean_rate(draw).abs().max(f64::MIN_POSITIVE.sqrt())
        }),
        time_averaged_shear: inferred(count, |draw| over_wall(0, draw)),
        oscillatory_shear_index: inferred(count, |draw| over_wall(1, draw)),
    };
    (summary, (0..lengths.len()).map(|point| at_point(point, None)).collect())
}

pub struct Cycle {
    pub files: Files,
    pub frames: Vec<Fields>,
    pub vessels: Vec<CycleSummary>,
    /// The root mean square of residual over noise, in all frames.
    pub misfit: f64,
    pub doubts: Vec<String>,
}

impl Cycle {
    /// Derives the results of every frame. `whole` has the mean flows of the vessels in `cycles`, and `noise` is that
    /// of one frame.
    pub fn new(
        units: &OutputUnits,
        cine: &Cine,
        whole: &Inversion<2, 1>,
        mut cycles: Vec<CineVessel>,
        noise: &Noise,
    ) -> Result<Self> {
        let (means, instants) = (&whole.flows, &CineFrame::all(&mut cycles, cine.scans.len()));
        let frame = |instant: &CineFrame, scan| {
            let CineFrame { flows, uncertainties, .. } = instant;
            let (mut voxels, surfaces) = (
                Voxels::new(units, flows, uncertainties),
                Vec::from_iter(flows.iter().map(|flow| Surface::of(&flow.domain))),
            );
            voxels.add_model_error(&instant.departures);
            let quantities = Quantities::of_all(units, flows, &[], &voxels, uncertainties);
            let wall = Shear::new(units, flows, &surfaces, uncertainties).mesh(units, Vec::new());
            let fields = Fields {
                flow: flow_mesh(units, flows, &surfaces, None),
                voxels: voxels.image(units, Some(scan)),
                wall,
            };
            Ok((
                Vec::from_iter(quantities.into_iter().filter_map(|own| own.vessel)),
                voxels.misfit(&voxels.as_means(scan, &instant.departures, |_| 1.0), noise)[0].powi(2),
                fields.files()?,
                fields,
            ))
        };
        let frames: Vec<(Vec<VesselSummary>, f64, _, Fields)> =
            parallel::map(instants.len(), 1, |k| frame(&instants[k], &cine.scans[k]))
                .into_iter()
                .collect::<Result<_>>()?;
        let time = |frame: usize| cine.period.map(|period| period * cine.phases[frame]);

        let surfaces: Vec<Surface> = means.iter().map(|flow| Surface::of(&flow.domain)).collect();
        let of_vessel = |vessel: usize| {
            let uncertainty = whole.outcomes[vessel].uncertainty.iter().flatten().next();
            let rates = Rates {
                frames: frames.iter().map(|frame| frame.0[vessel].flow_rate).collect(),
                areas: frames.iter().map(|frame| frame.0[vessel].area).collect(),
                cycle: &cycles[vessel],
                mean: cycles[vessel]
                    .is_one_fit
                    .then(|| (VesselSummary::new(units, &means[vessel]).flow_rate, uncertainty)),
            };
            summary(
                units,
                cine,
                instants,
                vessel,
                &rates,
                &Shear::new(units, &means[vessel..=vessel], &surfaces[vessel..=vessel], &[]),
            )
        };
        let (vessels, on_walls): (Vec<_>, Vec<_>) = parallel::map(means.len(), 1, of_vessel).into_iter().unzip();
        let mut table = VesselTable::new("frame");
        for (k, frame) in frames.iter().enumerate() {
            let rows = frame
                .0
                .iter()
                .zip(&vessels)
                .map(|(own, cycle)| VesselSummary { cycle: Some(cycle.clone()), ..own.clone() });
            table.add(units, (k, time(k)), &cine.scans[k], &instants[k].flows, &Vec::from_iter(rows));
        }
        // The frame of the greatest flow shows a vessel best.
        let doubts_of = |vessel: usize| {
            let size = |frame: &usize| frames[*frame].0[vessel].flow_rate.abs();
            let peak = (0..frames.len()).max_by(|a, b| size(a).total_cmp(&size(b))).unwrap_or(0);
            let (voxels, radius) =
                (Voxels::new(units, &instants[peak].flows, &[]), frames[peak].0[vessel].equivalent_diameter / 2.0);
            let scan =
                voxels.as_means(&cine.scans[peak], &instants[peak].departures, |pixel| noise.signal_share(pixel));
            let comparison = Comparison::new(&scan, noise, whole.outcomes[vessel].inflation, &voxels, vessel);
            let found = comparison.doubts(&format!("vessel {vessel} in frame {peak}"), &[], &|_| false);
            found.into_iter().chain(shear_doubt(
                units,
                cine,
                (vessel, &cycles[vessel]),
                whole.outcomes[vessel].model_error.is_some(),
                radius,
            ))
        };
        let doubts = (0..means.len()).flat_map(doubts_of).collect();
        let array =
            |(part, name)| Array::scalar(name, on_walls.iter().flatten().map(|own: &[f64; 2]| own[part]).collect());
        let arrays = ["time_averaged_shear", "oscillatory_shear_index"].into_iter().enumerate().map(array).collect();
        let wall = Shear::new(units, means, &surfaces, &[]).mesh(units, arrays).vtp()?;
        let series = [0, 1, 2].map(|series| {
            series_bytes((0..frames.len()).map(|k| (time(k).unwrap_or(k as f64), frame_name(series, k))))
        });
        let (misfit, names) =
            (mean(&frames.iter().map(|frame| frame.1).collect::<Vec<_>>()).sqrt(), cycle_file_names(frames.len()));
        let (contents, frames): (Vec<_>, _) = frames.into_iter().map(|frame| (frame.2, frame.3)).unzip();
        let contents = contents.into_iter().flatten().chain(series).chain([wall]);
        Ok(Self {
            files: names.into_iter().zip(contents).chain([table.file()]).collect(),
            frames,
            vessels,
            misfit,
            doubts,
        })
    }
}
