//! Algorithm 1 of Kontogiannis et al., "Bayesian inverse Navier–Stokes problems: joint flow field reconstruction
//! and parameter learning", with the parameters of its Table 1.

use super::StopReason;
use super::fit::Step;
use super::flow_model::{FlowModel, FlowState, Physics};
use super::likelihood::Likelihood;
use super::model::{LinearMisfit, Model, ModelFailure, Sensitivity};
use super::modes::Modes;
use super::optimiser::Bfgs;
use super::prior::{Kind, Matern};
use super::uncertainty::Optimum;
use super::unknowns::{Field, Unknowns};
use crate::fem::{Domain, MeshPlan, Scheme};
use crate::forward::Resolution;
use crate::geometry::{Lattice, LatticeField, Separable};
use crate::linear::vector::{add_scaled, dot, moved, product};
use crate::linear::{LinearFailure, Vec3};
use crate::physics::{extend, reproject};
use std::sync::atomic::{AtomicBool, Ordering};

/// The Eikonal problem's viscosity over the cell size: a Reynolds number of 4 on one cell.
const EIKONAL_VISCOSITY: f64 = 0.25;
/// The outlets' standard deviation, over the square of the mean speed. It is what the table's 10 U/L comes to
/// for that paper's arch, in centimetres and seconds.
pub const TRACTION_SIGMA: f64 = 2.0;
/// The length, in cells, over which the scan is smoothed to give the inlets' prior mean.
const INFLOW_SMOOTHING: f64 = 3.0;
/// The optimum is reached when this many steps in a row each promise less than the tolerance.
const IDLE_STEPS: usize = 3;
const TOLERANCE: f64 = 0.1;
/// The step is halved this often before the line search has failed.
const HALVINGS: usize = 8;

/// The standard deviations of the prior, which is white but for a length of one cell on the ports.
pub struct Deviations {
    pub wall: f64,
    /// Of each component.
    pub inlet: [f64; 3],
    pub outlet: f64,
}

/// Solves `(I − ℓ²Δ) g = data` on an inlet's lattice, with `g = 0` outside `wall`, by Gauss–Seidel sweeps.
fn smoothed_inflow(lattice: Lattice, wall: &LatticeField, length: f64, data: impl Fn(Vec3) -> f64) -> LatticeField {
    let inside: Vec<_> = (0..lattice.len()).filter(|&point| wall.value(lattice.position(point)) < 0.0).collect();
    let mut values = vec![0.0; lattice.len()];
    let coupling = |a: usize, b: usize| length * length / (lattice.position(a) - lattice.position(b)).norm_squared();
    for &point in inside.iter().cycle().take(500 * inside.len()) {
        let sums =
            lattice.neighbours(point).map(|other| (coupling(point, other) * values[other], coupling(point, other)));
        let (sum, weight) = sums.fold((data(lattice.position(point)), 1.0), |a, b| (a.0 + b.0, a.1 + b.1));
        values[point] = sum / weight;
    }
    LatticeField { lattice, values }
}

/// The unknowns: the level set at every node of the box, as a viscous distance, and the ports' fields.
/// `scan` gives a component of the measured velocity at a position.
pub fn unknowns<const D: usize>(
    resolution: &Resolution<D>,
    wall: &LatticeField,
    loads: Vec<Field>,
    deviations: &Deviations,
    scan: &dyn Fn(Vec3, usize) -> f64,
) -> Result<(Unknowns, Vec<f64>), ModelFailure> {
    let (brick, depth) = (resolution.brick, resolution.depth);
    let dims = [0, 1, 2].map(|a| brick.count(depth, a) as usize + usize::from(a < D));
    let lattice = Lattice { dims, origin: Vec3::zeros(), spacing: brick.size(depth) }.padded(2);
    let mean =
        reproject(&whole_box(resolution), &LatticeField::from_fn(lattice, |x| wall.value(x)), EIKONAL_VISCOSITY)?;
    let mut variances = vec![deviations.wall.powi(2) / lattice.spacing.product(); lattice.len()];
    let mut fields = vec![Field { mean, trends: Vec::new(), modes: Some((Kind::Wall, Modes::points(&lattice))) }];
    for (number, mut field) in loads.into_iter().enumerate() {
        if let Some((kind, modes)) = &field.modes {
            // White noise needs a unit of length. An outlet's is the vessel's diameter, and all else's the voxel.
            let variance = match kind {
                Kind::Traction => deviations.outlet.powi(2) / (2.0 * resolution.radius),
                _ => deviations.inlet[number % D].powi(2),
            };
            variances.extend(modes.screened_variances(resolution.cell()).map(|share| variance * share));
            if *kind != Kind::Traction {
                let length = INFLOW_SMOOTHING * resolution.cell();
                field.mean = smoothed_inflow(field.mean.lattice, wall, length, |x| scan(x, number % D));
            }
            field.trends.clear();
        }
        variances.extend(field.trends.iter().map(|(_, group)| group.variance(&[Matern::UNUSED; Kind::ALL.len()])));
        fields.push(field);
    }
    Ok((Unknowns::of(fields), variances))
}

