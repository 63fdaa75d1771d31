//! CSV files as spreadsheets really save them, read into a model's own type of row.

mod cell;
mod number;
mod sheet;
mod text;

use std::fmt::{self, Display};
use std::ops::Deref;
use std::path::Path;

use serde::de::DeserializeOwned;

use self::cell::Numbers;
use self::sheet::Sheet;
use crate::error::{Error, Result};
use crate::model::setup::Setup;

/// The rows of a CSV file, as structs `R` whose fields name its columns.
///
/// The file may be UTF-8, UTF-16 or Windows-1252, with commas, semicolons, tabs or bars, titles above its
/// header, and further columns in any order. Case, spaces and punctuation in a heading do not count. Numbers
/// may have a decimal comma, groups of digits or a per cent sign. An empty cell is `None`.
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
    rows: Vec<R>,
}

/// One row of a [`Table`], which knows its place for messages.
pub struct Row<'a, R> {
    table: &'a Table<R>,
    index: usize,
}

impl<R: DeserializeOwned> Table<R> {
    /// Reads a file, as [`Setup::read`] does. An error names the file, the line and the column.
    pub fn read(setup: &mut Setup, file: impl AsRef<Path>) -> Result<Self> {
        Self::parse(&file, &setup.read(&file)?)
    }

    /// Reads the `bytes` of a file of this name.
    pub fn parse(file: impl AsRef<Path>, bytes: &[u8]) -> Result<Self> {
        let sheet = Sheet::read(file.as_ref(), bytes, cell::columns_of::<R>()?)?;
        let read = |numbers: &Numbers| {
            (0..sheet.lines.len())
                .map(|row| cell::read_row(&sheet, row, numbers))
                .collect::<Result<_>>()
        };
        // Only reading them shows which columns have numbers, and those show the decimal mark.
        let provisional = Numbers::provisional(&sheet);
        let rows = read(&provisional);
        let rows = provisional
            .settle(&sheet)
            .map_or(rows, |numbers| read(&numbers))?;
        Ok(Self { sheet, rows })
    }
}

impl<R> Table<R> {
    /// The rows below the header, but for empty ones.
    pub fn rows(&self) -> impl ExactSizeIterator<Item = Row<'_, R>> {
        (0..self.rows.len()).map(|index| Row { table: self, index })
    }

    /// The same, without their places.
    pub fn into_rows(self) -> Vec<R> {
        self.rows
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

    /// An error that says that its value in `column` is `what`.
    pub fn refuse(&self, column: &str, what: impl Display) -> Error {
        let sheet = &self.table.sheet;
        match sheet
            .columns
            .iter()
            .position(|known| sheet::is_headed_by(known, column))
        {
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

/// The numbers of a file that has one on each line, perhaps below a heading.
pub(super) fn read_numbers(file: &Path, bytes: &[u8]) -> Result<Vec<f64>> {
    let text =
        text::decode(bytes).map_err(|why| Error::new(format_args!("{}: {why}", file.display())))?;
    let cells = (1..).zip(text.lines().map(|line| {
        line.trim_end_matches([',', ';', '\t', ' '])
            .trim()
            .trim_matches('"')
    }));
    let mut cells: Vec<_> = cells.filter(|(_, cell)| !cell.is_empty()).collect();
    let headings = cells
        .iter()
        .take_while(|(_, cell)| cell.starts_with(char::is_alphabetic))
        .count();
    let heading = cells.drain(..headings).next_back();
    let has_columns = |heading: &str| {
        [',', ';', '\t'].iter().any(|mark| {
            heading.contains(*mark) && cells.iter().all(|(_, cell)| cell.contains(*mark))
        })
    };
    if let Some((line, _)) =
        heading.filter(|(_, heading)| !heading.starts_with("sep=") && has_columns(heading))
    {
        return Err(sheet::refuse(
            file,
            line,
            format_args!("there are several columns, and a file of samples must have one"),
        ));
    }
    if cells.is_empty() {
        return Err(Error::new(format_args!(
            "{}: there is no number in it",
            file.display()
        )));
    }
    let mark = number::common_mark(cells.iter().map(|(_, cell)| *cell));
    let read = |&(line, cell): &(u64, &str)| {
        number::value(cell, mark, true).map_err(|what| {
            sheet::refuse(
                file,
                line,
                format_args!("{:?} is {what}", cell.chars().take(60).collect::<String>()),
            )
        })
    };
    cells.iter().map(read).collect()
}
