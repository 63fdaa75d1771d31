//! CSV files as spreadsheets really save them.

mod number;
mod text;

use std::fmt::Display;
use std::path::Path;

use csv::{ReaderBuilder, StringRecord};
use peekwarp::{Error, Result};

use number::{Mark, Reading};

const DELIMITERS: [u8; 4] = *b",;\t|";
/// The header is among this many rows at the top.
const MOST_TITLE_ROWS: usize = 50;
/// Sums of numbers stay finite.
const LARGEST: f64 = 1e100;

/// A column that must be there, by its name in the header.
#[derive(Clone, Copy)]
pub enum Column {
    Text(&'static str),
    Number(&'static str),
}

impl Column {
    fn name(self) -> &'static str {
        let (Self::Text(name) | Self::Number(name)) = self;
        name
    }

    /// Case, spaces and punctuation do not count.
    fn is_headed_by(self, heading: &str) -> bool {
        fn letters(text: &str) -> impl Iterator<Item = char> {
            text.chars()
                .filter(|c| c.is_alphanumeric())
                .flat_map(char::to_lowercase)
        }
        letters(heading).eq(letters(self.name()))
    }
}

/// The wanted columns of the rows below a file's header.
pub struct Sheet<'a, const N: usize> {
    file: &'a Path,
    columns: [Column; N],
    /// Row after row.
    fields: StringRecord,
    lines: Vec<u64>,
    has_commas: bool,
    /// The decimal mark, if the numbers that leave no doubt agree on one.
    mark: Option<Mark>,
}

/// One value, which knows its place for messages.
#[derive(Clone, Copy)]
pub struct Field<'a, const N: usize> {
    sheet: &'a Sheet<'a, N>,
    index: usize,
}

struct Header<const N: usize> {
    delimiter: u8,
    /// The rows up to and including it.
    rows: usize,
    width: usize,
    positions: [usize; N],
}

impl<'a, const N: usize> Sheet<'a, N> {
    pub fn read(file: &'a Path, bytes: &[u8], columns: [Column; N]) -> Result<Self> {
        let text = text::decode(bytes)
            .map_err(|why| Error::new(format_args!("{}: {why}", file.display())))?;
        let header = find_header(file, &text, columns)?;
        let (mut fields, mut lines) = (StringRecord::new(), Vec::new());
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
            fields.extend(
                header
                    .positions
                    .map(|position| row.get(position).unwrap_or("").trim()),
            );
            lines.push(line);
        }
        let numbers = fields
            .iter()
            .zip(columns.iter().cycle())
            .filter(|(_, column)| matches!(column, Column::Number(_)));
        let mark = number::common_mark(numbers.map(|(text, _)| text));
        Ok(Self {
            file,
            columns,
            fields,
            lines,
            has_commas: header.delimiter == b',',
            mark,
        })
    }

    pub fn rows(&self) -> impl ExactSizeIterator<Item = [Field<'_, N>; N]> {
        (0..self.lines.len()).map(|row| {
            std::array::from_fn(|column| Field {
                sheet: self,
                index: row * N + column,
            })
        })
    }
}

impl<'a, const N: usize> Field<'a, N> {
    fn raw(self) -> &'a str {
        &self.sheet.fields[self.index]
    }

    pub fn line(self) -> u64 {
        self.sheet.lines[self.index / N]
    }

    pub fn is_empty(self) -> bool {
        self.raw().is_empty()
    }

    pub fn text(self) -> Result<&'a str> {
        if self.is_empty() {
            Err(self.refuse("empty"))
        } else {
            Ok(self.raw())
        }
    }

    /// A number that is not negative.
    pub fn number(self) -> Result<f64> {
        let number = match (number::read(self.text()?), self.sheet.mark) {
            (Reading::Invalid, _) => return Err(self.refuse("not a number")),
            (Reading::Sure(number, _), _) => number,
            (Reading::Either { point, .. }, Some(Mark::Point)) => point,
            (Reading::Either { comma, .. }, Some(Mark::Comma)) => comma,
            // Where commas part the values, a point is a decimal point.
            (Reading::Either { point, comma }, None) if self.sheet.has_commas && point < comma => {
                point
            }
            (Reading::Either { point, comma }, None) => {
                let (small, large) = (point.min(comma), point.max(comma));
                return Err(self.refuse(format_args!("ambiguous: write {large} or {small:.4}")));
            }
        };
        match number {
            ..0.0 => Err(self.refuse("negative")),
            ..=LARGEST => Ok(number),
            _ => Err(self.refuse(format_args!("above the limit of {LARGEST:e}"))),
        }
    }

    pub fn count(self) -> Result<u32> {
        match self.number()? {
            number if number.fract() != 0.0 => Err(self.refuse("not a whole number")),
            number if number > u32::MAX.into() => {
                Err(self.refuse(format_args!("above the limit of {}", u32::MAX)))
            }
            number => Ok(number as u32),
        }
    }

    /// An error that says that this value is `what`.
    pub fn refuse(self, what: impl Display) -> Error {
        let column = self.sheet.columns[self.index % N].name();
        let value: String = self.raw().chars().take(60).collect();
        refuse(
            self.sheet.file,
            self.line(),
            format_args!("{value:?} in the column `{column}` is {what}"),
        )
    }
}

fn refuse(file: &Path, line: u64, why: impl Display) -> Error {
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
fn find_header<const N: usize>(file: &Path, text: &str, columns: [Column; N]) -> Result<Header<N>> {
    let (mut most, mut best) = (0, None);
    for delimiter in DELIMITERS {
        for (above, row) in reader(text, delimiter)
            .into_records()
            .take(MOST_TITLE_ROWS)
            .enumerate()
        {
            let row = row?;
            let is_named =
                |column: &&Column| row.iter().any(|heading| column.is_headed_by(heading));
            let named = columns.iter().filter(is_named).count();
            if named > most {
                (most, best) = (named, Some((delimiter, above, row)));
            }
        }
    }
    let wanted = columns.map(Column::name).join(", ");
    let Some((delimiter, above, row)) = best else {
        return Err(refuse(
            file,
            1,
            format_args!("there is no header; it needs the columns {wanted}"),
        ));
    };
    let mut positions = [0; N];
    for (column, position) in columns.iter().zip(&mut positions) {
        let mut found = (0..row.len()).filter(|at| column.is_headed_by(&row[*at]));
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
            column.name()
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
