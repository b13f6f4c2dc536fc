//! Steady incompressible flow. A node holds the velocity, then the pressure over ρ, which is always multilinear.

use super::{Penalties, Relaxable, Stage};
use crate::fem::{Domain, Form, Jet, Jets, Jump, Trace, WallPoint};
use crate::geometry::Scalar;
use crate::linear::{Block, Vec3};
use crate::octree::Cell;

/// What the load on a patch means.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum PortKind {
    /// The load is the velocity.
    Inlet,
    /// The load is the traction `−ν ∂ₙu + p n`.
    Outlet,
}

/// The two ways to write `div u = 0`. They are the same for a sharp wall and exact integrals.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
enum Continuity {
    /// `−∫ u·∇q + ∫_ports q u·n`, which is `div(φu) = 0`. Inflow equals outflow whatever the error of the
    /// quadrature. A diffuse wall leaks at second order if it rests, and at first order if it moves.
    Conservative,
    /// `∫ q div u − ∫_wall q n·(Su − g) − ∫_inlets q n·(u − g)`, which holds to the order of the shift.
    Pointwise,
}

/// A flow's coefficients.
#[derive(Clone, Copy, Debug)]
pub struct Fluid {
    pub viscosity: f64,
    /// The scale of the inflow.
    pub speed: f64,
    pub penalties: Penalties,
}

/// `∫ [ν ∇u:∇v + (u·∇u + ∇p − f)·v + τ div u div v]`, with continuity, the Nitsche wall, the terms of the
/// ports, and penalties on the jumps of `∂ₙu` and `∂ₙp`. A load on the cells is the body force `f`, and one on
/// the wall its velocity `g`. With the pressure's gradient written so, a constant pressure drives no flow.
pub struct NavierStokes<const D: usize> {
    fluid: Fluid,
    /// The velocity at each vertex that the stabilisation is scaled by. It does not follow the state, so the
    /// Jacobian is exact.
    wind: Vec<Vec3>,
    ports: Vec<PortKind>,
    order: u8,
    cut: bool,
    continuity: Continuity,
    stage: Stage,
}

pub struct Coefficients {
    viscosity: f64,
    edge: f64,
    grad_div: f64,
    /// On the velocity through a cut wall, which convection needs beside the viscous penalty.
    normal_penalty: f64,
}

impl<const D: usize> NavierStokes<D> {
    /// `wind` has an entry for each vertex and `ports` one for each patch.
    pub fn new(domain: &Domain<D>, fluid: Fluid, wind: Vec<Vec3>, ports: Vec<PortKind>) -> Self {
        let order = domain.mesh.basis.order;
        Self {
            fluid: Fluid { penalties: fluid.penalties.on(domain), ..fluid },
            wind,
            ports,
            order,
            cut: domain.phase.is_none(),
            continuity: if order == 1 { Continuity::Conservative } else { Continuity::Pointwise },
            stage: Stage::EXACT,
        }
    }

    /// The form for a wall with a load.
    pub fn with_moving_wall(self) -> Self {
        Self { continuity: Continuity::Pointwise, ..self }
    }

    fn viscosity(&self) -> f64 {
        self.fluid.viscosity * self.stage.viscosity_factor
    }

    /// `ν + h|u|/6`, which stands in for ν where convection dominates.
    fn blended_viscosity(&self, edge: f64, speed: f64) -> f64 {
        self.viscosity() + edge * speed / 6.0
    }

    /// `−ν (∂ₙu)·v − ν (∂ₙv)·(u − g) + (γ/h)(ν + h|u|/6)(u − g)·v`, and its share of continuity.
    fn inlet<const B: usize, T: Scalar>(
        &self,
        local: &Coefficients,
        normal: Vec3,
        u: &Jets<B, T>,
        given: &Jets<B, T>,
    ) -> Jets<B, T> {
        let penalty = self.fluid.penalties.nitsche / local.edge * self.blended_viscosity(local.edge, self.fluid.speed);
        let mut flux = [[T::from(0.0); 4]; B];
        for i in 0..D {
            let excess = u[i][0] - given[i][0];
            let slope: T = (0..D).map(|j| u[i][1 + j] * normal[j]).sum();
            flux[i][0] = excess * penalty - slope * local.viscosity;
            (0..D).for_each(|j| flux[i][1 + j] = excess * (-local.viscosity * normal[j]));
            flux[D][0] += if self.continuity == Continuity::Pointwise { -excess } else { given[i][0] } * normal[i];
        }
        flux
    }

    /// `(t − p n)·v − ½ min(u·n, 0) u·v`, and its share of continuity. The second term removes the energy that
    /// backflow brings in.
    fn outlet<const B: usize, T: Scalar>(&self, normal: Vec3, u: &Jets<B, T>, traction: &Jets<B, T>) -> Jets<B, T> {
        let outflow: T = (0..D).map(|i| u[i][0] * normal[i]).sum();
        let backflow = if outflow.re() < 0.0 { outflow * -0.5 } else { T::from(0.0) };
        let mut flux = [[T::from(0.0); 4]; B];
        (0..D).for_each(|i| flux[i][0] = traction[i][0] - u[D][0] * normal[i] + backflow * u[i][0]);
        if self.continuity == Continuity::Conservative {
            flux[D][0] = outflow;
        }
        flux
    }
}

impl<const D: usize, const B: usize> Form<D, B> for NavierStokes<D> {
    const FIRST_LINEAR: usize = {
        assert!(B == D + 1, "a node holds the velocity and the pressure");
        D
    };
    type Local = Coefficients;

