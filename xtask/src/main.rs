//! Development tasks: `cargo xtask --help`.

mod bench;
mod dist;
mod firmware;
mod prove;
mod shell;
mod toolchain;

use clap::Parser;
use clap::builder::PossibleValuesParser;

#[derive(Parser)]
#[command(bin_name = "cargo xtask")]
enum Task {
    /// Build a release and measure it
    Bench {
        /// All, if none is given
        #[arg(value_parser = PossibleValuesParser::new(bench::AREAS.map(|(name, _)| name)))]
        areas: Vec<String>,
    },
    /// The far end of the benchmark's floor
    #[command(hide = true)]
    Respond,
    /// Run the fault campaigns at length
    Prove {
        /// All, if none is given: about an hour and a half
        campaigns: Vec<prove::Campaign>,
    },
    /// Make a .deb and a tarball for each kind of computer, in target/dist
    Dist {
        /// All, if none is given
        architectures: Vec<dist::Architecture>,
    },
    /// Build the adapters' images and the AVR library into target/firmware
    Firmware {
        /// Both, if none is given
        boards: Vec<firmware::Board>,
        /// Run clippy on them instead
        #[arg(long)]
        lint: bool,
    },
}

fn main() -> anyhow::Result<()> {
    match Task::parse() {
        Task::Bench { areas } => bench::run(&areas),
        Task::Respond => Ok(bench::respond()?),
        Task::Prove { campaigns } => prove::run(&campaigns),
        Task::Dist { architectures } => dist::run(&architectures),
        Task::Firmware { boards, lint } => firmware::run(&boards, lint),
    }
}
