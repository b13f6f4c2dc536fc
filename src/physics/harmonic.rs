//! One harmonic of pulsating flow through a slice: `i w u − Δu = f`, with `w = ω/ν`. A node holds the real part, then the imaginary.

use super::{Poisson, Relaxable, Stage};
use crate::fem::{Domain, Form, Jet, Jets, Jump, Point, Trace, Trials, WallBlock, WallPoint};
use crate::geometry::Scalar;
use crate::linear::{Block, Vec3};

/// Each part has the terms of `steady`, and the time derivative couples them.
pub struct Harmonic {
    pub steady: Poisson,
    pub frequency: f64,
}

/// Adds what `add` gives for one component to both.
fn to_both(block: &mut Block<2, Trials>, add: impl Fn(&mut Block<1, Trials>)) {
    let mut own = [[Trials::default()]];
    add(&mut own);
    (0..2).for_each(|c| block[c][c] += own[0][0]);
}

impl Form<2, 2> for Harmonic {
    type Local = f64;

    fn local(&self, domain: &Domain<2>, cell: usize) -> f64 {
        self.steady.local(domain, cell)
    }

    fn volume(&self, edge: &f64, position: Vec3, u: &Jets<2>, load: &Jets<2>) -> Jets<2> {
        let mut flux = [0, 1].map(|c| Form::<2, 1>::volume(&self.steady, edge, position, &[u[c]], &[load[c]])[0]);
        flux[0][0] -= self.frequency * u[1][0];
        flux[1][0] += self.frequency * u[0][0];
        flux
    }

    fn volume_blocks(
        &self,
        edge: &f64,
        point: &Point<2>,
        _: &Jets<2>,
        _: &Jets<2>,
    ) -> impl Fn(&Jet, &Jet<Trials>, &mut Block<2, Trials>) {
        let steady = Form::<2, 1>::volume_blocks(&self.steady, edge, point, &[[0.0; 4]], &[[0.0; 4]]);
        move |test, trial, block| {
            to_both(block, |own| steady(test, trial, own));
            block[1][0] += trial[0] * (-self.frequency * test[0]);
            block[0][1] += trial[0] * (self.frequency * test[0]);
        }
    }

    fn wall<T: Scalar>(&self, edge: &f64, wall: &WallPoint<T>, u: &[Trace<T>; 2], given: &[T; 2]) -> [Trace<T>; 2] {
        [0, 1].map(|c| Form::<2, 1>::wall(&self.steady, edge, wall, &[u[c]], &[given[c]])[0])
    }

    fn wall_blocks(&self, edge: &f64, wall: &WallPoint, u: &[Trace; 2]) -> impl WallBlock<2> {
        let steady = Form::<2, 1>::wall_blocks(&self.steady, edge, wall, std::array::from_ref(&u[0]));
        move |test, trial, block| to_both(block, |own| steady(test, trial, own))
    }

    fn boundary<T: Scalar>(&self, _: &f64, _: usize, _: Vec3, _: Vec3, _: &Jets<2, T>, _: &Jets<2, T>) -> Jets<2, T> {
        [[T::from(0.0); 4]; 2]
    }

    fn jump(&self, jump: &Jump) -> [f64; 2] {
        [Form::<2, 1>::jump(&self.steady, jump)[0]; 2]
    }
}

impl Relaxable for Harmonic {
    fn relax(&mut self, _: Stage) {}
}
