//! CSV files and workbooks as spreadsheets really save them, read into a model's own type of row.

mod cell;
mod column;
mod file;
mod header;
mod heading;
mod layout;
mod matrix;
mod sheet;
#[cfg(test)]
mod tests;
#[cfg(feature = "xlsx")]
mod workbook;

use std::fmt::{self, Display};
use std::ops::Deref;
use std::path::Path;

use serde::de::DeserializeOwned;

use self::cell::{Marks, Numbers};
use self::column::Column;
pub use self::file::TableFile;
pub use self::matrix::Matrix;
use self::sheet::{Change, Sheet};
use crate::error::{Error, Result};
use crate::model::setup::{Setup, TimeUnit};

/// The rows of a CSV file, as structs `R` whose fields name its columns.
///
/// The file may be UTF-8, UTF-16 or Windows-1252, with commas, semicolons, tabs, bars or spaces, titles above
/// its header, and further columns in any order. Case, spaces, punctuation and a unit in brackets do not count in a
/// heading. Numbers may have a decimal comma, groups of digits or a per cent sign. An empty cell is `None`, and
/// the column of an `Option` may be left out. With the feature `xlsx` it may be a workbook of one sheet;
/// [`TableFile`] reads one of several.
///
/// ```
/// use peekwarp::toolkit::{Distribution, Table};
///
/// #[derive(serde::Deserialize)]
/// struct Machine { name: String, mean_time: f64, repair: Option<Distribution> }
///
/// let file = "Name;Mean time;Repair\r\nLathe;1,5;uniform(1, 2)\r\nDrill;-2;\r\n";
/// let table = Table::<Machine>::parse("machines.csv", file.as_bytes())?;
/// let bad = table.rows().find(|machine| machine.mean_time < 0.0).unwrap();
/// assert_eq!((&*bad.name, &bad.repair), ("Drill", &None));
/// assert_eq!(
///     bad.refuse("mean_time", "negative").to_string(),
///     "machines.csv, line 3: \"-2\" in the column `mean time` is negative"
/// );
/// # Ok::<(), peekwarp::Error>(())
/// ```
#[derive(Debug)]
pub struct Table<R> {
    sheet: Sheet,
    marks: Marks,
    rows: Vec<R>,
}

/// One row of a [`Table`], which knows its place for messages.
pub struct Row<'a, R> {
    table: &'a Table<R>,
    index: usize,
}

impl<R: DeserializeOwned> Table<R> {
    /// Reads a file, as [`Setup::read`] does, and [warns](Setup::warn) of what is in doubt. An error names the
    /// file, the line and the column.
    pub fn read(setup: &mut Setup, file: impl AsRef<Path>) -> Result<Self> {
        TableFile::read(setup, file)?.table("", setup)
    }

    /// Reads the `bytes` of a file of this name. See its [`warnings`](Self::warnings).
    pub fn parse(file: impl AsRef<Path>, bytes: &[u8]) -> Result<Self> {
        let file = TableFile::parse(file.as_ref(), bytes)?;
        Self::of(Sheet::read(file.source("")?, Column::all_of::<R>()?)?)
    }

    /// Puts `value` in a cell, also in a column that the file lacks. Rows count from 0. Errors about that cell
    /// then name the `origin` of the value, in place of the file and the line.
    ///
    /// # Panics
    /// If there is no such row.
    pub fn set(
        &mut self,
        row: usize,
        column: &str,
        value: &str,
        origin: impl Display,
    ) -> Result<()> {
        assert!(row < self.rows.len(), "there is no row {row}");
        let sheet = &mut self.sheet;
        let Some(position) = sheet.position(column) else {
            let (file, columns) = (sheet.file.display(), Column::list(sheet.columns.iter()));
            return Err(Error::new(format_args!(
                "{origin}: there is no column `{column}`: {file} may have {columns}"
            )));
        };
        let change = Change {
            text: value.trim().to_owned(),
            origin: origin.to_string(),
        };
        sheet.changes.insert((row, position), change);
        self.rows[row] = cell::read_row(sheet, row, &Numbers::settled(sheet, self.marks))?;
        Ok(())
    }

    fn of(mut sheet: Sheet) -> Result<Self> {
        let read = |numbers: &Numbers| {
            let row = |row| match cell::read_row(&sheet, row, numbers) {
                // It may be a header in other words.
                Err(_) if row == 0 && !sheet.has_header => {
                    Err(header::no_header(&sheet.file, &sheet.columns))
                }
                read => read,
            };
            (0..sheet.lines.len()).map(row).collect::<Result<_>>()
        };
        // Only reading them shows which columns have numbers, and those show the decimal mark.
        let mut numbers = Numbers::provisional(&sheet);
        let mut rows = read(&numbers);
        if numbers.settle(&sheet) {
            rows = read(&numbers);
        }
        let marks = numbers.marks();
        sheet.warnings.extend(numbers.into_warnings());
        Ok(Self {
            rows: rows?,
            marks,
            sheet,
        })
    }
}

impl<R> Table<R> {
    /// The rows below the header, but for empty ones.
    pub fn rows(&self) -> impl ExactSizeIterator<Item = Row<'_, R>> {
        (0..self.rows.len()).map(|index| Row { table: self, index })
    }

    /// Its file, as messages name it: with the sheet, if that is a workbook.
    pub fn name(&self) -> impl Display {
        self.sheet.file.display()
    }

    /// What may have been misread, or was not read, each with its file and line.
    pub fn warnings(&self) -> impl Iterator<Item = &str> {
        self.sheet.warnings.iter().map(String::as_str)
    }

    /// The rows without their places.
    pub fn into_rows(self) -> Vec<R> {
        self.rows
    }
}

impl Setup {
    /// Names the model's unit of time, such as `minutes`. A table whose headings have another gets a warning.
    pub fn expect_time_unit(&mut self, unit: &str) {
        if let Some(number) = heading::time_unit(unit) {
            let place = format!("the model, which counts {unit},");
            self.compare_unit(&TimeUnit { number, place });
        }
    }
}

impl<'a, R> Row<'a, R> {
    /// Its values, for as long as the table lives.
    pub fn get(&self) -> &'a R {
        &self.table.rows[self.index]
    }

    /// Its line in the file, counted from 1.
    pub fn line(&self) -> u64 {
        self.table.sheet.lines[self.index]
    }

    /// An error that says that its value in `column` is `what`. [`Setup::warn`] takes it too.
    pub fn refuse(&self, column: &str, what: impl Display) -> Error {
        let sheet = &self.table.sheet;
        match sheet.position(column) {
            None => sheet.refuse(self.index, None, format_args!("`{column}` is {what}")),
            found => sheet.refuse(self.index, found, format_args!("is {what}")),
        }
    }
}

impl<R> Deref for Row<'_, R> {
    type Target = R;

    fn deref(&self) -> &R {
        self.get()
    }
}

impl<R: fmt::Debug> fmt::Debug for Row<'_, R> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.get().fmt(f)
    }
}
