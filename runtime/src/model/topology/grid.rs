//! Square and hexagonal grids.

use std::ops::Deref;

use crate::model::rng::Rng;

/// Cells in columns and rows, numbered row by row from 0. It is a few words, and free to make.
///
/// ```
/// use peekwarp::topology::Grid;
///
/// let grid = Grid::square(4, 3);
/// assert_eq!(*grid.neighbours(0), [1, 4]);
/// assert_eq!(*grid.wrapped().neighbours(0), [1, 4, 3, 8]);
/// ```
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Grid {
    columns: u32,
    rows: u32,
    is_hexagonal: bool,
    wraps: bool,
}

/// The cells next to one cell, as a slice.
#[derive(Clone, Copy, Debug, Default)]
pub struct Neighbours {
    cells: [u32; 6],
    len: usize,
}

impl Deref for Neighbours {
    type Target = [u32];

    #[inline]
    fn deref(&self) -> &[u32] {
        &self.cells[..self.len]
    }
}

impl Grid {
    /// A grid whose cells have four neighbours.
    ///
    /// # Panics
    /// If the number of cells does not fit a `u32`.
    #[inline]
    #[track_caller]
    pub fn square(columns: u32, rows: u32) -> Self {
        assert!(
            columns.checked_mul(rows).is_some(),
            "a grid has at most 4294967295 cells"
        );
        Self {
            columns,
            rows,
            is_hexagonal: false,
            wraps: false,
        }
    }

    /// A grid whose cells have six neighbours: the odd rows lie half a cell to the east.
    ///
    /// # Panics
    /// If the number of cells does not fit a `u32`.
    #[inline]
    #[track_caller]
    pub fn hexagonal(columns: u32, rows: u32) -> Self {
        Self {
            is_hexagonal: true,
            ..Self::square(columns, rows)
        }
    }

    /// The same grid with opposite edges joined: a torus.
    ///
    /// # Panics
    /// If it is hexagonal and has an odd number of rows, whose edges do not fit together.
    #[inline]
    #[track_caller]
    pub fn wrapped(self) -> Self {
        assert!(
            !self.is_hexagonal || self.rows.is_multiple_of(2),
            "a hexagonal grid wraps around only with an even number of rows"
        );
        Self {
            wraps: true,
            ..self
        }
    }

    /// The number of cells in a row.
    #[inline]
    pub fn columns(&self) -> u32 {
        self.columns
    }

    /// The number of cells in a column.
    #[inline]
    pub fn rows(&self) -> u32 {
        self.rows
    }

    /// The number of cells.
    #[inline]
    pub fn cells(&self) -> u32 {
        self.columns * self.rows
    }

    /// The column and the row of `cell`.
    #[inline]
    pub fn position(&self, cell: u32) -> (u32, u32) {
        (cell % self.columns, cell / self.columns)
    }

    /// The cell so many columns `east` and rows `south` of `cell`, unless that is over the edge.
    #[inline]
    pub fn step(&self, cell: u32, east: i32, south: i32) -> Option<u32> {
        let along = |from: u32, by: i32, side: u32| match from.checked_add_signed(by) {
            Some(to) if to < side => Some(to),
            _ if self.wraps => {
                Some((i64::from(from) + i64::from(by)).rem_euclid(side.into()) as u32)
            }
            _ => None,
        };
        let (column, row) = self.position(cell);
        Some(along(row, south, self.rows)? * self.columns + along(column, east, self.columns)?)
    }

    /// The cells next to `cell`, clockwise from the east. On a torus less than three cells wide,
    /// a cell appears once for each side that it shares.
    #[inline]
    pub fn neighbours(&self, cell: u32) -> Neighbours {
        let steps = self.steps_from(cell);
        let mut neighbours = Neighbours::default();
        for next in steps
            .iter()
            .filter_map(|&(east, south)| self.step(cell, east, south))
        {
            neighbours.cells[neighbours.len] = next;
            neighbours.len += 1;
        }
        neighbours
    }

