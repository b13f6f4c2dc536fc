//! Running a case: in memory, as a job that saves and resumes, as a stack of slices, or only to look at it.

mod inspect;
mod job;
mod measure;
mod reconstruct;
mod stack;

pub use inspect::Inspection;
pub use job::Job;
pub use stack::Stack;
