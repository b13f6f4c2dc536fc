//! Through-plane flow. Each vessel is fitted on its own, with a wall and a forcing.

use super::flow_model::Physics;
use super::history::{History, Listener};
use super::lumen::Lumen;
use super::modes::{Modes, Shell};
use super::prior::{Group, Kind, Matern, Scale};
use super::schedule::{Schedule, Setup, peak_speed};
use super::sensor::Sensor;
use super::start::Wall;
use super::uncertainty::Figures;
use super::unknowns::Field;
use super::{Estimate, Inversion, Outcome, Problem, StopReason, Survey};
use crate::error::Result;
use crate::fem::{Domain, Sites};
use crate::forward::{Flow, Guide, Window};
use crate::geometry::LatticeField;
use crate::geometry::regions::mask_of;
use crate::physics::{Penalties, Poisson, Role};
use serde::{Deserialize, Serialize};

/// The depths, over the radius, of the layers at the wall in which the forcing of a blunt profile gathers.
const LAYERS: [f64; 2] = [0.25, 0.1];
/// Vessels whose first outlines come this close, in pixels, are fitted twice.
const TOUCHING: f64 = 3.0;

#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Slice(Penalties);

impl Physics<2, 1> for Slice {
    type Form = Poisson;
    const SITES: Sites = Sites::Cells;
    const COMPONENTS: usize = 1;

    fn form(&self, domain: &Domain<2>, _: Option<&Guide<2>>, _: &[f64], _: Role) -> Poisson {
        Poisson::new(domain, self.0)
    }

    fn load_fields(&self, domain: &Domain<2>) -> Vec<Option<usize>> {
        vec![Some(0); domain.mesh.cells.len()]
    }
}

/// The pixels of all other flow are left out.
pub(super) fn schedule<'a>(problem: &'a Problem, lumen: &'a Lumen, vessel: usize) -> Schedule<'a> {
    let (whole, region) = (Window::whole(&problem.scan.grid), &lumen.regions[vessel]);
    let window = whole.around(region, 3.0 + 0.6 * (region.len() as f64).sqrt());
    let others = lumen.regions.iter().enumerate().filter(|entry| entry.0 != vessel).flat_map(|entry| entry.1);
    let (mask, foreign) =
        (window.crop(&mask_of(&whole.voxels, region)), mask_of(&whole.voxels, others.chain(&lumen.unwanted)));
    let others = window.crop(&foreign).into_iter().map(|foreign| if foreign { f64::NAN } else { 0.0 }).collect();
    Schedule {
        problem,
        lumen,
        window,
        mask,
        others,
        barred: Vec::new(),
        velocity_unit: peak_speed(lumen, region),
        speed: 1.0,
    }
}

/// The forcing starts as that of a round pipe with the scan's peak. Beside that constant it has a smooth field, which
/// skews the profile, and layers at the wall, which blunt it. The evidence keeps both small unless the data ask for them.
pub(super) fn set_up(schedule: &Schedule, wall: &Wall) -> Setup<Slice> {
    let (window, inside) = (&schedule.window, (0..schedule.mask.len()).filter(|&voxel| schedule.mask[voxel]));
    let flow: f64 = inside.clone().map(|voxel| schedule.lumen.velocity[window.scan_voxel(voxel)].x).sum();
    let (forcing, lattice) = (4.0 / wall.radius.powi(2), wall.level_set.lattice);
    let layer = |depth: f64| {
        // It levels off outside, so that the wall cannot gain flow without end by moving there.
        let profile = |distance: &f64| 0.25 / depth / (0.2 + (-distance / (depth * wall.radius)).exp());
        (
            wall.level_set.values.iter().map(profile).collect(),
            Group::Shell { kind: Kind::Bluntness, shell: Shell::SINGLE },
        )
    };
    let constant = (vec![1.0; lattice.len()], Group::Single { sigma: 2.0 * forcing });
    let field = Field {
        mean: LatticeField::from_fn(lattice, |_| forcing * flow.signum()),
        trends: [constant].into_iter().chain(LAYERS.map(layer)).collect(),
        modes: Some((Kind::Forcing, Modes::new(&lattice, 0.0, 0.7 * wall.radius, 1.0))),
    };
    let mut scales = [Matern::UNUSED; Kind::ALL.len()];
    scales[Kind::Forcing as usize] =
        Matern { sigma: Scale::about(0.05 * forcing, 1.5), length: Scale::about(wall.radius, 0.4) };
    scales[Kind::Bluntness as usize].sigma = Scale::about(0.1 * forcing, 2.0);
    Setup {
        physics: Slice(schedule.problem.penalties()),
        loads: vec![if schedule.problem.published {
            Field::single(field.mean.values[0], 2.0 * forcing)
        } else {
            field
        }],
        scales,
        anchors: inside.map(|voxel| window.voxels.position(voxel)).collect(),
        caps: Vec::new(),
    }
}

/// Fits one vessel, given by its number.
type FitVessel<'a> = &'a mut dyn FnMut(usize, &mut History<2, 1>) -> Result<(Flow<2, 1>, Outcome)>;

/// The vessels that have been fitted.
pub(super) struct Vessels<'a> {
    problem: &'a Problem<'a>,
    lumen: &'a Lumen<'a>,
    history: History<'a, 2, 1>,
    fitted: Vec<(Flow<2, 1>, Outcome)>,
    warnings: Vec<String>,
}

