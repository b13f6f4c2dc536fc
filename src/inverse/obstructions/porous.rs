//! The fit of a Navier–Stokes–Brinkman flow within a fixed wall. Its variables are the ports' parameters, then the
//! solidity of each cell that may be solid.

use super::bounded::Bounded;
use super::solids::Cells;
use crate::inverse::StopReason;
use crate::inverse::fit::{Fit, Step};
use crate::inverse::flow_model::{FlowModel, FlowState};
use crate::inverse::model::{LinearMisfit, Model, ModelFailure, Sensitivity};
use crate::inverse::vessel::Vessel;
use crate::linear::vector::{add_scaled, dot, moved, norm, standard_normal};
use crate::physics::NavierStokes;

/// The cost of a solid's surface for each voxel's side, and of each voxel of its volume, beside a misfit of χ²/2.
/// Noise then gains too little to pay for a solid, and a true one gains hundreds of times more.
const SURFACE_COST: f64 = 1.0;
const VOLUME_COST: f64 = 0.1;
/// Total variation is quadratic in changes of solidity below this, from one cell to the next.
const ROUNDING: f64 = 0.1;
/// The resistance that halves a flow over this many cells, which a solidity of one half has.
const HALVING_LENGTH: f64 = 2.5;
/// The random images from which the Hessian's diagonal is estimated.
const PROBES: usize = 16;
/// Neighbouring cells act together, and are that much stiffer than the diagonal says.
const COOPERATION: f64 = 10.0;
/// A descent ends when this many steps together gain under this share of all that it has gained, or under one.
const PATIENCE: usize = 3;
const SETTLED: f64 = 0.003;

pub type State<const D: usize, const B: usize> = FlowState<D, B, NavierStokes<D>>;

pub struct Porous<const D: usize, const B: usize> {
    /// Its parameters end with the resistance of every cell of the lattice. Its prior is on the others.
    pub fit: Fit<FlowModel<D, B, Vessel>>,
    pub cells: Cells,
    pub variables: Vec<f64>,
    /// The variables that belong to the ports.
    loads: usize,
    /// The resistance of a solidity of about one half, and of one.
    half: f64,
    pub greatest: f64,
}

impl<const D: usize, const B: usize> Porous<D, B> {
    pub fn new(fit: Fit<FlowModel<D, B, Vessel>>, cells: Cells) -> Self {
        let (fluid, edge, loads) = (fit.model.physics.fluid, fit.model.resolution.cell(), fit.prior.variances().len());
        let over = |length: f64| fluid.viscosity / (length * length) + 0.3 * fluid.speed / length;
        // The flow reaches a third of a cell into a solid. The mesh could not follow a steeper fall.
        let (half, greatest) = (over(HALVING_LENGTH * edge), over(edge / 3.0));
        Self { variables: vec![0.0; loads + cells.open.len()], fit, cells, loads, half, greatest }
    }

    /// With its slope. The velocity in a cell then falls about linearly with the solidity.
    pub fn resistance(&self, solidity: f64) -> (f64, f64) {
        let top = 1.0 + self.half / self.greatest;
        (self.half * solidity / (top - solidity), self.half * top / (top - solidity).powi(2))
    }

    /// Of every cell of the lattice.
    pub fn solidity(&self, variables: &[f64]) -> Vec<f64> {
        let mut all = vec![0.0; self.cells.lattice.len()];
        self.cells.open.iter().zip(&variables[self.loads..]).for_each(|(&cell, &value)| all[cell] = value);
        all
    }

    /// The variables with the present ports, and with these cells solid.
    pub fn binary(&self, solid: &[bool]) -> Vec<f64> {
        self.variables[..self.loads]
            .iter()
            .copied()
            .chain(self.cells.open.iter().map(|&cell| f64::from(solid[cell])))
            .collect()
    }

    fn parameters(&self, variables: &[f64]) -> Vec<f64> {
        let resistances = self.solidity(variables).into_iter().map(|solidity| self.resistance(solidity).0);
        variables[..self.loads].iter().copied().chain(resistances).collect()
    }

    /// From a derivative by the parameters to one by the variables.
    fn chained(&self, slopes: &[f64]) -> Vec<f64> {
        let cells = self.cells.open.iter().zip(&self.variables[self.loads..]);
        let own = cells.map(|(cell, &solidity)| slopes[self.loads + cell] * self.resistance(solidity).1);
        slopes[..self.loads].iter().copied().chain(own).collect()
    }

    /// The ports' prior, and the solidity's total variation and sum; with their gradient.
    fn prior(&self, variables: &[f64]) -> (f64, Vec<f64>) {
        let (solidity, lattice, edge) =
            (self.solidity(variables), &self.cells.lattice, self.fit.model.resolution.cell());
        let (side, bulk) = (SURFACE_COST * edge.powi(D as i32 - 1), VOLUME_COST * edge.powi(D as i32));
        let (mut cost, mut slopes) = (bulk * solidity.iter().sum::<f64>(), vec![bulk; solidity.len()]);
        // Where a solid rests on the wall, its surface costs nothing.
        for cell in (0..lattice.len()).filter(|&cell| self.cells.meshed[cell]) {
            let next = || lattice.neighbours(cell).filter(move |&other| other > cell && self.cells.meshed[other]);
            let size = next().fold(ROUNDING, |size, other| size.hypot(solidity[other] - solidity[cell]));
            cost += side * (size - ROUNDING);
            for other in next() {
                let pull = side * (solidity[other] - solidity[cell]) / size;
                slopes[other] += pull;
                slopes[cell] -= pull;
            }
        }
        let (ports, prior) = (&variables[..self.loads], &self.fit.prior);
        (
            cost + prior.cost(ports),
            prior.gradient(ports).into_iter().chain(self.cells.open.iter().map(|&cell| slopes[cell])).collect(),
        )
    }

