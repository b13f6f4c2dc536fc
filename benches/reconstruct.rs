//! The two-dimensional reconstructions, timed closely enough to show a change of a few percent.

use criterion::Criterion;
use lumenfit::Case;
use std::path::Path;

fn main() {
    let mut criterion = Criterion::default().sample_size(10).configure_from_args();
    for name in ["slice-01", "channel"] {
        let path = Path::new(env!("CARGO_MANIFEST_DIR")).join("configs").join(name).join("case.toml");
        let case = Case::load(&path, &[]).expect("the case ships with the source");
        criterion
            .bench_function(name, |bencher| bencher.iter(|| case.reconstruct(|_| ()).expect("the case converges")));
    }
    criterion.final_summary();
}
