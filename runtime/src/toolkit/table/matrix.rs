//! A table whose headings are names, read as a list with a row for each of its cells.

use std::fmt;

use csv::StringRecord;

use super::column::Column;
use super::header::{DELIMITERS, Delimited};
use super::heading;
use super::sheet::{Pivot, Sheet, Source};
use crate::error::Result;
use crate::toolkit::number::{self, Reading};
use crate::toolkit::text::{self, refuse};

/// How a list such as `from, to, share` may be written as a matrix, with names down its side and along its top.
///
/// Each cell that is not empty or 0 gives a row of the list. Any other columns of the list stand beside the
/// matrix, and hold for their whole row.
pub struct Matrix<'a> {
    side: &'a str,
    top: &'a str,
    cells: &'a str,
    is_name: &'a dyn Fn(&str) -> bool,
}

/// Where the header is.
struct Found<'a> {
    text: Delimited<'a>,
    /// The rows above it.
    at: usize,
    line: u64,
    headings: StringRecord,
    side: usize,
}

impl<'a> Matrix<'a> {
    /// The list's columns that its `side`, its `top` and its `cells` fill. `is_name` finds the header.
    pub fn new(
        side: &'a str,
        top: &'a str,
        cells: &'a str,
        is_name: &'a dyn Fn(&str) -> bool,
    ) -> Self {
        Self {
            side,
            top,
            cells,
            is_name,
        }
    }

    /// `None` if it does not look like a matrix.
    pub(super) fn read(&self, source: &Source, columns: Vec<Column>) -> Result<Option<Sheet>> {
        let Some(Found {
            text,
            at,
            line,
            headings,
            side,
        }) = self.find(&source.text)
        else {
            return Ok(None);
        };
        let (file, mut sheet) = (&source.file, Sheet::empty(source, columns, text.delimiter));
        let columns = [self.side, self.top, self.cells].map(|name| sheet.position(name));
        let [Some(side_column), Some(top_column), Some(values)] = columns else {
            return Ok(None);
        };
        sheet.pivot = Some(Pivot {
            headings: top_column,
            values,
        });
        let corner = headings[side].split(|c: char| !c.is_alphanumeric()).next();
        if corner.is_some_and(|word| heading::is_alike(self.top, word)) {
            let why = format_args!(
                "a matrix must have `{}` down its side, and `{}` along its top",
                self.side, self.top
            );
            return Err(refuse(file, line, why));
        }
        let is_name = |at: &usize| (self.is_name)(headings[*at].trim());
        let beside = |column: &Column| {
            heading::positions(column.name, &headings)
                .into_iter()
                .find(|at| !is_name(at))
        };
        let mut positions: Vec<_> = sheet.columns.iter().map(beside).collect();
        positions[side_column] = Some(side);
        let is_in_matrix = |at: &usize| {
            !positions.contains(&Some(*at))
                && (is_name(at) || !(heading::is_remark(&headings[*at]) || is_sum(&headings[*at])))
        };
        let inner: Vec<_> = (0..headings.len()).filter(is_in_matrix).collect();
        let width = inner.last().map_or(0, |last| last + 1);
        let (mut reader, mut row) = (text.reader(), StringRecord::new());
        for _ in 0..=at {
            reader.read_record(&mut row)?;
        }
        while let Some(line) = text.next_row(file, &mut reader, &mut row)? {
            let cell = |at: usize| row.get(at).map_or("", str::trim);
            let is_unheaded = |at: usize| {
                !cell(at).is_empty()
                    && headings
                        .get(at)
                        .is_none_or(|heading| heading.trim().is_empty())
            };
            if (side + 1..row.len()).any(is_unheaded) {
                return Err(refuse(
                    file,
                    line,
                    "a value has no heading; put quotes round a value with a comma",
                ));
            }
            if is_sum(cell(side)) {
                continue;
            }
            if row.len() < width {
                let why = "there are fewer cells than headings, so the last are taken for empty; if another is missing, values are in the wrong columns";
                sheet.warnings.push(refuse(file, line, why).to_string());
            }
            for &at in inner.iter().filter(|at| !is_nothing(cell(**at))) {
                sheet
                    .cells
                    .extend(
                        positions
                            .iter()
                            .enumerate()
                            .map(|(column, position)| match column {
                                _ if column == top_column => headings[at].trim(),
                                _ if column == values => cell(at),
                                _ => position.map_or("", cell),
                            }),
                    );
                sheet.lines.push(line);
            }
        }
        Ok(Some(sheet))
    }

    /// The header is the first row that has the most names and no number, above one that begins with a name.
    fn find<'t>(&self, source: &'t str) -> Option<Found<'t>> {
        let is_name = |cell: &str| (self.is_name)(cell.trim());
        let (mut best, mut most) = (None, 0);
        for delimiter in DELIMITERS.into_iter().chain([b' ']) {
            let text = Delimited::new(source, delimiter);
            let mut top = text
                .top()
                .into_iter()
                .enumerate()
                .filter(|(_, row)| !row.as_slice().trim().is_empty())
                .peekable();
            while let (Some((at, row)), Some((_, first))) = (top.next(), top.peek()) {
                let has = |column| !heading::positions(column, &row).is_empty();
                if has(self.cells) || has(self.top) && has(self.side) {
                    return None;
                }
                // R's `write.table` gives the side no heading.
                let corner = (first.len() > row.len() && is_name(&row[0])).then_some("");
                let headings: StringRecord = corner.into_iter().chain(&row).collect();
                let is_number =
                    |cell: &str| !is_name(cell) && number::read(cell.trim()) != Reading::Invalid;
                let Some(first_name) = headings
                    .iter()
                    .position(is_name)
                    .filter(|_| !headings.iter().any(is_number))
                else {
                    continue;
                };
                let named = heading::positions(self.side, &headings).first().copied();
                let side = named
                    .or_else(|| (0..first_name).rfind(|at| first.get(*at).is_some_and(is_name)));
                let names = headings.iter().filter(|cell| is_name(cell)).count();
                if let Some(side) = side.or(first_name.checked_sub(1)).filter(|_| names > most) {
                    (most, best) = (
                        names,
                        Some((delimiter, at, text.line_of(&row), headings, side)),
                    );
                }
            }
        }
        let (delimiter, at, line, headings, side) = best?;
        Some(Found {
            text: Delimited::new(source, delimiter),
            at,
            line,
            headings,
            side,
        })
    }
}

fn is_sum(name: &str) -> bool {
    ["total", "sum"]
        .iter()
        .any(|word| heading::is_alike(word, name))
}

fn is_nothing(cell: &str) -> bool {
    cell.is_empty() || text::is_missing(cell) || matches!(number::read(cell), Reading::Sure(0.0, _))
}

impl fmt::Debug for Matrix<'_> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Matrix")
            .field("side", &self.side)
            .field("top", &self.top)
            .field("cells", &self.cells)
            .finish_non_exhaustive()
    }
}
