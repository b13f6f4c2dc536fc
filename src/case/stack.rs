//! A stack of slices, from which a wall for a volume is made.

use super::document::Document;
use super::{Case, Model, keys};
use crate::error::Result;
use crate::inverse::{Estimate, Problem, WallPrior, invert_slice};
use crate::results::{FluidSummary, Layer, OutputFolder, STACK_FILES, Setting, Stacked};
use crate::{activity, parallel};
use std::path::Path;
use std::sync::Arc;

/// Slices of through-plane flow that lie along an image's third axis.
#[derive(Clone, Debug)]
pub struct Stack(Case);

impl Stack {
    /// From the keys of a slice's case, each as `key=value`. Vessels are named by their pixels in the first slice.
    pub fn from_settings(settings: &[String]) -> Result<Self> {
        let document = Document::of_settings(settings, &keys::reconstruction())?;
        document.refuse(["wall.prior", "scan.noise_map", "cine"].map(String::from), "a stack has no use for this")?;
        if Model::read(&document)? != Model::Slice {
            return Err(document.error("model", "a stack is made of slices", "set it to \"slice\""));
        }
        Case::read(&document, true).map(Self)
    }

    /// The fluid that its stresses and pressure gradients are of.
    pub fn fluid(&self) -> FluidSummary {
        self.0.fluid.summary()
    }

    /// As [`OutputFolder::new`], for the files of a stack.
    pub fn output_folder(&self, dir: &Path, overwrite: bool) -> Result<OutputFolder> {
        OutputFolder::prepare(dir, &STACK_FILES, overwrite)?.sparing(&STACK_FILES, &self.0.inputs())
    }

    /// Fits each slice, and joins the lumens. The work runs on rayon's current thread pool.
    pub fn run(&self) -> Result<Stacked> {
        let (case, clock, stop) = (&self.0, Arc::default(), Arc::default());
        let fit = |number: usize| {
            activity::progress(format_args!("slice {number} of {}", case.scan.grid.dims[2]));
            let scan = case.scan.layer(number);
            let problem = Problem {
                scan: &scan,
                vessels: &[],
                wall_prior: &WallPrior::Automatic,
                estimate: Estimate::None,
                ..case.problem(&clock, &stop)
            };
            match invert_slice(&problem, &|_| Vec::new(), &mut |_, _| ()) {
                Ok(found) => (Layer { scan, flows: found.flows }, None),
                Err(error) => {
                    (Layer { scan, flows: Vec::new() }, Some(format!("slice {number} has no lumen, since {error}")))
                }
            }
        };
        let (layers, failures): (Vec<_>, Vec<_>) =
            activity::doing("fitting the slices", || parallel::map(case.scan.grid.dims[2], 1, fit)).into_iter().unzip();
        let setting: Setting = case.setting();
        Stacked::new(
            &setting,
            &layers,
            &case.vessels,
            case.warnings.iter().cloned().chain(failures.into_iter().flatten()).collect(),
        )
    }
}
