//! Through-plane flow. Each vessel is fitted on its own, with a wall and a forcing.

use super::flow_model::Physics;
use super::lumen::Lumen;
use super::prior::{Kind, Matern};
use super::schedule::{History, Schedule, Setup, peak_speed};
use super::start::Wall;
use super::uncertainty::Figures;
use super::unknowns::Field;
use super::{Inversion, Iteration, Problem, Survey};
use crate::clock::Stage;
use crate::error::Result;
use crate::fem::{Domain, Sites};
use crate::forward::{Guide, Window};
use crate::geometry::Opening;
use crate::geometry::regions::mask_of;
use crate::physics::{Penalties, Poisson, Role};

pub(super) struct Slice(Penalties);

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

pub(super) fn schedule<'a>(problem: &'a Problem, lumen: &'a Lumen, vessel: usize) -> Schedule<'a> {
    let (whole, region) = (Window::whole(&problem.scan.grid), &lumen.regions[vessel]);
    let window = whole.around(region, 3.0 + 0.6 * (region.len() as f64).sqrt());
    let others = lumen.regions.iter().enumerate().filter(|entry| entry.0 != vessel).flat_map(|entry| entry.1);
    let (mask, ignored) = (window.crop(&mask_of(&whole.voxels, region)), window.crop(&mask_of(&whole.voxels, others)));
    Schedule { problem, lumen, window, mask, ignored, velocity_unit: peak_speed(lumen, region), speed: 1.0 }
}

/// The forcing is one number, which starts as that of a round pipe with the scan's peak.
pub(super) fn set_up(schedule: &Schedule, wall: &Wall) -> Setup<Slice> {
    let (window, inside) = (&schedule.window, (0..schedule.mask.len()).filter(|&voxel| schedule.mask[voxel]));
    let flow: f64 = inside.clone().map(|voxel| schedule.lumen.velocity[window.scan_voxel(voxel)].x).sum();
    let forcing = 4.0 / wall.radius.powi(2);

    Setup {
        physics: Slice(schedule.problem.penalties()),
        loads: vec![Field::single(forcing * flow.signum(), 2.0 * forcing)],
        scales: [Matern::UNUSED; Kind::ALL.len()],
        caps: Vec::new(),
        anchors: inside.map(|voxel| window.voxels.position(voxel)).collect(),
    }
}

pub fn invert_slice(
    problem: &Problem,
    figures: Figures<2, 1>,
    progress: &mut dyn FnMut(&Iteration),
) -> Result<Inversion<2, 1>> {
    let (mut history, mut flows, mut outcomes) = (History::new(progress), Vec::new(), Vec::new());
    let lumen = problem.clock.time(Stage::Start, || Lumen::find(problem))?;
    let mut warnings = Survey::of(problem, &lumen).warnings;
    for vessel in 0..lumen.regions.len() {
        history.vessel = vessel;
        let schedule = schedule(problem, &lumen, vessel);
        let (flow, outcome) =
            schedule.run(schedule.first_wall::<2>()?, |wall| Ok(set_up(&schedule, wall)), figures, &mut history)?;
        if !Opening::find(&flow.window.voxels, &*flow.wall)
            .iter()
            .all(|opening| flow.domain.mesh.locate(opening.centre).is_none())
        {
            warnings.push(format!("vessel {vessel} runs off the image, or far beyond its first outline; its flow rate and area are those of the part inside"));
        }
        flows.push(flow);
        outcomes.push(outcome);
    }
    Ok(Inversion {
        flows,
        outcomes,
        wall_prior: lumen.prior.name(),
        noise: lumen.noise,
        history: history.steps,
        warnings,
    })
}
