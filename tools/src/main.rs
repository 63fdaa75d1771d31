//! The `peekwarp` command.

use std::process::ExitCode;

use peekwarp::cli::App;
use peekwarp_models::{Pcs, Phold};

fn main() -> ExitCode {
    App::new("peekwarp")
        .about("Parallel discrete-event simulation that stops doomed events part-way")
        .version(env!("CARGO_PKG_VERSION"))
        .model::<Pcs>()
        .model::<Phold>()
        .main()
}