impl<'a> Vessels<'a> {
    pub fn new(problem: &'a Problem, lumen: &'a Lumen, listener: Listener<'a, 2, 1>) -> Self {
        Self {
            problem,
            lumen,
            history: History::new(problem.journal, listener),
            fitted: Vec::new(),
            warnings: Survey::of(problem, lumen).warnings,
        }
    }

    /// A vessel that nobody asked for, apart from the strongest, may fail without ending the run.
    pub fn fit_each(&mut self, fit: FitVessel) -> Result<()> {
        for vessel in 0..self.lumen.regions.len() {
            if let Some((_, outcome)) = self.fitted.last_mut().filter(|_| self.problem.is_stopped()) {
                outcome.stop_reason = StopReason::Interrupted;
                break;
            }
            let number = self.fitted.len();
            self.history.vessel = number;
            match fit(vessel, &mut self.history) {
                Err(_) if vessel > 0 && self.problem.is_stopped() => {
                    self.fitted[number - 1].1.stop_reason = StopReason::Interrupted;
                    self.history.disown();
                }
                Err(error) if vessel > 0 && self.problem.vessels.is_empty() => {
                    let pixel = &self.problem.scan.grid.lattice().coordinates(self.lumen.regions[vessel][0])[..2];
                    self.warnings.push(format!("the flow at pixel {pixel:?} was left out, since {error}"));
                    self.history.disown();
                }
                fitted => self.fitted.push(fitted?),
            }
        }
        Ok(())
    }

    pub fn inversion(self) -> Inversion<2, 1> {
        let ((flows, outcomes), Lumen { prior, noise, .. }) = (self.fitted.into_iter().unzip(), self.lumen);
        Inversion {
            flows,
            outcomes,
            wall_prior: prior.name(),
            noise: noise.clone(),
            journal: self.history.journal,
            descents: self.history.descents,
            warnings: [self.warnings, self.history.warnings].concat(),
        }
    }
}

/// For each vessel that touches another, what a first fit of it shows in the scan's pixels, in m/s.
fn first_fits(problem: &Problem, lumen: &Lumen) -> Vec<Vec<(usize, f64)>> {
    let (pixels, rough) = (problem.scan.grid.lattice(), Problem { estimate: Estimate::None, ..*problem });
    let touch = |own: &[usize], other: &[usize]| {
        own.iter().any(|&a| other.iter().any(|&b| (pixels.position(a) - pixels.position(b)).norm() <= TOUCHING))
    };
    let image = |vessel: usize| {
        let (own, schedule) = (&lumen.regions[vessel], schedule(&rough, lumen, vessel));
        lumen.regions.iter().find(|other| *other != own && touch(own, other))?;
        let wall = schedule.first_wall::<2>().ok()?;
        let (flow, _) = schedule
            .run::<2, 1, _>(
                wall,
                |wall| Ok(set_up(&schedule, wall)),
                &|_| Vec::new(),
                &mut History::new(None, &mut |_, _| ()),
            )
            .ok()?;
        let view = Sensor::new(flow.window, &problem.scan.grid, None, 1).view(&flow.domain, &*flow.wall);
        let seen = view.sites.iter().zip(view.image::<1>(&flow.state));
        Some(seen.map(|(&site, mean)| (flow.window.scan_voxel(site as usize), mean * flow.velocity_unit)).collect())
    };
    (0..lumen.regions.len()).map(|vessel| image(vessel).unwrap_or_default()).collect()
}

pub fn invert_slice(problem: &Problem, figures: Figures<2, 1>, listener: Listener<2, 1>) -> Result<Inversion<2, 1>> {
    let lumen = Lumen::find(problem)?;
    let (mut vessels, firsts) = (Vessels::new(problem, &lumen, listener), first_fits(problem, &lumen));
    vessels.fit_each(&mut |vessel, history| {
        // With a neighbour's own flow taken out, its pixels show that this vessel is not there.
        let (mut schedule, mut known) = (schedule(problem, &lumen, vessel), vec![None; problem.scan.grid.len()]);
        for &(pixel, velocity) in firsts.iter().enumerate().filter(|entry| entry.0 != vessel).flat_map(|entry| entry.1)
        {
            *known[pixel].get_or_insert(0.0) += velocity;
        }
        schedule
            .others
            .iter_mut()
            .zip(schedule.window.crop(&known))
            .for_each(|(other, known)| *other = known.unwrap_or(*other));
        let mut own = vec![0.0_f64; known.len()];
        firsts[vessel].iter().for_each(|&(pixel, velocity)| own[pixel] = velocity.abs());
        let is_theirs = |pixel: usize| {
            !firsts[vessel].is_empty()
                && known[pixel].is_some_and(|theirs: f64| theirs.abs() > own[pixel].max(0.05 * schedule.velocity_unit))
        };
        schedule.barred =
            (0..schedule.mask.len()).filter(|&voxel| is_theirs(schedule.window.scan_voxel(voxel))).collect();
        schedule.run(schedule.first_wall::<2>()?, |wall| Ok(set_up(&schedule, wall)), figures, history)
    })?;
    Ok(vessels.inversion())
}
