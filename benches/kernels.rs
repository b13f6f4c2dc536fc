//! The solver's inner loops, on a tube of 420,000 unknowns. Those that wait on memory are given as a throughput,
//! beside that of plain reading.

use criterion::{Criterion, Throughput};
use rayon::prelude::*;
use std::time::Duration;

/// As in the program.
#[global_allocator]
static ALLOCATOR: mimalloc::MiMalloc = mimalloc::MiMalloc;

fn main() -> lumenfit::Result<()> {
    lumenfit::with_threads(0, run)
}

fn run() {
    let criterion = Criterion::default().sample_size(10).warm_up_time(Duration::from_millis(300));
    let mut criterion = criterion.measurement_time(Duration::from_secs(1)).configure_from_args();
    let mut measure = |name: &str, (bytes, call): (usize, &dyn Fn())| {
        let mut group = criterion.benchmark_group(if bytes > 0 { "streaming" } else { "assembly" });
        if bytes > 0 {
            group.throughput(Throughput::BytesDecimal(bytes as u64));
        }
        group.bench_function(name, |bencher| bencher.iter(call));
    };
    let words = vec![1_u64; 1 << 26];
    let read =
        || words.par_chunks(1 << 18).map(|part| pulp::Arch::new().dispatch(|| part.iter().sum::<u64>())).sum::<u64>();
    measure("memory", (size_of_val(&words[..]), &|| assert_eq!(read(), 1 << 26)));
    lumenfit::kernels::each(17.0, &mut measure);
    criterion.final_summary();
}