fn whole_box<const D: usize>(resolution: &Resolution<D>) -> MeshPlan<D> {
    MeshPlan::whole_box(resolution.brick, resolution.depth, Scheme::CUT_CELL)
}

/// The wall's length or area that each point of `lattice` stands for.
fn wall_measure<const D: usize>(domain: &Domain<D>, lattice: &Lattice) -> Vec<f64> {
    let (mut positions, mut weights) = (Vec::new(), Vec::new());
    for element in (0..domain.band.len()).filter(|&cell| domain.band[cell]).map(|cell| domain.element(cell)) {
        element.integrate_with_wall(element.region(), |point, wall| {
            positions.extend(wall.map(|_| point.position));
            weights.extend(wall.map(|wall| wall.geometry.weight));
        });
    }
    lattice.sampling(&positions).apply_transposed::<1>(&weights)
}

impl<const D: usize, const B: usize, P: Physics<D, B>> Optimum<D, B, P> {
    /// Not yet one: the start, at the prior's mean.
    pub fn start(model: FlowModel<D, B, P>, likelihood: Likelihood, variances: Vec<f64>) -> Result<Self, ModelFailure> {
        let parameters = vec![0.0; variances.len()];
        Ok(Self {
            state: model.solve(&parameters, None)?,
            model,
            likelihood,
            doubted: variances.clone(),
            variances,
            parameters,
            bfgs: Some(Default::default()),
        })
    }

    fn prior_gradient(&self, parameters: &[f64]) -> Vec<f64> {
        parameters.iter().zip(&self.variances).map(|(value, variance)| value / variance).collect()
    }

    /// The misfit and the prior's cost.
    fn costs(&self, parameters: &[f64], state: &FlowState<D, B, P::Form>) -> (f64, f64) {
        let misfit = self.likelihood.misfit(FlowModel::<D, B, P>::prediction(state));
        (misfit, 0.5 * dot(parameters, &self.prior_gradient(parameters)))
    }

    /// Lines 4 to 6. The shape gradient, a density on the wall, is extended along the normals into the box.
    fn gradient(&self, misfit: &LinearMisfit) -> Result<Vec<f64>, ModelFailure> {
        let (wall, mut gradient) = (&self.state.wall, misfit.adjoint(&misfit.residual, 1e-5)?);
        let (lattice, resolution) = (wall.lattice, &self.model.resolution);
        let measure = wall_measure(self.state.system.domain(), &lattice);
        // Cut cells share the gradient among their corners unevenly, which a blur over one cell evens out.
        let blur = Separable::gaussian(&lattice, 0.7 * resolution.cell());
        let [force, area] =
            [&gradient[..lattice.len()], &measure].map(|values| LatticeField { lattice, values: blur.apply(values) });
        let least = 1e-3 * resolution.cell().powi(D as i32 - 1);
        let density = |x: Vec3| force.value(x) / area.value(x).max(least);
        let extended = extend(&whole_box(resolution), wall, EIKONAL_VISCOSITY, &density)?;
        // Each point takes its share of the wall, so that a uniform widening has its true derivative.
        let share = measure.iter().sum::<f64>() / lattice.len() as f64;
        gradient.iter_mut().zip(extended.values).for_each(|(entry, value)| *entry = share * value);
        add_scaled(&mut gradient, 1.0, &self.prior_gradient(&self.parameters));
        Ok(gradient)
    }

