//! The `lumenfit` program.

mod cli;

/// The system's allocator hands every large vector back to the kernel, and pays for its pages anew each time.
#[global_allocator]
static ALLOCATOR: mimalloc::MiMalloc = mimalloc::MiMalloc;

/// mimalloc's option for the milliseconds that it keeps freed memory. A step takes longer than its usual second.
const PURGE_DELAY: libmimalloc_sys::mi_option_t = 15;

fn main() -> std::process::ExitCode {
    // SAFETY: it only stores a number, and no other thread runs yet.
    unsafe { libmimalloc_sys::mi_option_set(PURGE_DELAY, 30_000) };
    cli::run()
}
