//! The wanted columns of the rows below a table's header.

use std::collections::BTreeMap;
use std::fmt::Display;
use std::path::PathBuf;

use csv::StringRecord;

use super::column::Column;
use super::layout::Layout;
use super::{header, heading};
use crate::error::{Error, Result};
use crate::model::setup::TimeUnit;
use crate::toolkit::text::{self, refuse};

/// The text of a CSV file, or a workbook's sheet written as one.
#[derive(Debug)]
pub struct Source {
    /// As messages name it.
    pub file: PathBuf,
    /// Its name, in a workbook.
    pub sheet: Option<String>,
    pub text: String,
}

#[derive(Debug)]
pub struct Sheet {
    pub file: PathBuf,
    pub columns: Vec<Column>,
    /// Row after row.
    pub cells: StringRecord,
    pub lines: Vec<u64>,
    /// By row and column.
    pub changes: BTreeMap<(usize, usize), Change>,
    /// If it was a matrix.
    pub pivot: Option<Pivot>,
    pub has_commas: bool,
    pub has_header: bool,
    pub is_of_workbook: bool,
    pub time_units: Vec<TimeUnit>,
    pub warnings: Vec<String>,
}

/// A value in place of the file's.
#[derive(Debug)]
pub struct Change {
    pub text: String,
    pub origin: String,
}

/// The columns that hold a matrix's headings and its cells.
#[derive(Clone, Copy, Debug)]
pub struct Pivot {
    pub headings: usize,
    pub values: usize,
}

impl Sheet {
    pub fn empty(source: &Source, columns: Vec<Column>, delimiter: u8) -> Self {
        Self {
            file: source.file.clone(),
            columns,
            cells: StringRecord::new(),
            lines: Vec::new(),
            changes: BTreeMap::new(),
            pivot: None,
            has_commas: delimiter == b',',
            has_header: true,
            is_of_workbook: source.sheet.is_some(),
            time_units: Vec::new(),
            warnings: Vec::new(),
        }
    }

    pub fn read(source: &Source, columns: Vec<Column>) -> Result<Self> {
        let file = &source.file;
        let (text, header) = header::find(file, &source.text, &columns)?;
        let mut sheet = Self::empty(source, columns.clone(), text.delimiter);
        let (mut reader, mut row) = (text.reader(), StringRecord::new());
        let mut layout = Layout::new(file, &header, &columns, text.delimiter);
        for _ in 0..header.rows {
            reader.read_record(&mut row)?;
        }
        while let Some(line) = text.next_row(file, &mut reader, &mut row)? {
            layout.check(&row, line)?;
            let cell = |position: &Option<usize>| row.get((*position)?).map(str::trim);
            sheet
                .cells
                .extend(header.positions.iter().map(|at| cell(at).unwrap_or("")));
            sheet.lines.push(line);
        }
        Ok(Self {
            has_header: header.line.is_some(),
            time_units: layout.time_units(),
            warnings: layout.warnings(),
            ..sheet
        })
    }

    pub fn position(&self, column: &str) -> Option<usize> {
        self.columns
            .iter()
            .position(|known| heading::is_alike(known.name, column))
    }

    pub fn cell(&self, row: usize, column: usize) -> &str {
        match self.changes.get(&(row, column)) {
            Some(change) => &change.text,
            None => &self.cells[row * self.columns.len() + column],
        }
    }

    /// An error with a row's line, and with the value in a column of it. The `rest` of the sentence follows that.
    pub fn refuse(&self, row: usize, column: Option<usize>, rest: impl Display) -> Error {
        let Some(column) = column else {
            return refuse(&self.file, self.lines[row], rest);
        };
        let value = text::start_of(self.cell(row, column));
        if let Some(Change { origin, .. }) = self.changes.get(&(row, column)) {
            return Error::new(format_args!("{origin}: {value:?} {rest}"));
        }
        let place = match self.pivot {
            Some(Pivot { headings, .. }) if column == headings => "in the header".to_owned(),
            Some(Pivot { headings, values }) if column == values => {
                format!(
                    "in the column {:?}",
                    text::start_of(self.cell(row, headings))
                )
            }
            _ => format!("in the column `{}`", self.columns[column]),
        };
        refuse(
            &self.file,
            self.lines[row],
            format_args!("{value:?} {place} {rest}"),
        )
    }
}
