//! The `lumenfit` program.

/// The system's allocator hands every large vector back to the kernel, and pays for its pages anew each time.
#[global_allocator]
static ALLOCATOR: mimalloc::MiMalloc = mimalloc::MiMalloc;

fn main() -> std::process::ExitCode {
    lumenfit::cli::run(std::env::args_os()).into()
}
