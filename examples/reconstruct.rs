//! Reconstructs a case, then rebuilds its flow on voxels of 0.1 mm from the saved state alone.
//!
//! `cargo run --release --example reconstruct -- configs/slice-03/case.toml out/example`

use lumenfit::{Case, Job, State, Voxelisation};
use std::path::PathBuf;

fn main() -> Result<(), Box<dyn std::error::Error>> {
    let mut arguments = std::env::args_os().skip(1).map(PathBuf::from);
    let (case, out) = arguments.next().zip(arguments.next()).ok_or("give a case file and an output folder")?;

    let case = Case::load(&case, &["fluid.density=1050 kg/m3".into()])?;
    let mut job = Job::new(&out);
    job.resume = true;
    if let Some(result) =
        job.run(&case, &mut |step| eprintln!("iteration {}: misfit {:.1}", step.number, step.misfit))?
    {
        let summary = result.summary();
        println!("{:.3e} ± {:.1e} m³/s", summary.flow_rate, summary.flow_rate_std.unwrap_or(f64::NAN));
    }

    let state = State::open(&out)?;
    let folder = state.output_folder(&out.join("fine"), true)?;
    state.rebuild(&Voxelisation::Size("0.1 mm".into()))?.write(&folder)?;
    Ok(())
}
