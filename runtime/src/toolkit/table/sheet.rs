//! Finds a CSV file's header, and keeps the wanted columns of the rows below it.

use std::fmt::Display;
use std::path::{Path, PathBuf};

use csv::{ReaderBuilder, StringRecord};

use super::text;
use crate::error::{Error, Result};

const DELIMITERS: [u8; 4] = *b",;\t|";
/// The header is among this many rows at the top.
const MOST_TITLE_ROWS: usize = 50;

/// Case, spaces and punctuation do not count.
pub fn is_headed_by(column: &str, heading: &str) -> bool {
    fn letters(text: &str) -> impl Iterator<Item = char> {
        text.chars()
            .filter(|c| c.is_alphanumeric())
            .flat_map(char::to_lowercase)
    }
    letters(heading).eq(letters(column))
}

#[derive(Debug)]
pub struct Sheet {
    file: PathBuf,
    pub columns: &'static [&'static str],
    /// Row after row.
    cells: StringRecord,
    pub lines: Vec<u64>,
    pub has_commas: bool,
}

struct Header {
    delimiter: u8,
    /// The rows up to and including it.
    rows: usize,
    width: usize,
    positions: Vec<usize>,
}

impl Sheet {
    pub fn read(file: &Path, bytes: &[u8], columns: &'static [&'static str]) -> Result<Self> {
        let text = text::decode(bytes)
            .map_err(|why| Error::new(format_args!("{}: {why}", file.display())))?;
        let header = find_header(file, &text, columns)?;
        let (mut cells, mut lines) = (StringRecord::new(), Vec::new());
        let (mut reader, mut row) = (reader(&text, header.delimiter), StringRecord::new());
        for _ in 0..header.rows {
            reader.read_record(&mut row)?;
        }
        while reader.read_record(&mut row)? {
            let line = line_of(&row, &text);
            // The text ends with a line break, which only an open quote takes into the row.
            if reader.position().byte() == text.len() as u64 && row.as_slice().ends_with('\n') {
                return Err(refuse(file, line, "a quote is never closed"));
            }
            if row.as_slice().trim().is_empty() {
                continue;
            }
            if row
                .iter()
                .skip(header.width)
                .any(|extra| !extra.trim().is_empty())
            {
                let why =
                    "there are more values than headings; put quotes round a value with a comma";
                return Err(refuse(file, line, why));
            }
            cells.extend(
                header
                    .positions
                    .iter()
                    .map(|&position| row.get(position).unwrap_or("").trim()),
            );
            lines.push(line);
        }
        Ok(Self {
            file: file.to_owned(),
            columns,
            cells,
            lines,
            has_commas: header.delimiter == b',',
        })
    }

    pub fn cell(&self, row: usize, column: usize) -> &str {
        &self.cells[row * self.columns.len() + column]
    }

    /// An error with a row's line, and with the value in a column of it. The `rest` of the sentence follows that.
    pub fn refuse(&self, row: usize, column: Option<usize>, rest: impl Display) -> Error {
        let cell = column.map(|column| {
            let value: String = self.cell(row, column).chars().take(60).collect();
            format!("{value:?} in the column `{}` ", shown(self.columns[column]))
        });
        refuse(
            &self.file,
            self.lines[row],
            format_args!("{}{rest}", cell.unwrap_or_default()),
        )
    }
}

fn shown(column: &str) -> String {
    column.replace('_', " ")
}

pub fn refuse(file: &Path, line: u64, why: impl Display) -> Error {
    Error::new(format_args!("{}, line {line}: {why}", file.display()))
}

fn reader(text: &str, delimiter: u8) -> csv::Reader<&[u8]> {
    let mut builder = ReaderBuilder::new();
    builder
        .has_headers(false)
        .flexible(true)
        .delimiter(delimiter)
        .from_reader(text.as_bytes())
}

/// The reader puts a row at the start of the empty lines before it.
fn line_of(row: &StringRecord, text: &str) -> u64 {
    let start = row.position().expect("a reader made it");
    let empty_lines = text.as_bytes()[start.byte() as usize..]
        .iter()
        .take_while(|byte| **byte == b'\n');
    start.line() + empty_lines.count() as u64
}

/// Finds the first row that names the most columns, with any delimiter.
fn find_header(file: &Path, text: &str, columns: &[&str]) -> Result<Header> {
    let (mut most, mut best) = (0, None);
    for delimiter in DELIMITERS {
        for (above, row) in reader(text, delimiter)
            .into_records()
            .take(MOST_TITLE_ROWS)
            .enumerate()
        {
            let row = row?;
            let is_named = |column: &&&str| row.iter().any(|heading| is_headed_by(column, heading));
            let named = columns.iter().filter(is_named).count();
            if named > most {
                (most, best) = (named, Some((delimiter, above, row)));
            }
        }
    }
    let wanted = shown(&columns.join(", "));
    let Some((delimiter, above, row)) = best else {
        return Err(refuse(
            file,
            1,
            format_args!("there is no header; it needs the columns {wanted}"),
        ));
    };
    let mut positions = vec![0; columns.len()];
    for (column, position) in columns.iter().zip(&mut positions) {
        let mut found = (0..row.len()).filter(|at| is_headed_by(column, &row[*at]));
        let how_many = match (found.next(), found.next()) {
            (Some(at), None) => {
                *position = at;
                continue;
            }
            (None, _) => "no",
            _ => "a duplicate",
        };
        let why = format!(
            "the header has {how_many} column `{}`; it needs {wanted}",
            shown(column)
        );
        return Err(refuse(file, line_of(&row, text), why));
    }
    Ok(Header {
        delimiter,
        rows: above + 1,
        width: row.len(),
        positions,
    })
}
