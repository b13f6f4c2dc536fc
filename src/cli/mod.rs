//! Commands and progress: the only place that prints.

mod progress;
mod report;

use clap::{Args, Parser, Subcommand, ValueEnum};
use lumenfit::{Case, Error, OutputFolder, Result};
use progress::Progress;
use std::io::Write;
use std::path::PathBuf;
use std::process::ExitCode;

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
    Reconstruct(Reconstruct),
}

#[derive(Clone, Copy, ValueEnum)]
enum Method {
    /// A phase field on an adaptive octree.
    Diffuse,
}

#[derive(Args)]
struct Reconstruct {
    /// The case file.
    #[arg(value_name = "CASE.toml")]
    case: PathBuf,
    /// The folder for the results; it is made if need be.
    #[arg(long, value_name = "DIR")]
    out: PathBuf,
    /// How the wall is represented.
    #[arg(long, value_enum, default_value = "diffuse")]
    method: Method,
    /// Changes a key of the case file; may be repeated.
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

impl Reconstruct {
    fn run(self) -> Result<()> {
        if let Some(threads) = self.threads {
            let pool = rayon::ThreadPoolBuilder::new().num_threads(threads.into()).build_global();
            pool.map_err(|cause| Error::Input(format!("--threads: {cause}. Ask for fewer.")))?;
        }
        let case = Case::load(&self.case, &self.set)?;
        let folder = OutputFolder::new(&self.out, self.overwrite)?;
        let progress = Progress::new(self.quiet);
        let result = case.reconstruct(|step| progress.show(step));
        drop(progress);
        let result = result?;
        result.write(&folder)?;
        result.summary().warnings.iter().for_each(|warning| tell(format_args!("warning: {warning}")));
        if !self.quiet {
            let _ = writeln!(
                std::io::stdout(),
                "{}Results are in {}",
                report::describe(result.summary()),
                self.out.display()
            );
        }
        Ok(())
    }
}

pub fn run() -> ExitCode {
    let Command::Reconstruct(command) = Arguments::parse().command;
    match command.run() {
        Ok(()) => ExitCode::SUCCESS,
        Err(error) => {
            tell(format_args!("error: {error}"));
            ExitCode::from(error.exit_status())
        }
    }
}
