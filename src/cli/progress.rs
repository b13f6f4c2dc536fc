//! A live line on a terminal; elsewhere, a line for each iteration.

use indicatif::{ProgressBar, ProgressStyle};
use lumenfit::Iteration;
use std::io::IsTerminal;
use std::time::Duration;

pub enum Progress {
    Quiet,
    Lines,
    Live(ProgressBar),
}

impl Progress {
    pub fn new(quiet: bool) -> Self {
        if quiet {
            return Self::Quiet;
        }
        if !std::io::stderr().is_terminal() {
            return Self::Lines;
        }
        let style = ProgressStyle::with_template("{spinner} {elapsed:>4}  {wide_msg}").expect("the template is valid");
        let spinner = ProgressBar::new_spinner().with_style(style).with_message("finding the first wall and flow");
        spinner.enable_steady_tick(Duration::from_millis(120));
        Self::Live(spinner)
    }

    pub fn show(&self, step: &Iteration) {
        let vessel = if step.vessel > 0 { format!("vessel {}  ", step.vessel) } else { String::new() };
        let (number, objective) = (step.number, step.misfit + step.prior);
        let line = format!(
            "iteration {number}  {vessel}level {}  {} cells  objective {objective:.1}  step {:.1e}",
            step.level, step.cells, step.step
        );
        match self {
            Self::Quiet => {}
            Self::Lines => super::tell(format_args!("{:6.1} s  {line}", step.seconds)),
            Self::Live(spinner) => spinner.set_message(line),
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