    fn local(&self, domain: &Domain<D>, cell: &Cell) -> Coefficients {
        let (edge, penalties) = (domain.mesh.brick.edge(cell.octant.level), &self.fluid.penalties);
        let speed = cell.vertices().iter().map(|&vertex| self.wind[vertex as usize].norm()).fold(0.0, f64::max);
        Coefficients {
            viscosity: self.viscosity(),
            edge,
            grad_div: penalties.grad_div * (self.viscosity() + edge * speed),
            normal_penalty: if self.cut { penalties.nitsche / edge * self.blended_viscosity(edge, speed) } else { 0.0 },
        }
    }

    #[inline]
    fn volume(&self, local: &Coefficients, u: &Jets<B>, force: &Jets<B>) -> Jets<B> {
        let divergence: f64 = (0..D).map(|i| u[i][1 + i]).sum();
        let mut flux = [[0.0; 4]; B];
        for i in 0..D {
            let convection: f64 = (0..D).map(|j| u[j][0] * u[i][1 + j]).sum();
            flux[i][0] = convection + u[D][1 + i] - force[i][0];
            (0..D).for_each(|j| flux[i][1 + j] = local.viscosity * u[i][1 + j]);
            flux[i][1 + i] += local.grad_div * divergence;
        }
        match self.continuity {
            Continuity::Conservative => (0..D).for_each(|i| flux[D][1 + i] = -u[i][0]),
            Continuity::Pointwise => flux[D][0] = divergence,
        }
        flux
    }

    #[inline(always)]
    fn volume_block(&self, local: &Coefficients, u: &Jets<B>, _: &Jets<B>, test: &Jet, trial: &Jet) -> Block<B> {
        let transport: f64 = (0..D).map(|j| (local.viscosity * test[1 + j] + u[j][0] * test[0]) * trial[1 + j]).sum();
        let reaction = if self.stage.picard { 0.0 } else { test[0] * trial[0] };
        let mut block = [[0.0; B]; B];
        for j in 0..D {
            (0..D).for_each(|i| block[j][i] = reaction * u[i][1 + j] + local.grad_div * test[1 + i] * trial[1 + j]);
            block[j][j] += transport;
            block[D][j] = test[0] * trial[1 + j];
            block[j][D] = if self.continuity == Continuity::Pointwise { block[D][j] } else { -test[1 + j] * trial[0] };
        }
        block
    }

    #[inline]
    fn wall<T: Scalar>(
        &self,
        local: &Coefficients,
        wall: &WallPoint<T>,
        u: &[Trace<T>; B],
        given: &[T; B],
    ) -> [Trace<T>; B] {
        let through: T = (0..D).map(|i| (u[i].shifted - given[i]) * wall.normal[i]).sum();
        let mut flux = [Trace::zero(); B];
        for i in 0..D {
            flux[i] = self.fluid.penalties.no_slip(local.viscosity, local.edge, &u[i], given[i]);
            flux[i].shifted += through * wall.normal[i] * local.normal_penalty;
        }
        if self.continuity == Continuity::Pointwise {
            flux[D].value = -through;
        }
        flux
    }

    #[inline(always)]
    fn add_wall_block(
        &self,
        local: &Coefficients,
        wall: &WallPoint,
        test: &Trace,
        trial: &Trace,
        block: &mut Block<B>,
    ) {
        let viscous =
            wall.weight * self.fluid.penalties.no_slip(local.viscosity, local.edge, trial, 0.0).contract(test);
        for (j, column) in block.iter_mut().enumerate().take(D) {
            let through = wall.weight * trial.shifted * wall.normal[j];
            column[j] += viscous;
            if self.cut {
                (0..D).for_each(|i| column[i] += through * local.normal_penalty * test.shifted * wall.normal[i]);
            }
            if self.continuity == Continuity::Pointwise {
                column[D] -= through * test.value;
            }
        }
    }

    fn boundary<T: Scalar>(
        &self,
        local: &Coefficients,
        patch: usize,
        normal: Vec3,
        u: &Jets<B, T>,
        load: &Jets<B, T>,
    ) -> Jets<B, T> {
        match self.ports[patch] {
            PortKind::Inlet => self.inlet(local, normal, u, load),
            PortKind::Outlet => self.outlet(normal, u, load),
        }
    }

    /// With `φ_p = h²/(ν + h|u|/6)`: `γ_u h φ_p (u·n)²` and the ghost penalty for the velocity, `γ_p h φ_p` for the pressure.
    fn jump(&self, jump: &Jump) -> [f64; B] {
        let (wind, penalties) = (self.wind[jump.vertex], &self.fluid.penalties);
        let blended = self.blended_viscosity(jump.edge, wind.norm());
        let weight = if jump.derivative == 1 { jump.edge.powi(3) / blended * jump.area } else { 0.0 };
        let crossing =
            (1.0 - penalties.crosswind) * wind[jump.axis].powi(2) + penalties.crosswind * wind.norm_squared();
        let velocity = penalties.velocity_jump * crossing * weight + penalties.ghost(blended, jump);
        let mut penalty = [if jump.order == self.order { velocity } else { 0.0 }; B];
        penalty[D] = if jump.order == 1 {
            weight * (penalties.pressure_jump + penalties.pressure_ghost * jump.ghost_area / jump.area)
        } else {
            0.0
        };
        penalty
    }
}

impl<const D: usize> Relaxable for NavierStokes<D> {
    fn relax(&mut self, stage: Stage) {
        self.stage = stage;
    }
}