    /// Of the present flow in each cell of the lattice, over the peak.
    pub fn speeds(&self) -> Vec<f64> {
        let (state, peak) = (&self.fit.state, self.fit.model.resolution.speed);
        let centres =
            state.system.domain().mesh.sampling(&self.cells.lattice.positions()).apply::<B>(&state.solution.state);
        centres.chunks(B).map(|node| norm(&node[..D]) / peak).collect()
    }

    pub fn solve(&self, variables: &[f64]) -> Option<State<D, B>> {
        self.fit.model.solve_on_mesh_of(&self.parameters(variables), &self.fit.state)
    }

    pub fn accept(&mut self, variables: Vec<f64>, state: State<D, B>) {
        (self.fit.parameters, self.fit.state) = (self.parameters(&variables), state);
        self.variables = variables;
    }

    fn misfit(&self, state: &State<D, B>) -> f64 {
        self.fit.likelihood.misfit(FlowModel::<D, B, Vessel>::prediction(state))
    }

    pub fn objective(&self, variables: &[f64], state: &State<D, B>) -> f64 {
        self.misfit(state) + self.prior(variables).0
    }

    pub fn gradient(&self, tolerance: f64) -> Result<Vec<f64>, ModelFailure> {
        let misfit = LinearMisfit::new(&self.fit.model, &self.fit.state, &self.fit.likelihood)?;
        let mut gradient = self.chained(&misfit.adjoint(&misfit.residual, tolerance)?);
        add_scaled(&mut gradient, 1.0, &self.prior(&self.variables).1);
        Ok(gradient)
    }

    /// The variables differ in stiffness by many orders, so each is scaled by its own.
    fn optimiser(&self) -> Result<Bounded, ModelFailure> {
        let misfit = LinearMisfit::new(&self.fit.model, &self.fit.state, &self.fit.likelihood)?;
        let mut random = fastrand::Rng::with_seed(0);
        let images = [(); PROBES].map(|()| misfit.residual.iter().map(|_| standard_normal(&mut random)).collect());
        let probes: Vec<Vec<f64>> =
            misfit.adjoint_all(&images, 1e-2)?.iter().map(|probe| self.chained(probe)).collect();
        let stiffness = |k: usize| probes.iter().map(|probe| probe[k] * probe[k]).sum::<f64>() / PROBES as f64;
        let cells =
            (self.loads..self.variables.len()).map(|k| 1.0 / (COOPERATION * stiffness(k) + SURFACE_COST / ROUNDING));
        let ports = self
            .fit
            .prior
            .variances()
            .into_iter()
            .enumerate()
            .map(|(k, variance)| 1.0 / (stiffness(k) + 1.0 / variance));
        Ok(Bounded::new(self.loads, ports.chain(cells).collect()))
    }

    /// Takes at most `budget` steps.
    pub fn descend(&mut self, budget: usize, report: &mut dyn FnMut(&Self, Step)) -> Result<StopReason, ModelFailure> {
        let (mut optimiser, mut values) = (self.optimiser()?, vec![self.objective(&self.variables, &self.fit.state)]);
        while values.len() <= budget {
            if self.fit.is_stopped() {
                return Ok(StopReason::Interrupted);
            }
            let (gradient, start) = (self.gradient(1e-3)?, values[values.len() - 1]);
            let direction = optimiser.direction(&self.variables, &gradient);
            let trial = |length: f64| {
                let variables = optimiser.projected(moved(&self.variables, length, &direction));
                let (promised, state) =
                    (dot(&gradient, &moved(&variables, -1.0, &self.variables)), self.solve(&variables)?);
                let value = self.objective(&variables, &state);
                (value < start + 1e-3 * promised.min(0.0)).then_some((variables, state, value))
            };
            let Some((variables, state, value)) = [1.0, 0.3, 0.1, 0.02].into_iter().find_map(trial) else {
                let promised = -0.5
                    * dot(
                        &gradient,
                        &moved(&optimiser.projected(moved(&self.variables, 1.0, &direction)), -1.0, &self.variables),
                    );
                return Ok(if self.fit.is_stopped() {
                    StopReason::Interrupted
                } else {
                    StopReason::of_failed_search(promised)
                });
            };
            self.accept(variables, state);
            let (misfit, (cells, linear_iterations)) =
                (self.misfit(&self.fit.state), self.fit.model.effort(&self.fit.state));
            report(self, Step { misfit, prior: value - misfit, travel: 0.0, cells, linear_iterations });
            values.push(value);
            match values.iter().rev().nth(PATIENCE).map(|before| before - value) {
                Some(..1.0) => return Ok(StopReason::Converged),
                Some(gain) if gain < SETTLED * (values[0] - value) => return Ok(StopReason::Creeping),
                _ => {}
            }
        }
        Ok(StopReason::IterationLimit)
    }
}
