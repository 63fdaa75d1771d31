//! Finds the row that names a table's columns, its delimiter, and the place of each column in it.

use std::borrow::Cow;
use std::path::Path;

use csv::{ReaderBuilder, StringRecord};

use super::column::Column;
use super::heading;
use crate::error::Result;
use crate::toolkit::text::refuse;

pub const DELIMITERS: [u8; 4] = *b",;\t|";
/// The header is among this many rows at the top.
const MOST_TITLE_ROWS: usize = 50;

/// A file's text, and what parts its cells.
pub struct Delimited<'a> {
    pub text: Cow<'a, str>,
    pub delimiter: u8,
}

pub struct Header {
    /// `None` if the file has no header, and has the columns in their order.
    pub line: Option<u64>,
    /// The rows above the data.
    pub rows: usize,
    pub headings: StringRecord,
    /// By column. An optional one may have none.
    pub positions: Vec<Option<usize>>,
}

impl<'a> Delimited<'a> {
    pub fn new(text: &'a str, delimiter: u8) -> Self {
        let text = match delimiter {
            b' ' => text.lines().map(with_single_spaces).collect(),
            _ => text.into(),
        };
        Self { text, delimiter }
    }

    pub fn reader(&self) -> csv::Reader<&[u8]> {
        ReaderBuilder::new()
            .has_headers(false)
            .flexible(true)
            .delimiter(self.delimiter)
            .from_reader(self.text.as_bytes())
    }

    /// The reader puts a row at the start of the empty lines before it.
    fn start_of(&self, row: &StringRecord) -> (u64, &[u8]) {
        let start = row.position().expect("a reader made it");
        let rest = &self.text.as_bytes()[start.byte() as usize..];
        let empty_lines = rest.iter().take_while(|byte| **byte == b'\n').count();
        (start.line() + empty_lines as u64, &rest[empty_lines..])
    }

    pub fn line_of(&self, row: &StringRecord) -> u64 {
        self.start_of(row).0
    }

    /// Reads the next row that is not empty, and gives its line.
    pub fn next_row(
        &self,
        file: &Path,
        reader: &mut csv::Reader<&[u8]>,
        row: &mut StringRecord,
    ) -> Result<Option<u64>> {
        while reader.read_record(row)? {
            let line = self.line_of(row);
            // The text ends with a line break, which only an open quote takes into the row.
            if reader.position().byte() == self.text.len() as u64 && row.as_slice().ends_with('\n')
            {
                return Err(refuse(file, line, "a quote is never closed"));
            }
            if !row.as_slice().trim().is_empty() {
                return Ok(Some(line));
            }
        }
        Ok(None)
    }

    pub fn top(&self) -> Vec<StringRecord> {
        let rows = self.reader().into_records().map_while(Result::ok);
        rows.take(MOST_TITLE_ROWS).collect()
    }

    /// R's `write.table` gives the numbers of the rows no heading.
    fn has_row_names(&self, header: &StringRecord, first: &StringRecord) -> bool {
        let is_quoted = |row| self.start_of(row).1.starts_with(b"\"");
        first.len() == header.len() + 1
            && !first[header.len()].trim().is_empty()
            && first[0].parse::<u64>().is_ok_and(|number| {
                is_quoted(header) && is_quoted(first) || number == 1 && self.delimiter != b','
            })
    }
}

/// A line of cells that spaces align, without the mark of a comment.
fn with_single_spaces(line: &str) -> String {
    let (mut cells, mut is_quoted) = (String::new(), false);
    for c in line.trim_start_matches(['#', '%', '~']).trim().chars() {
        is_quoted ^= c == '"';
        match !is_quoted && c.is_ascii_whitespace() {
            true if cells.ends_with(' ') => {}
            true => cells.push(' '),
            false => cells.push(c),
        }
    }
    cells + "\n"
}

