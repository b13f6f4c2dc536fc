//! The draws of a cycle's frames. Each adds up the scan's noise within a known wall, the wall's own doubt, and the mesh's error.

use super::baseline::{Baseline, STEP};
use super::draws::{Draw, Uncertainty};
use super::propagation::MESH_ERROR;
use crate::forward::Flow;
use crate::geometry::nearest_of;
use crate::inverse::models::{Frame, ModelFailure, PeriodicFlow};
use crate::inverse::optimise::Fit;
use crate::inverse::problem::Problem;
use crate::linear::vector::{quantile, scale};
use crate::linear::{LinearFailure, Vec3};
use crate::parallel;

/// The draws of the noise, each of which costs as much as a step. Two of their standard deviations cover 93%.
const NOISE_DRAWS: usize = 12;

/// What the draws of the mean flow, in which the wall moves, mean for any frame within that wall.
struct WallDoubt<'a> {
    uncertainty: &'a Uncertainty,
    /// The size of the mean flow's shear stress at each of its points, and of its flow rate. Either is raised where it is too small
    /// to take a share of.
    shears: Vec<f64>,
    flow_rate: f64,
}

impl WallDoubt<'_> {
    /// Adds the wall's draws to those of a frame, whose `flow` has these `numbers`.
    fn add_to<const D: usize, const B: usize>(
        &self,
        frame: &mut Uncertainty,
        flow: &Flow<D, B>,
        numbers: &[(String, f64)],
    ) {
        let nearest = nearest_of(&self.uncertainty.wall_points);
        let places = Vec::from_iter(
            frame.wall_points.iter().map(|&point| nearest(point)).zip(flow.wall_shear(&frame.wall_points)),
        );
        for (number, (draw, of_wall)) in frame.draws.iter_mut().zip(&self.uncertainty.draws).enumerate() {
            for (own, (place, shear)) in draw.wall.iter_mut().zip(&places) {
                let Some(place) = *place else { continue };
                *own = [of_wall.wall[place][0], own[1] + of_wall.wall[place][1] * shear.norm() / self.shears[place]];
            }
            let share = self.uncertainty.change("flow_rate", number) / self.flow_rate;
            let rates = draw.quantities.iter_mut().zip(numbers).filter(|own| own.1.0.ends_with("flow_rate"));
            rates.for_each(|(change, (_, value))| *change += share * value);
            draw.axis = of_wall.axis;
        }
    }
}

impl<const D: usize, const B: usize> Fit<PeriodicFlow<D, B>> {
    /// The draws of each frame, and last those of their mean with these `weights`. `finer` has the same flows on the next mesh.
    /// The wall is that of a `steady` flow, whose own draws are given with it. `offset` is the error of the scan's zero.
    pub fn uncertainties(
        &self,
        problem: &Problem,
        (weights, offset): (&[f64], Vec3),
        finer: Option<&[Flow<D, B>]>,
        (steady, of_wall): (&Flow<D, B>, &Uncertainty),
    ) -> Result<Vec<Uncertainty>, ModelFailure> {
        let (model, mut all) = (&self.model, self.frame_draws(NOISE_DRAWS, offset)?);
        all.push(model.frames(&self.parameters, self.state.states.clone()));
        all.iter_mut().for_each(|frames| frames.push(Frame::combination(weights, &Vec::from_iter(frames.iter()))));
        let (best, changes) = all.split_last().expect("the best frames were added");
        let flows = parallel::each(best, 1, |frame| model.flow(frame));
        let numbers = parallel::each(&flows, 1, |flow| problem.quantities_of(flow));

        let shears = Vec::from_iter(steady.wall_shear(&of_wall.wall_points).iter().map(Vec3::norm));
        let least = 0.5 * quantile(shears.clone(), 0.5).unwrap_or(0.0) + f64::MIN_POSITIVE;
        let doubt = WallDoubt {
            uncertainty: of_wall,
            shears: shears.iter().map(|own| own.max(least)).collect(),
            flow_rate: weights.iter().zip(&numbers).map(|(weight, own)| weight * own[0].1.abs()).sum::<f64>()
                + f64::MIN_POSITIVE,
        };
        let of_frame = |frame: usize| {
            LinearFailure::check_interruption()?;
            let baseline = Baseline::new(&flows[frame], problem);
            let noise = |change: &Vec<Frame>| Draw {
                voxels: model.means.image(&change[frame].state),
                ..baseline.draw(&model.flow(&Frame::combination(&[1.0, STEP], &[&best[frame], &change[frame]])))
            };
            let noise = Vec::from_iter(changes.iter().map(noise));
            let finer = finer.map(|finer| &finer[frame]).filter(|finer| baseline.is_comparable(finer));
            let difference = finer.map(|finer| baseline.draw(finer)).unwrap_or_default();
            // Each draw of the noise serves with both signs, which parts it from the mesh's error.
            let draw = |number: usize| {
                let (mut draw, sign) =
                    (noise[number % noise.len()].clone(), |turn: usize| 1.0 - 2.0 * (turn % 2) as f64);
                for part in [&mut draw.quantities[..], draw.wall.as_flattened_mut(), &mut draw.voxels] {
                    scale(part, sign(number / noise.len()));
                }
                draw.add(sign(number) * MESH_ERROR * STEP, &difference);
                draw
            };
            let draws = (0..if frame < weights.len() { 2 * noise.len() } else { problem.draws }).map(draw).collect();
            let mut uncertainty =
                Uncertainty { voxels: model.means.sites().to_vec(), ..baseline.into_uncertainty(draws) };
            doubt.add_to(&mut uncertainty, &flows[frame], &numbers[frame]);
            Ok(uncertainty)
        };
        parallel::map(flows.len(), 1, of_frame).into_iter().collect()
    }
}
