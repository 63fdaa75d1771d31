//! The host's side of Peekwarp's network card.

mod image;
mod local;
mod memory;

pub use image::{Function, Image, ImageError};
pub use local::LocalCard;