/// The header is the first row that names the most columns, with any delimiter.
pub fn find<'a>(file: &Path, text: &'a str, columns: &[Column]) -> Result<(Delimited<'a>, Header)> {
    let (mut best, mut most) = (None, (false, 0));
    for delimiter in DELIMITERS.into_iter().chain([b' ']) {
        // Any title has spaces.
        if delimiter == b' ' && most.0 {
            break;
        }
        let cells = Delimited::new(text, delimiter);
        for (at, row) in cells.top().iter().enumerate() {
            let score = score(row, columns);
            if score > most && (score.0 || delimiter != b' ') {
                (most, best) = (score, Some((delimiter, at)));
            }
        }
    }
    let Some((delimiter, at)) = best else {
        return without_header(text, columns).ok_or_else(|| no_header(file, columns));
    };
    let cells = Delimited::new(text, delimiter);
    let top = cells.top();
    let mut header = read(file, &cells, &top, at, columns)?;
    // A note above the header may quote it. Then no row of data comes between the two.
    for (later, row) in top.iter().enumerate().skip(at + 1) {
        let is_filled = |(column, position): (&Column, &Option<usize>)| {
            let cell = position.and_then(|position| row.get(position));
            column.is_optional || cell.is_some_and(|cell| !cell.trim().is_empty())
        };
        if let (true, 2..) = score(row, columns) {
            header = read(file, &cells, &top, later, columns)?;
        } else if columns.iter().zip(&header.positions).all(is_filled) {
            break;
        }
    }
    Ok((cells, header))
}

/// Whether a row names all the columns that are needed, and how many it names.
fn score(row: &StringRecord, columns: &[Column]) -> (bool, usize) {
    let is_named = |column: &&Column| !heading::positions(column.name, row).is_empty();
    let named = columns.iter().filter(is_named).count();
    let mut needed = columns.iter().filter(|column| !column.is_optional);
    (named > 0 && needed.all(|column| is_named(&column)), named)
}

fn read(
    file: &Path,
    cells: &Delimited,
    top: &[StringRecord],
    at: usize,
    columns: &[Column],
) -> Result<Header> {
    let (row, first) = (&top[at], top.get(at + 1));
    let line = cells.line_of(row);
    let row_names = first.filter(|first| cells.has_row_names(row, first));
    let headings: StringRecord = row_names.map(|_| "").into_iter().chain(row).collect();
    let position = |column: &Column| {
        let how_many = match heading::positions(column.name, &headings)[..] {
            [position] => {
                let checked = heading::check_unit(column.name, &headings[position]);
                return checked.map(|()| Some(position));
            }
            [] if column.is_optional => return Ok(None),
            [] => "no",
            _ => "a duplicate",
        };
        Err(format!(
            "the header has {how_many} column `{column}`; it needs {}",
            Column::needed(columns)
        ))
    };
    let positions: Result<_, _> = columns.iter().map(position).collect();
    Ok(Header {
        line: Some(line),
        rows: at + 1,
        positions: positions.map_err(|why| refuse(file, line, why))?,
        headings,
    })
}

/// A list whose first row, below any comments, has a cell for each column up to the last that is needed.
fn without_header<'a>(text: &'a str, columns: &[Column]) -> Option<(Delimited<'a>, Header)> {
    let is_comment = |line: &&str| line.is_empty() || line.starts_with(['#', '%']);
    let first_line = 1 + text.lines().take_while(is_comment).count() as u64;
    let last_needed = columns.iter().rposition(|column| !column.is_optional);
    let widths = last_needed.map_or(2, |last| 2.max(last + 1))..=columns.len();
    DELIMITERS.into_iter().chain([b' ']).find_map(|delimiter| {
        let cells = Delimited::new(text, delimiter);
        let top = cells.top();
        let rows = top
            .iter()
            .position(|row| cells.line_of(row) >= first_line)?;
        let width = Some(top[rows].len()).filter(|width| widths.contains(width))?;
        let header = Header {
            line: None,
            rows,
            headings: columns[..width].iter().map(|column| column.name).collect(),
            positions: (0..columns.len())
                .map(|position| (position < width).then_some(position))
                .collect(),
        };
        Some((cells, header))
    })
}

pub fn no_header(file: &Path, columns: &[Column]) -> crate::error::Error {
    let needed = Column::needed(columns);
    let why = format_args!("there is no header; it needs the columns {needed}");
    refuse(file, 1, why)
}
