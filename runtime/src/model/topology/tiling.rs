//! Several cells of a grid for each object.

use super::Grid;

/// A grid cut into square tiles, for models in which an object holds many cells. Where the side does
/// not divide the grid, the last tiles of each row and column are smaller.
///
/// ```
/// use peekwarp::topology::{Grid, Site, Tiling};
///
/// let tiling = Tiling::new(Grid::square(5, 2), 2);
/// assert_eq!(tiling.tiles().cells(), 3);
/// assert!(tiling.cells_of(2).eq([4, 9]));
/// assert_eq!(tiling.locate(9), Site { tile: 2, index: 1 });
/// ```
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Tiling {
    grid: Grid,
    side: u32,
}

/// Where a cell is kept.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Site {
    /// The tile's number.
    pub tile: u32,
    /// The cell's place among that tile's [cells](Tiling::cells_of).
    pub index: u32,
}

impl Tiling {
    /// Cuts `grid` into tiles of `side` × `side` cells.
    ///
    /// # Panics
    /// If `side` is 0.
    #[inline]
    #[track_caller]
    pub fn new(grid: Grid, side: u32) -> Self {
        assert!(side > 0, "a tile has at least one cell");
        Self { grid, side }
    }

    /// The tiles, as the cells of a square grid.
    #[inline]
    pub fn tiles(&self) -> Grid {
        let Self { grid, side } = *self;
        Grid::square(grid.columns().div_ceil(side), grid.rows().div_ceil(side))
    }

    /// The cells of `tile`, row by row.
    pub fn cells_of(&self, tile: u32) -> impl Iterator<Item = u32> + use<> {
        let Self { grid, side } = *self;
        let span =
            move |nth: u32, limit: u32| nth * side..(nth * side).saturating_add(side).min(limit);
        let (column, row) = self.tiles().position(tile);
        span(row, grid.rows()).flat_map(move |row| {
            span(column, grid.columns()).map(move |column| row * grid.columns() + column)
        })
    }

    /// Where `cell` is kept.
    #[inline]
    pub fn locate(&self, cell: u32) -> Site {
        let Self { grid, side } = *self;
        let (column, row) = grid.position(cell);
        let width = side.min(grid.columns() - column / side * side);
        Site {
            tile: row / side * self.tiles().columns() + column / side,
            index: row % side * width + column % side,
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn every_cell_is_in_one_tile() {
        for side in [1, 2, 3, 5, 7, 8, u32::MAX] {
            let tiling = Tiling::new(Grid::hexagonal(7, 5), side);
            let mut count = 0;
            for tile in 0..tiling.tiles().cells() {
                for (index, cell) in (0..).zip(tiling.cells_of(tile)) {
                    assert_eq!(tiling.locate(cell), Site { tile, index });
                    count += 1;
                }
            }
            assert_eq!(count, 35);
        }
    }
}
