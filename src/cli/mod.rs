//! Commands and progress: the only place that prints.

mod progress;
mod report;
mod slices;

use clap::{Args, Parser, Subcommand, ValueEnum};
use lumenfit::{Case, Error, Inspection, Result, Simulation, Stack, Study};
use progress::Progress;
use slices::SliceFlags;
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
    /// Fits the vessels of a through-plane slice, over the whole cardiac cycle if it has frames. It needs no case file.
    #[command(
        after_help = "Example:\n  lumenfit slice phase.nii.gz --venc 100cm/s --at 88,181 --at 166,181 --out results"
    )]
    Slice {
        #[command(flatten)]
        scan: SliceFlags,
        /// The time of one cardiac cycle, such as 0.9s [default: the header's].
        #[arg(long, value_name = "TIME")]
        period: Option<String>,
        /// Fits each frame on its own, with its own wall.
        #[arg(long)]
        moving_wall: bool,
        #[command(flatten)]
        options: Options,
    },
    /// Joins the lumens of a stack of slices into one wall, to serve as the prior of a volume.
    #[command(
        after_help = "--at counts in the first slice.\n\nExample:\n  lumenfit stack phase.nii.gz --venc 100cm/s --out wall"
    )]
    Stack {
        #[command(flatten)]
        scan: SliceFlags,
        #[command(flatten)]
        options: Options,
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
    /// Shows what is read of an image file, a DICOM folder or a case: grid, units, arrays, ranges, noise and ports.
    #[command(after_help = "Examples:\n  lumenfit inspect dicom/\n  lumenfit inspect case.toml --json")]
    Inspect {
        /// The file or folder.
        #[arg(value_name = "FILE_OR_CASE")]
        path: PathBuf,
        /// Prints JSON.
        #[arg(long)]
        json: bool,
    },
    /// Writes a commented case file for a scan.
    #[command(after_help = "Examples:\n  lumenfit init scan.nii.gz\n  lumenfit init dicom:12 --out carotid.toml")]
    Init {
        /// An image file or a DICOM folder. SCAN:NAME picks one array or series.
        scan: PathBuf,
        /// The case file. One that exists is never replaced.
        #[arg(long, value_name = "CASE.toml", default_value = "case.toml")]
        out: PathBuf,
    },
    /// Prints the JSON Schema of case files, for an editor to check them with.
    #[command(after_help = "Example:\n  lumenfit schema > case.schema.json")]
    Schema,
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

/// The same to stdout, with no line end.
fn say(text: std::fmt::Arguments) {
    let _ = std::io::stdout().write_fmt(text);
}

fn warn<'a>(warnings: impl IntoIterator<Item = &'a String>) {
    warnings.into_iter().for_each(|warning| tell(format_args!("warning: {warning}")));
}

impl Options {
    /// The options, with a flag that stands for `key`.
    fn with(mut self, key: &str, flag: Option<impl ValueEnum>) -> Self {
        self.set
            .extend(flag.and_then(|flag| flag.to_possible_value()).map(|value| format!("{key}={}", value.get_name())));
        self
    }

    /// Runs `work` on a thread of the pool, where parallel work starts without waking another.
    fn on_threads(self, work: impl FnOnce(Self) -> Result<()> + Send) -> Result<()> {
        let pool =
            rayon::ThreadPoolBuilder::new().num_threads(self.threads.map_or(0, usize::from)).stack_size(STACK).build();
        pool.map_err(|cause| Error::Input(format!("--threads: {cause}. Ask for fewer.")))?.install(|| work(self))
    }

    fn close(&self, warnings: &[String], summary: &str) {
        warn(warnings);
        if !self.quiet {
            say(format_args!("{summary}Results are in {}\n", self.out.display()));
        }
    }

    /// The options, with `settings` before those of `--set`.
    fn after(mut self, settings: impl IntoIterator<Item = String>) -> Self {
        self.set.splice(0..0, settings);
        self
    }

    fn stack(self) -> Result<()> {
        let stack = Stack::from_settings(&self.set).map_err(slices::explained)?;
        let (folder, progress) =
            (stack.output_folder(&self.out, self.overwrite)?, Progress::new(self.quiet, "fitting the slices"));
        let result = stack.run()?;
        drop(progress);
        result.write(&folder)?;
        self.close(result.warnings(), "Name wall.stl as wall.prior in the case of a volume.\n");
        Ok(())
    }

    fn reconstruct(&self, case: Case) -> Result<()> {
        let folder = case.output_folder(&self.out, self.overwrite)?;
        let early = case.check()?;
        warn(&early);
        let progress = Progress::new(self.quiet, "finding the first wall and flow");
        let result = case.reconstruct(move |step| progress.show_iteration(step))?;
        result.write(&folder)?;
        let late = result.summary().warnings.iter().filter(|warning| !early.contains(warning));
        self.close(&late.cloned().collect::<Vec<_>>(), &report::describe(result.summary()));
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

fn init(scan: &Path, out: &Path) -> Result<()> {
    let needed = Case::write_template(scan, out)?;
    let next = if needed.is_empty() {
        String::new()
    } else {
        format!("Fill in {}, which the scan does not state. ", needed.join(", "))
    };
    say(format_args!("Wrote {0}. {next}Check it with `lumenfit inspect {0}`.\n", out.display()));
    Ok(())
}

impl Command {
    fn run(self) -> Result<()> {
        match self {
            Self::Reconstruct { case, options, method, preset } => options
                .with("mesh.method", method)
                .with("preset", preset)
                .on_threads(|options| options.reconstruct(Case::load(&case, &options.set)?)),
            Self::Slice { scan, period, moving_wall, options } => {
                let cine = period
                    .map(|period| format!("cine.period={period}"))
                    .into_iter()
                    .chain(moving_wall.then(|| "cine.moving_wall=true".into()));
                let options = options.after(scan.settings(true).into_iter().chain(cine));
                options.on_threads(|options| {
                    options.reconstruct(Case::from_settings(&options.set).map_err(slices::explained)?)
                })
            }
            Self::Stack { scan, options } => options.after(scan.settings(false)).on_threads(Options::stack),
            Self::Simulate { case, options, method } => {
                options.with("mesh.method", method).on_threads(|options| options.simulate(&case))
            }
            Self::Converge { study, options } => options.on_threads(|options| options.converge(&study)),
            Self::Inspect { path, json: true } => {
                Inspection::of(&path).map(|found| say(format_args!("{:#}\n", serde_json::json!(found))))
            }
            Self::Inspect { path, json: false } => Inspection::of(&path).map(|found| say(format_args!("{found}"))),
            Self::Init { scan, out } => init(&scan, &out),
            Self::Schema => {
                say(format_args!("{}", Case::SCHEMA));
                Ok(())
            }
        }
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
