//! The `peekwarp` command, for the programs that bring it. No promise covers this library.

mod bench;
#[cfg(target_os = "linux")]
mod card;
mod firmware;
mod study;

use peekwarp::cli::App;
use peekwarp_models::{
    Airport, Epidemic, Ising, Network, Pcs, Phold, Portables, Queueing, Robots, Traffic,
};

/// The shipped models, and all subcommands.
pub fn app() -> App {
    let app = App::new("peekwarp")
        .about("Parallel discrete-event simulation that gives the sequential answer, sooner")
        .version(env!("CARGO_PKG_VERSION"))
        .model::<Pcs>()
        .model::<Phold>()
        .model::<Ising>()
        .model::<Epidemic>()
        .model::<Portables>()
        .model::<Traffic>()
        .model::<Airport>()
        .model::<Network>()
        .model::<Queueing>()
        .model::<Robots>()
        .subcommands(bench::run)
        .subcommands(study::run)
        .subcommands(firmware::main);
    #[cfg(target_os = "linux")]
    let app = app.subcommands(card::main);
    app
}
