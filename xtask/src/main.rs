//! Development tasks. `cargo xtask bench [AREA]...` builds a release and measures it.

mod bench;

use std::process::ExitCode;

fn main() -> ExitCode {
    let words: Vec<String> = std::env::args().skip(1).collect();
    let areas =
        words.split_first().filter(|(task, _)| *task == "bench").and_then(|(_, names)| bench::select(names));
    let Some(areas) = areas else {
        eprintln!("usage: cargo xtask bench [{}]...", bench::AREAS.map(|(name, _)| name).join("|"));
        return ExitCode::from(2);
    };
    bench::run(&areas);
    ExitCode::SUCCESS
}
