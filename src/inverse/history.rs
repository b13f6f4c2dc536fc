//! The record of an inversion, passed on as it grows.

use super::fit::Step;
use super::saved::{Journal, Record, Restart, SavedFlow};
use super::{Descent, Iteration, StopReason};
use crate::forward::Flow;
use std::time::Instant;

/// It is told of each change of the journal. After a step, it may also ask for the flow.
pub type Listener<'a, const D: usize, const B: usize> = &'a mut dyn FnMut(&Journal, Option<&dyn Fn() -> Flow<D, B>>);

pub struct History<'a, const D: usize, const B: usize> {
    pub journal: Journal,
    pub vessel: usize,
    /// Those of this run, without any of the run that it resumes.
    pub descents: Vec<Descent>,
    pub warnings: Vec<String>,
    /// The fits that have been opened. A run that is resumed opens the same ones in the same order.
    opened: usize,
    level: u8,
    /// The model's linear iterations at the last step.
    counted: usize,
    began: Instant,
    /// The seconds of the run that this one resumes.
    earlier: f64,
    listener: Listener<'a, D, B>,
}

impl<'a, const D: usize, const B: usize> History<'a, D, B> {
    pub fn new(journal: Option<&Journal>, listener: Listener<'a, D, B>) -> Self {
        let journal = journal.cloned().unwrap_or_default();
        let earlier = journal.steps.last().map_or(0.0, |step| step.seconds);
        Self {
            journal,
            vessel: 0,
            descents: Vec::new(),
            warnings: Vec::new(),
            opened: 0,
            level: 0,
            counted: 0,
            began: Instant::now(),
            earlier,
            listener,
        }
    }

    /// Turns to the next fit, and returns where an earlier run left it.
    pub fn open(&mut self) -> Option<Restart> {
        self.opened += 1;
        self.journal.fits.get(&self.opened)?.restart.clone()
    }

    /// `counted` are the linear iterations that the model has taken before.
    pub fn enter_level(&mut self, level: u8, counted: usize) {
        (self.level, self.counted) = (level, counted);
    }

    /// Notes how some descents on the present mesh ended.
    pub fn descended(&mut self, purpose: &'static str, reasons: impl IntoIterator<Item = StopReason>) {
        let (vessel, level) = (self.vessel, self.level);
        self.descents.extend(reasons.into_iter().map(|stop_reason| Descent { vessel, level, purpose, stop_reason }));
    }

    fn keep(&mut self, flow: SavedFlow, restart: Option<Restart>) {
        self.journal.fits.insert(self.opened, Record { vessel: Some(self.vessel), flow, restart });
    }

    pub fn step(&mut self, step: Step, saved: SavedFlow, restart: Option<Restart>, flow: &dyn Fn() -> Flow<D, B>) {
        self.journal.steps.push(Iteration {
            number: self.journal.steps.len() + 1,
            vessel: self.vessel,
            level: self.level,
            misfit: step.misfit,
            prior: step.prior,
            step: step.travel * saved.window.unit,
            cells: step.cells,
            linear_iterations: step.linear_iterations - std::mem::replace(&mut self.counted, step.linear_iterations),
            seconds: self.earlier + self.began.elapsed().as_secs_f64(),
        });
        self.keep(saved, restart);
        (self.listener)(&self.journal, Some(flow));
    }

    pub fn close(&mut self, saved: SavedFlow, restart: Option<Restart>, reason: StopReason) {
        let ended = (reason != StopReason::Interrupted).then_some(reason);
        self.keep(saved, restart.map(|restart| Restart { ended, ..restart }));
        (self.listener)(&self.journal, None);
    }

    /// The present vessel's fits so far are no part of the result.
    pub fn disown(&mut self) {
        let own = self.journal.fits.range_mut(..=self.opened).filter(|entry| entry.1.vessel == Some(self.vessel));
        own.for_each(|entry| entry.1.vessel = None);
    }
}
