//! Steady incompressible flow with equal-order elements. A node holds the velocity, then the pressure over ρ.

use super::nitsche::{PENALTY, ghost_penalty, no_slip};
use super::{Relaxable, Stage};
use crate::fem::{Domain, Form, Jet, Jets, Jump, WallPoint};
use crate::geometry::Scalar;
use crate::linear::{Block, Vec3};
use crate::octree::Cell;

const GRAD_DIV: f64 = 0.1;
const VELOCITY_JUMP: f64 = 0.01;
const PRESSURE_JUMP: f64 = 0.05;
/// The share of the velocity's jump penalty that also acts on faces along the flow.
const CROSSWIND: f64 = 0.1;

/// What the load on a patch of the box's surface means.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum PortKind {
    /// The load is the velocity.
    Inlet,
    /// The load is the traction `−ν ∂ₙu + p n`.
    Outlet,
}

/// `∫φ [ν ∇u:∇v + (u·∇u + ∇p − f)·v + τ div u div v − u·∇q]`, with the shifted Nitsche wall, the terms of
/// the ports, and penalties on the jumps of `∂ₙu` and `∂ₙp`. A load on the cells is the body force `f`.
///
/// The pressure terms are `−∫q div(φv)` integrated by parts. In this form a constant pressure drives no flow
/// and inflow equals outflow, whatever the error of the quadrature.
pub struct NavierStokes<const D: usize> {
    viscosity: f64,
    /// The scale of the inflow.
    speed: f64,
    /// The velocity at each vertex that the stabilisation is scaled by. It does not follow the state, so the
    /// Jacobian is exact.
    wind: Vec<Vec3>,
    ports: Vec<PortKind>,
    stage: Stage,
}

pub struct Coefficients {
    viscosity: f64,
    edge: f64,
    grad_div: f64,
}

impl<const D: usize> NavierStokes<D> {
    /// `wind` has an entry for each vertex and `ports` one for each patch.
    pub fn new(viscosity: f64, speed: f64, wind: Vec<Vec3>, ports: Vec<PortKind>) -> Self {
        Self { viscosity, speed, wind, ports, stage: Stage::EXACT }
    }

    fn viscosity(&self) -> f64 {
        self.viscosity * self.stage.viscosity_factor
    }

    /// `ν + h|u|/6`, which stands in for ν where convection dominates.
    fn blended_viscosity(&self, edge: f64, speed: f64) -> f64 {
        self.viscosity() + edge * speed / 6.0
    }

    /// `−ν (∂ₙu)·v − ν (∂ₙv)·(u − g) + (γ/h)(ν + h|u|/6)(u − g)·v + q g·n`.
    fn inlet<const B: usize, T: Scalar>(
        &self,
        local: &Coefficients,
        normal: Vec3,
        u: &Jets<B, T>,
        given: &Jets<B, T>,
    ) -> Jets<B, T> {
        let penalty = PENALTY / local.edge * self.blended_viscosity(local.edge, self.speed);
        let mut flux = [[T::from(0.0); 4]; B];
        for i in 0..D {
            let excess = u[i][0] - given[i][0];
            let slope: T = (0..D).map(|j| u[i][1 + j] * normal[j]).sum();
            flux[i][0] = excess * penalty - slope * local.viscosity;
            (0..D).for_each(|j| flux[i][1 + j] = excess * (-local.viscosity * normal[j]));
            flux[D][0] += given[i][0] * normal[i];
        }
        flux
    }

    /// `(t − p n)·v − ½ min(u·n, 0) u·v + q u·n`. The middle term removes the energy that backflow brings in.
    fn outlet<const B: usize, T: Scalar>(normal: Vec3, u: &Jets<B, T>, traction: &Jets<B, T>) -> Jets<B, T> {
        let outflow: T = (0..D).map(|i| u[i][0] * normal[i]).sum();
        let backflow = if outflow.re() < 0.0 { outflow * -0.5 } else { T::from(0.0) };
        let mut flux = [[T::from(0.0); 4]; B];
        (0..D).for_each(|i| flux[i][0] = traction[i][0] - u[D][0] * normal[i] + backflow * u[i][0]);
        flux[D][0] = outflow;
        flux
    }
}

impl<const D: usize, const B: usize> Form<D, B> for NavierStokes<D> {
    const WALL_COMPONENTS: usize = {
        assert!(B == D + 1, "a node holds the velocity and the pressure");
        D
    };
    type Local = Coefficients;

    fn local(&self, domain: &Domain<D>, cell: &Cell) -> Coefficients {
        let edge = domain.mesh.brick.edge(cell.octant.level);
        let speed = cell.vertices[..1 << D].iter().map(|&vertex| self.wind[vertex as usize].norm()).fold(0.0, f64::max);
        Coefficients { viscosity: self.viscosity(), edge, grad_div: GRAD_DIV * (self.viscosity() + edge * speed) }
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
            flux[D][1 + i] = -u[i][0];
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
            block[j][D] = -test[1 + j] * trial[0];
            block[D][j] = test[0] * trial[1 + j];
        }
        block
    }

    #[inline]
    fn wall<T: Scalar>(&self, local: &Coefficients, wall: &WallPoint<T>, u: &Jet) -> Jet<T> {
        no_slip(local.viscosity, local.edge, wall, u)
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
            PortKind::Outlet => Self::outlet(normal, u, load),
        }
    }

    /// With `φ_p = h²/(ν + h|u|/6)`: `γ_u h φ_p (u·n)²` and the ghost penalty for the velocity, `γ_p h φ_p` for the pressure.
    fn jump(&self, jump: &Jump) -> [f64; B] {
        let wind = self.wind[jump.vertex];
        let blended = self.blended_viscosity(jump.edge, wind.norm());
        let weight = jump.edge.powi(3) / blended * jump.area;
        let crossing = (1.0 - CROSSWIND) * wind[jump.axis].powi(2) + CROSSWIND * wind.norm_squared();
        let mut penalty = [VELOCITY_JUMP * crossing * weight + ghost_penalty(blended, jump); B];
        penalty[D] = PRESSURE_JUMP * weight;
        penalty
    }
}

impl<const D: usize> Relaxable for NavierStokes<D> {
    fn relax(&mut self, stage: Stage) {
        self.stage = stage;
    }
}
