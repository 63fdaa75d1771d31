//! The host's side of Peekwarp's network card.

mod local;
mod memory;

pub use local::LocalCard;
