//! The wanted columns of the rows below a CSV file's header.

use std::fmt::Display;
use std::path::{Path, PathBuf};

use csv::StringRecord;

use super::column::Column;
use super::header;
use super::layout::Layout;
use crate::error::{Error, Result};
use crate::model::setup::TimeUnit;
use crate::toolkit::text::{self, refuse};

#[derive(Debug)]
pub struct Sheet {
    pub file: PathBuf,
    pub columns: Vec<Column>,
    /// Row after row.
    cells: StringRecord,
    pub lines: Vec<u64>,
    pub has_commas: bool,
    pub has_header: bool,
    pub time_units: Vec<TimeUnit>,
    pub warnings: Vec<String>,
}

impl Sheet {
    pub fn read(file: &Path, bytes: &[u8], columns: Vec<Column>) -> Result<Self> {
        let text = text::decode(file, bytes)?;
        let (source, header) = header::find(file, &text, &columns)?;
        let (mut cells, mut lines) = (StringRecord::new(), Vec::new());
        let (mut reader, mut row) = (source.reader(), StringRecord::new());
        let mut layout = Layout::new(file, &header, &columns, source.delimiter);
        for _ in 0..header.rows {
            reader.read_record(&mut row)?;
        }
        while reader.read_record(&mut row)? {
            let line = source.line_of(&row);
            // The text ends with a line break, which only an open quote takes into the row.
            if reader.position().byte() == source.text.len() as u64
                && row.as_slice().ends_with('\n')
            {
                return Err(refuse(file, line, "a quote is never closed"));
            }
            if row.as_slice().trim().is_empty() {
                continue;
            }
            layout.check(&row, line)?;
            let cell = |position: &Option<usize>| row.get((*position)?).map(str::trim);
            cells.extend(header.positions.iter().map(|at| cell(at).unwrap_or("")));
            lines.push(line);
        }
        let (time_units, warnings) = (layout.time_units(), layout.warnings());

        Ok(Self {
            file: file.to_owned(),
            columns,
            cells,
            lines,
            has_commas: source.delimiter == b',',
            has_header: header.line.is_some(),
            time_units,
            warnings,
        })
    }

    pub fn cell(&self, row: usize, column: usize) -> &str {
        &self.cells[row * self.columns.len() + column]
    }

    /// An error with a row's line, and with the value in a column of it. The `rest` of the sentence follows that.
    pub fn refuse(&self, row: usize, column: Option<usize>, rest: impl Display) -> Error {
        let cell = column.map(|column| {
            let value = text::start_of(self.cell(row, column));
            format!("{value:?} in the column `{}` ", self.columns[column])
        });
        refuse(
            &self.file,
            self.lines[row],
            format_args!("{}{rest}", cell.unwrap_or_default()),
        )
    }
}
