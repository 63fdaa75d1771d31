//! Who is next to whom: grids and graphs for models to share.

mod graph;
mod grid;
mod tiling;

pub use graph::{Graph, Link};
pub use grid::{Grid, Neighbours};
pub use tiling::{Site, Tiling};
