//! The data of one vessel, and its fit at the start.

use crate::geometry::LevelSet;
use crate::inverse::driver::Subproblem;
use crate::inverse::initial::Cine;
use crate::inverse::models::{DenseModel, ForwardModel, ModelFailure, MovingLumen};
use crate::inverse::observation::{Encoding, FrameImage, Likelihood, Scanner, SignalKind, SignalLikelihood};
use crate::inverse::optimise::{Fit, FitSettings};
use crate::inverse::options::options;
use crate::inverse::parameters::{CycleUnknowns, Family, PolarWall, SignalPrior};
use crate::inverse::posterior::Quadratic;
use crate::linear::Vec3;
use crate::linear::vector::quantile;
use crate::parallel;
use nalgebra::Complex;
use std::f64::consts::{PI, TAU};

options! {
    /// The part of the image that is fitted. Lengths are in pixels.
    const REGION: RegionOptions = {
        /// How far it reaches beyond the wall: enough to show the tissue, and for the wall to move in one round.
        margin: f64 = 3.0,
        /// A further share of the radius for the first outline, which may be that far off.
        first_margin: f64 = 0.15,
        /// The spacing of the knots of the tissue's signal along the wall, and their least and greatest number.
        knot_spacing: f64 = 2.5,
        knots: [f64; 2] = [8.0, 28.0],
        /// The farthest that one step may move the wall. Beyond that, other pixels see it.
        max_travel: f64 = 1.0,
    }
}

/// The frames in a vessel's window.
pub struct Frames<'a> {
    pub subproblem: &'a Subproblem<'a>,
    pub cine: &'a Cine,
    pub kind: SignalKind,
    /// The peak of the lumen's mean speed over the cycle, doubled; in m/s.
    pub velocity_unit: f64,
    /// The blood's usual magnitude.
    brightness: f64,
}

impl<'a> Frames<'a> {
    pub fn new(subproblem: &'a Subproblem, cine: &'a Cine) -> Self {
        let lumen = Vec::from_iter(
            (0..subproblem.mask.len())
                .filter(|&pixel| subproblem.mask[pixel])
                .map(|pixel| subproblem.window.scan_voxel(pixel)),
        );
        let known = |values: &mut dyn Iterator<Item = f64>| Vec::from_iter(values.filter(|value| !value.is_nan()));
        let speeds = cine
            .scans
            .iter()
            .filter_map(|scan| quantile(known(&mut lumen.iter().map(|&pixel| scan.velocity[pixel][0].abs())), 0.5));
        let magnitudes = Vec::from_iter(cine.scans.iter().flat_map(|scan| &scan.magnitude));
        let brightness =
            quantile(known(&mut magnitudes.iter().flat_map(|own| lumen.iter().map(|&pixel| own[pixel]))), 0.5)
                .unwrap_or(0.0);
        let is_shared = magnitudes.len() > 1
            && magnitudes
                .windows(2)
                .all(|pair| lumen.iter().all(|&pixel| pair[0][pixel].total_cmp(&pair[1][pixel]).is_eq()));
        let kind = match cine.phase_contrast {
            // A magnitude that all frames share is not that of their signals.
            Some(_) if brightness > 0.0 && !is_shared => SignalKind::Complex,
            _ => SignalKind::Velocity,
        };
        Self {
            subproblem,
            cine,
            kind,
            velocity_unit: 2.0 * speeds.fold(subproblem.lumen.noise.level[0], f64::max),
            brightness,
        }
    }

    /// The phase of a velocity of one unit.
    fn phase(&self) -> f64 {
        self.cine.scans[0].venc.map_or(0.0, |venc| PI * self.velocity_unit / venc[0])
    }

    /// The noise that the case states, in the unit of the data.
    pub fn stated_noise(&self) -> f64 {
        let noise = self.subproblem.problem.noise.map_or(0.0, |noise| noise[0] / self.velocity_unit);
        noise * if self.kind == SignalKind::Velocity { 1.0 } else { self.phase() }
    }

    /// Each frame's data at some pixels of the window.
    fn data(&self, kind: SignalKind, pixels: &[usize]) -> Vec<Vec<Complex<f64>>> {
        let datum = |frame: usize, own: usize| {
            let (scan, pixel) = (&self.cine.scans[frame], self.subproblem.window.scan_voxel(own));
            match (self.cine.phase_contrast.as_ref(), &scan.magnitude) {
                (Some(measured), Some(magnitude)) if kind != SignalKind::Velocity => Complex::from_polar(
                    magnitude[pixel] / self.brightness,
                    self.phase() * measured.velocities[frame][pixel] / self.velocity_unit,
                ),
                _ => Complex::new(0.0, (scan.velocity[pixel][0] - self.subproblem.others[own]) / self.velocity_unit),
            }
        };
        (0..self.cine.scans.len()).map(|frame| pixels.iter().map(|&pixel| datum(frame, pixel)).collect()).collect()
    }