    /// One of the [`neighbours`](Self::neighbours), with equal chance; in a grid of one cell, that.
    #[inline]
    pub fn random_neighbour(&self, cell: u32, rng: &mut Rng) -> u32 {
        let steps = self.steps_from(cell);
        loop {
            let (east, south) = steps[rng.below(steps.len() as u32) as usize];
            match self.step(cell, east, south) {
                Some(next) => return next,
                None if self.cells() == 1 || cell >= self.cells() => return cell,
                None => {}
            }
        }
    }

    #[inline]
    fn steps_from(&self, cell: u32) -> &'static [(i32, i32)] {
        match (self.is_hexagonal, self.position(cell).1 % 2) {
            (false, _) => &[(1, 0), (0, 1), (-1, 0), (0, -1)],
            (true, 0) => &[(1, 0), (0, 1), (-1, 1), (-1, 0), (-1, -1), (0, -1)],
            (true, _) => &[(1, 0), (1, 1), (0, 1), (-1, 0), (0, -1), (1, -1)],
        }
    }

    /// The worker for `cell` when the grid is cut into nearly square regions, whose sizes differ by
    /// at most one cell: an answer for [`Model::place`](crate::Model::place).
    pub fn place(&self, cell: u32, workers: u32) -> u32 {
        let (column, row) = self.position(cell);
        let [length, width, along, across] = match self.columns > self.rows {
            true => [self.columns, self.rows, column, row],
            false => [self.rows, self.columns, row, column],
        }
        .map(u64::from);
        let (cells, workers) = (length * width, u64::from(workers));

        // The long side is cut into strips, each for a run of workers.
        let strips = ((workers * length) as f64 / width as f64).sqrt().ceil() as u64;
        let strips = strips.min(workers);
        let rank = along * width + across;
        let strip = rank * workers / cells * strips / workers;
        let start_of = |strip: u64| ((strip * workers).div_ceil(strips) * cells).div_ceil(workers);
        let (start, end) = (start_of(strip), start_of(strip + 1));

        // Within its strip, cells are counted the other way round.
        let in_earlier_lines = |end: u64| end / width * across + (end % width).min(across);
        let ahead = in_earlier_lines(end) - in_earlier_lines(start) + (rank - start) / width;
        ((start + ahead) * workers / cells) as u32
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn neighbours_are_mutual_and_complete() {
        let (square, hexagonal) = (Grid::square(5, 4), Grid::hexagonal(5, 4));
        for (grid, sides) in [
            (square, 62),
            (square.wrapped(), 80),
            (hexagonal, 86),
            (hexagonal.wrapped(), 120),
        ] {
            let mut pairs = std::collections::BTreeSet::new();
            for cell in 0..grid.cells() {
                for &next in grid.neighbours(cell).iter() {
                    assert!(grid.neighbours(next).contains(&cell));
                    pairs.insert((cell, next));
                }
            }
            assert_eq!(pairs.len(), sides, "{grid:?}");
        }
        assert!(Grid::hexagonal(1, 1).neighbours(0).is_empty());
    }

    #[test]
    fn regions_are_even() {
        for (columns, rows) in [(1, 1), (1, 9), (20, 10), (7, 13), (16, 16)] {
            for workers in 1..=17 {
                let (grid, mut sizes) = (Grid::square(columns, rows), vec![0; workers as usize]);
                (0..grid.cells()).for_each(|cell| sizes[grid.place(cell, workers) as usize] += 1);
                let least = grid.cells() / workers;
                assert!(
                    sizes.iter().all(|size| (least..=least + 1).contains(size)),
                    "{sizes:?}"
                );
            }
        }
    }

    #[test]
    fn regions_have_short_borders() {
        let border = |grid: Grid, workers| {
            let foreign = |cell| {
                let is_foreign =
                    |next: &&u32| grid.place(**next, workers) != grid.place(cell, workers);
                grid.neighbours(cell).iter().filter(is_foreign).count()
            };
            (0..grid.cells()).map(foreign).sum::<usize>() / 2
        };
        assert_eq!(border(Grid::square(20, 10), 2), 10);
        assert_eq!(border(Grid::square(20, 10), 8), 50);
        assert_eq!(border(Grid::square(16, 16), 16), 96);
    }
}
