//! The models that ship with Peekwarp. Each uses only the public API, and is an example to copy.
//!
//! A model's fields are its parameters. Later releases may add some, so start from its default:
//!
//! ```
//! use peekwarp::Simulation;
//! use peekwarp_models::Pcs;
//!
//! let overloaded = Pcs { columns: 4, rows: 4, channels: 10, ..Pcs::default() };
//! let outcome = Simulation::new(overloaded).end(600.0).run()?;
//! assert!(outcome.results()["blocked"].as_u64() > Some(0));
//! # Ok::<(), peekwarp::RunError>(())
//! ```

pub mod airport;
mod check;
pub mod epidemic;
pub mod ising;
mod names;
pub mod network;
pub mod pcs;
pub mod phold;
pub mod portables;
pub mod queueing;
pub mod robots;
pub mod traffic;

pub use airport::Airport;
pub use epidemic::Epidemic;
pub use ising::Ising;
pub use network::Network;
pub use pcs::Pcs;
pub use phold::Phold;
pub use portables::Portables;
pub use queueing::Queueing;
pub use robots::Robots;
pub use traffic::Traffic;

/// `total / count`, or 0 if there is nothing to take the mean of.
fn mean(total: f64, count: u64) -> f64 {
    if count == 0 {
        0.0
    } else {
        total / count as f64
    }
}
