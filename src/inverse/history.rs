//! The record of an inversion's steps.

use super::Iteration;
use super::fit::Step;
use std::time::Instant;

/// The steps so far, passed on as they are taken.
pub struct History<'a> {
    pub steps: Vec<Iteration>,
    pub vessel: usize,
    began: Instant,
    progress: &'a mut dyn FnMut(&Iteration),
}

impl<'a> History<'a> {
    pub fn new(progress: &'a mut dyn FnMut(&Iteration)) -> Self {
        Self { steps: Vec::new(), vessel: 0, began: Instant::now(), progress }
    }

    pub fn recorder(&mut self, level: u8, unit: f64, mut counted: usize) -> impl FnMut(Step) {
        move |Step { misfit, prior, travel, cells, linear_iterations }| {
            let (number, vessel, seconds) = (self.steps.len() + 1, self.vessel, self.began.elapsed().as_secs_f64());
            let linear_iterations = linear_iterations - std::mem::replace(&mut counted, linear_iterations);
            let iteration = Iteration {
                number,
                vessel,
                level,
                misfit,
                prior,
                step: travel * unit,
                cells,
                linear_iterations,
                seconds,
            };
            (self.progress)(&iteration);
            self.steps.push(iteration);
        }
    }
}
