//! Commands and progress: the only place that prints.

mod progress;
mod report;

use clap::{Args, Parser, Subcommand, ValueEnum};
use lumenfit::{Case, Error, Result, Simulation, Study};
use progress::Progress;
use std::io::Write;
use std::path::{Path, PathBuf};
use std::process::ExitCode;

/// Of each thread, in bytes: what a main thread usually has.
const STACK: usize = 8 << 20;

/// Finds the flow, and the wall around it, that best explain a flow-MRI or PIV scan.
#[derive(Parser)]
#[command(version, after_help = "Exit status: 0 done, 2 bad input or usage, 3 the solver failed.")]
struct Arguments {
    #[command(subcommand)]
    command: Command,
}

#[derive(Subcommand)]
enum Command {
    /// Reconstructs the flow and its wall from the scan that a case file names.
    #[command(after_help = "Example:\n  lumenfit reconstruct case.toml --out results --set mesh.cell=\"0.2 mm\"")]
    Reconstruct {
        /// The case file.
        #[arg(value_name = "CASE.toml")]
        case: PathBuf,
        #[command(flatten)]
        options: Options,
        /// How the wall is represented [default: the case's mesh.method, or diffuse].
        #[arg(long, value_enum)]
        method: Option<Method>,
        /// Runs a published method in place of lumenfit's own.
        #[arg(long, value_enum)]
        preset: Option<Preset>,
    },
    /// Solves the flow in a given geometry, and can write a noisy scan of it.
    #[command(after_help = "Example:\n  lumenfit simulate pipe.toml --out results --set mesh.order=2")]
    Simulate {
        /// The simulation's case file.
        #[arg(value_name = "CASE.toml")]
        case: PathBuf,
        #[command(flatten)]
        options: Options,
        /// How the wall is represented [default: the case's mesh.method, or diffuse].
        #[arg(long, value_enum)]
        method: Option<Method>,
    },
    /// Solves one case with several discretisations, and tabulates and plots the errors.
    #[command(after_help = "Example:\n  lumenfit converge study.toml --out results")]
    Converge {
        /// The study file.
        #[arg(value_name = "STUDY.toml")]
        study: PathBuf,
        #[command(flatten)]
        options: Options,
    },
}

#[derive(Clone, Copy, ValueEnum)]
enum Method {
    /// A phase field on an adaptive octree.
    Diffuse,
    /// Cut polygons or polyhedra on a uniform grid.
    CutCell,
}

#[derive(Clone, Copy, ValueEnum)]
enum Preset {
    /// Algorithm 1 of Kontogiannis et al. (2024), on cut cells.
    #[value(name = "algorithm-1")]
    Algorithm1,
}

#[derive(Args)]
struct Options {
    /// The folder for the results; it is made if need be.
    #[arg(long, value_name = "DIR")]
    out: PathBuf,
    /// Changes a key of the file; may be repeated.
    #[arg(long, value_name = "KEY=VALUE")]
    set: Vec<String>,
    /// The number of threads [default: one per core]. It does not change the result.
    #[arg(long, value_name = "N", value_parser = clap::value_parser!(u16).range(1..=1024))]
    threads: Option<u16>,
    /// Replaces the results of an earlier run in DIR.
    #[arg(long)]
    overwrite: bool,
    /// Prints only warnings and errors.
    #[arg(long, short)]
    quiet: bool,
}

/// Prints to stderr. A closed pipe must not end a run.
fn tell(line: std::fmt::Arguments) {
    let _ = writeln!(std::io::stderr(), "{line}");
}

impl Options {
    /// The options, with a flag that stands for `key`.
    fn with(mut self, key: &str, flag: Option<impl ValueEnum>) -> Self {
        self.set
            .extend(flag.and_then(|flag| flag.to_possible_value()).map(|value| format!("{key}={}", value.get_name())));
        self
    }

    fn threads(&self) -> Result<rayon::ThreadPool> {
        let pool =
            rayon::ThreadPoolBuilder::new().num_threads(self.threads.map_or(0, usize::from)).stack_size(STACK).build();
        pool.map_err(|cause| Error::Input(format!("--threads: {cause}. Ask for fewer.")))
    }

    fn close(&self, warnings: &[String], summary: &str) {
        warnings.iter().for_each(|warning| tell(format_args!("warning: {warning}")));
        if !self.quiet {
            let _ = writeln!(std::io::stdout(), "{summary}Results are in {}", self.out.display());
        }
    }

    fn reconstruct(self, path: &Path) -> Result<()> {
        let case = Case::load(path, &self.set)?;
        let folder = case.output_folder(&self.out, self.overwrite)?;
        let progress = Progress::new(self.quiet, "finding the first wall and flow");
        let result = case.reconstruct(move |step| progress.show_iteration(step))?;
        result.write(&folder)?;
        self.close(&result.summary().warnings, &report::describe(result.summary()));
        Ok(())
    }

    fn simulate(self, path: &Path) -> Result<()> {
        let simulation = Simulation::load(path, &self.set)?;
        let folder = simulation.output_folder(&self.out, self.overwrite)?;
        let progress = Progress::new(self.quiet, "solving on the first mesh");
        let result = simulation.run(move |solve| progress.show_refinement(solve))?;
        result.write(&folder)?;
        self.close(&result.summary().warnings, &report::describe_simulation(result.summary()));
        Ok(())
    }

    fn converge(self, path: &Path) -> Result<()> {
        let study = Study::load(path, &self.set)?;
        let folder = study.output_folder(&self.out, self.overwrite)?;
        let progress = Progress::new(self.quiet, "simulating the scan");
        let result = study.run(move |run| progress.show_run(run))?;
        result.write(&folder)?;
        self.close(&[], &format!("{}\n", result.markdown()));
        match result.failures() {
            [] => Ok(()),
            failures => {
                Err(Error::Solver(format!("{} run(s) gave no result. The first: {}", failures.len(), failures[0])))
            }
        }
    }
}

impl Command {
    fn run(self) -> Result<()> {
        let (Self::Reconstruct { options, .. } | Self::Simulate { options, .. } | Self::Converge { options, .. }) =
            &self;
        // On a thread of the pool, parallel work starts without waking another.
        options.threads()?.install(|| match self {
            Self::Reconstruct { case, options, method, preset } => {
                options.with("mesh.method", method).with("preset", preset).reconstruct(&case)
            }
            Self::Simulate { case, options, method } => options.with("mesh.method", method).simulate(&case),
            Self::Converge { study, options } => options.converge(&study),
        })
    }
}

pub fn run() -> ExitCode {
    match Arguments::parse().command.run() {
        Ok(()) => ExitCode::SUCCESS,
        Err(error) => {
            tell(format_args!("error: {error}"));
            ExitCode::from(error.exit_status())
        }
    }
}