    /// Lines 9 and 10: the step that the linearised flow says is best, with the decrease that it promises.
    fn first_length(&self, misfit: &LinearMisfit, direction: &[f64]) -> Result<(f64, f64), ModelFailure> {
        let (image, stiffness) = (misfit.forward(direction, 1e-3)?, self.prior_gradient(direction));
        let slope = dot(&image, &misfit.residual) + dot(&stiffness, &self.parameters);
        let length = (-slope / (dot(&image, &image) + dot(&stiffness, direction))).max(0.0);
        let longest = 0.3 * self.model.resolution.radius / self.model.wall_travel(&self.state, direction);
        Ok((length.min(longest), -0.5 * slope * length))
    }

    /// Lines 12 to 15: the parameters after a step, with the level set made a distance again, and their flow.
    fn stepped(&self, direction: &[f64], length: f64) -> Result<(Vec<f64>, FlowState<D, B, P::Form>), ModelFailure> {
        let (mut parameters, unknowns) = (moved(&self.parameters, length, direction), &self.model.unknowns);
        let wall = unknowns.wall(&unknowns.values(&parameters));
        let distance = reproject(&whole_box(&self.model.resolution), &wall, EIKONAL_VISCOSITY)?;
        add_scaled(&mut parameters, 1.0, &moved(&distance.values, -1.0, &wall.values));
        let state = self.model.solve(&parameters, Some(&self.state))?;
        Ok((parameters, state))
    }

    /// Takes at most `budget` steps. It ends, as published, at the optimum or when halving a step no longer lowers the objective.
    pub fn descend(
        &mut self,
        budget: usize,
        stop: &AtomicBool,
        report: &mut dyn FnMut(&Self, Step),
    ) -> Result<StopReason, ModelFailure> {
        let (mut bfgs, mut fresh, mut taken, mut idle) = (Bfgs::default(), true, 0, 0);
        while taken < budget {
            if stop.load(Ordering::Relaxed) {
                return Ok(StopReason::Interrupted);
            }
            self.model.follow(&self.state);
            self.state = self.model.solve(&self.parameters, Some(&self.state))?;
            let misfit = LinearMisfit::new(&self.model, &self.state, &self.likelihood)?;
            let direction = bfgs.step(&self.gradient(&misfit)?, &|vector| product(&self.variances, vector));
            let (first, promised) = self.first_length(&misfit, &direction)?;
            drop(misfit);
            idle = if promised < TOLERANCE { idle + 1 } else { 0 };
            if idle == IDLE_STEPS {
                return Ok(StopReason::Converged);
            }
            let start = self.costs(&self.parameters, &self.state);
            let lowers = |length: f64| {
                let (parameters, state) = self.stepped(&direction, length).ok()?;
                let (misfit, prior) = self.costs(&parameters, &state);

                (misfit + prior < start.0 + start.1).then_some((length, parameters, state, misfit, prior))
            };
            let mut lengths = std::iter::successors(Some(first), |length| Some(length / 2.0)).take(HALVINGS);
            let Some((length, parameters, state, misfit, prior)) =
                lengths.find_map(|length| (length > 0.0).then(|| lowers(length))?)
            else {
                LinearFailure::check_interruption()?;
                if fresh {
                    return Ok(StopReason::of_failed_search(promised));
                }
                // The extended gradient is not exact, so the curvature learnt from it may be at fault.
                (bfgs, fresh) = (Bfgs::default(), true);
                continue;
            };
            let step = moved(&parameters, -1.0, &self.parameters);
            let travel = self.model.wall_travel(&self.state, &step);
            bfgs.record(step, length);
            // A restart must not cost the posterior what had been learnt.
            if self.bfgs.as_ref().is_none_or(|(kept, _)| kept.rank() <= bfgs.rank()) {
                self.bfgs = Some((bfgs.clone(), None));
            }
            (self.parameters, self.state, fresh, taken) = (parameters, state, false, taken + 1);
            let (cells, linear_iterations) = self.model.effort(&self.state);
            report(self, Step { misfit, prior, travel, cells, linear_iterations });
        }
        Ok(StopReason::IterationLimit)
    }
}
