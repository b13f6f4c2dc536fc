//! A live line on a terminal; elsewhere, a line for each step.

use indicatif::{ProgressBar, ProgressStyle};
use lumenfit::{Iteration, Refinement, StudyRun};
use std::io::IsTerminal;
use std::time::Duration;

pub enum Progress {
    Quiet,
    Lines,
    Live(ProgressBar),
}

impl Progress {
    pub fn new(quiet: bool, first: &'static str) -> Self {
        if quiet {
            return Self::Quiet;
        }
        if !std::io::stderr().is_terminal() {
            return Self::Lines;
        }
        let style = ProgressStyle::with_template("{spinner} {elapsed:>4}  {wide_msg}").expect("the template is valid");
        let spinner = ProgressBar::new_spinner().with_style(style).with_message(first);
        spinner.enable_steady_tick(Duration::from_millis(120));
        Self::Live(spinner)
    }

    pub fn show_iteration(&self, step: &Iteration) {
        let vessel = if step.vessel > 0 { format!("vessel {}  ", step.vessel) } else { String::new() };
        let (number, objective) = (step.number, step.misfit + step.prior);
        let line = format!(
            "iteration {number}  {vessel}level {}  {} cells  objective {objective:.1}  step {:.1e}",
            step.level, step.cells, step.step
        );
        self.show(Some(step.seconds), line);
    }

    pub fn show_refinement(&self, solve: &Refinement) {
        let Refinement { level, cells, unknowns, newton_steps, linear_iterations, seconds, .. } = solve;
        let line = format!(
            "level {level}  {cells} cells  {unknowns} unknowns  {newton_steps} Newton steps  {linear_iterations} linear iterations"
        );
        self.show(Some(*seconds), line);
    }

    pub fn show_run(&self, run: &StudyRun) {
        self.show(None, format!("run {} of {}: {}", run.number, run.count, run.label));
    }

    fn show(&self, seconds: Option<f64>, line: String) {
        match (self, seconds) {
            (Self::Quiet, _) => {}
            (Self::Lines, Some(seconds)) => super::tell(format_args!("{seconds:6.1} s  {line}")),
            (Self::Lines, None) => super::tell(format_args!("{line}")),
            (Self::Live(spinner), _) => spinner.set_message(line),
        }
    }
}

impl Drop for Progress {
    fn drop(&mut self) {
        if let Self::Live(spinner) = self {
            spinner.finish_and_clear();
        }
    }
}
