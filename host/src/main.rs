//! The `retrohost` program.

fn main() -> std::process::ExitCode {
    retrohost::main()
}