    /// The scanner and the likelihood of the pixels within `margin` of the lumen, in any of the `frames` described.
    fn observation(
        &self,
        frames: &[Vec<f64>],
        margin: f64,
        encoding: Option<Encoding>,
    ) -> (Scanner, SignalLikelihood, Vec<FrameImage>) {
        let (image, walls) =
            (self.subproblem.window.image, Vec::from_iter(frames.iter().map(|frame| PolarWall::of(frame))));
        let pixels =
            (0..image.len()).filter(|&pixel| walls.iter().any(|wall| wall.value(image.position(pixel)) < margin));
        let scanner = Scanner::new(image, pixels.collect(), walls[0].radius(), encoding);
        let (images, kind) = (
            parallel::each(frames, 1, |frame| scanner.image(frame, false)),
            encoding.map_or(SignalKind::Velocity, |_| self.kind),
        );
        let likelihood = SignalLikelihood::new(self.data(kind, &scanner.pixels), kind, &images);
        (scanner, likelihood, images)
    }

    /// Takes the pixels around the present wall, and sets their noise from the residual. The fit has taken up `fitted`
    /// degrees of freedom of the velocity. It must then be solved again.
    pub fn follow(&self, fit: &mut Fit<MovingLumen>, fitted: f64) {
        let (scanner, mut likelihood, images) =
            self.observation(&fit.state.frames, REGION.margin, fit.model.scanner.encoding);
        likelihood.match_residual(
            &images,
            (&self.subproblem.window.image, &scanner.pixels),
            fitted,
            self.stated_noise(),
        );
        (fit.model.scanner, fit.model.likelihood) = (scanner, likelihood);
    }

    /// The circle with the centre and the area of the first outline.
    pub fn first_wall(&self) -> PolarWall {
        let Subproblem { window, mask, .. } = self.subproblem;
        let inside =
            Vec::from_iter((0..mask.len()).filter(|&pixel| mask[pixel]).map(|pixel| window.image.position(pixel)));
        let area = inside.len() as f64 * window.image.spacing.x * window.image.spacing.y;
        PolarWall::circle(inside.iter().sum::<Vec3>() / inside.len() as f64, (area / PI).sqrt())
    }

    /// The fit at its start: the first wall, with the velocities that best match the unwrapped scan within it.
    pub fn begin(&self) -> Result<Fit<MovingLumen>, ModelFailure> {
        let (Subproblem { problem, window, .. }, cine, wall) = (self.subproblem, self.cine, self.first_wall());
        let frequency = cine.period.map_or(0.0, |period| {
            TAU / period * (window.unit * problem.scan.metres_per_unit).powi(2) / problem.viscosity
        });
        let knots = (TAU * wall.radius() / REGION.knot_spacing).clamp(REGION.knots[0], REGION.knots[1]) as usize;
        let encoding = (self.kind != SignalKind::Velocity).then(|| Encoding { phase: self.phase(), ring: wall, knots });
        let offset =
            cine.phase_contrast.as_ref().map_or(0.0, |own| self.phase() * own.offset_deviation / self.velocity_unit);
        let model = |encoding: Option<Encoding>, margin: f64| {
            let signal = encoding.map(|_| SignalPrior { knots, tissue: 0.5, offset });
            let unknowns = CycleUnknowns::new(wall, cine.resolved_frames() / 2, frequency, signal);
            let frame = unknowns.frame(&[], &[]);
            let (scanner, likelihood, _) = self.observation(&vec![frame; cine.scans.len()], margin, encoding);
            MovingLumen { unknowns, scanner, likelihood, phases: cine.phases.clone() }
        };
        // With no flow yet, the image does not depend on the wall, so this linear problem leaves that alone.
        let plain = model(None, -0.1 * wall.radius());
        let zero = vec![0.0; plain.unknowns.len()];
        let (matrix, gradient) = plain.normal_equations(&plain.solve(&zero, None)?)?;
        let quadratic = Quadratic::new(matrix, &gradient, &zero);
        let mut parameters = quadratic.minimum(&quadratic.posterior(&plain.unknowns.prior().variances())?);
        let mut model = model(encoding, REGION.margin + REGION.first_margin * wall.radius());
        model.unknowns.off.extend(Family::MOTION.into_iter().filter(|_| cine.is_rigid));
        parameters.resize(model.unknowns.len(), 0.0);
        let (prior, settings) = (
            model.unknowns.prior(),
            FitSettings { max_travel: REGION.max_travel, ..self.subproblem.settings(wall.radius()) },
        );
        Fit::at(parameters, model, Likelihood::new(1, std::iter::empty()), prior, settings)
    }
}
