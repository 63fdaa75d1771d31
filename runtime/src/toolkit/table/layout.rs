//! Compares each row with the header, and says where cells may be missing, displaced or unread.

use std::path::Path;

use csv::StringRecord;

use super::column::Column;
use super::header::Header;
use super::heading;
use crate::error::Result;
use crate::model::setup::TimeUnit;
use crate::toolkit::text::{self, refuse};

const SPLIT: &str = "if a number has a decimal comma, put quotes round it";

pub struct Layout<'a> {
    file: &'a Path,
    header: &'a Header,
    columns: &'a [Column],
    delimiter: u8,
    /// The headings up to the last that has text.
    named: usize,
    /// By heading, the lines that have a value below it.
    filled: Vec<Lines>,
    short: Lines,
    /// The lines with an empty cell beyond the header.
    long: Lines,
    /// Those of them whose last number stands in a column that is not read.
    displaced: Lines,
    rows: u64,
}

/// The first of some lines, and how many there are.
#[derive(Clone, Copy, Default)]
struct Lines {
    first: u64,
    count: u64,
}

impl Lines {
    fn add_if(&mut self, is_one: bool, line: u64) {
        if is_one && self.count == 0 {
            self.first = line;
        }
        self.count += u64::from(is_one);
    }
}

impl<'a> Layout<'a> {
    pub fn new(file: &'a Path, header: &'a Header, columns: &'a [Column], delimiter: u8) -> Self {
        let is_named = |at: &usize| header.headings[*at].contains(char::is_alphanumeric);
        let last = (0..header.headings.len()).rfind(is_named);
        Self {
            file,
            header,
            columns,
            delimiter,
            named: last.map_or(0, |last| last + 1),
            filled: vec![Lines::default(); header.headings.len()],
            short: Lines::default(),
            long: Lines::default(),
            displaced: Lines::default(),
            rows: 0,
        }
    }

    pub fn check(&mut self, row: &StringRecord, line: u64) -> Result<()> {
        let width = self.header.headings.len();
        if row.iter().skip(width).any(|extra| !extra.trim().is_empty()) {
            let mark = if self.delimiter == b' ' {
                "space"
            } else {
                "comma"
            };
            let why = format!(
                "there are more values than headings; put quotes round a value with a {mark}"
            );
            return Err(refuse(self.file, line, why));
        }
        if row.len() < self.named && self.delimiter == b' ' {
            let why = "there are fewer values than headings, and spaces do not show which is missing; write NA for it";
            return Err(refuse(self.file, line, why));
        }
        for (lines, cell) in self.filled.iter_mut().zip(row) {
            lines.add_if(cell.contains(char::is_alphanumeric), line);
        }
        let is_long = row.len() > width && self.delimiter == b',';
        let is_displaced = |at| !self.is_read(at) && row[at].parse::<u64>().is_ok();
        self.displaced
            .add_if(is_long && is_displaced(width - 1), line);
        self.long.add_if(is_long, line);
        self.short.add_if(row.len() < self.named, line);
        self.rows += 1;
        Ok(())
    }

    fn is_read(&self, position: usize) -> bool {
        self.header.positions.contains(&Some(position))
    }

    /// The headings of the columns that are read and have a unit, with that.
    fn units(&self) -> impl Iterator<Item = (&str, &str)> {
        let columns = self.columns.iter().zip(&self.header.positions);
        columns.filter_map(|(column, position)| {
            let heading = self.header.headings[(*position)?].trim();
            Some((heading, heading::unit(column.name, heading)?))
        })
    }

    pub fn time_units(&self) -> Vec<TimeUnit> {
        let time_unit = |(heading, unit)| {
            Some(TimeUnit {
                number: heading::time_unit(unit)?,
                place: format!("{:?} in {}", text::start_of(heading), self.file.display()),
            })
        };
        self.units().filter_map(time_unit).collect()
    }

    pub fn warnings(&self) -> Vec<String> {
        let at_header = |why: String| refuse(self.file, self.header.line.unwrap_or(1), why);
        let mut of_header: Vec<_> = self.unread().into_iter().collect();
        if self.header.line.is_none() {
            let names: Vec<_> = self.header.headings.iter().collect();
            let names = names.join(", ").replace('_', " ");
            of_header.push(format!(
                "there is no header, so the columns are taken for {names}"
            ));
        }
        for (heading, unit) in self.units() {
            if heading::time_unit(unit).is_none() {
                let heading = text::start_of(heading);
                of_header.push(format!(
                    "the unit in {heading:?} is not read, and nothing is converted"
                ));
            }
        }
        let of_header = of_header.into_iter().map(at_header);
        let of_rows = self.doubtful_rows().filter(|(lines, _)| lines.count > 0);
        let of_rows = of_rows.map(|(Lines { first, count }, why)| match count - 1 {
            0 => refuse(self.file, first, why),
            more => refuse(
                self.file,
                first,
                format!("{why} (also in {more} more rows)"),
            ),
        });
        of_header
            .chain(of_rows)
            .map(|why| why.to_string())
            .collect()
    }

    fn unread(&self) -> Option<String> {
        let headings = self.header.headings.iter().enumerate();
        let unread = headings.filter(|(at, heading)| {
            !self.is_read(*at) && self.filled[*at].count > 0 && !heading::is_remark(heading)
        });
        let unread = unread.map(|(_, heading)| format!("{:?}", text::start_of(heading.trim())));
        let unread: Vec<_> = unread.take(20).collect();
        let columns = self.columns.iter().zip(&self.header.positions);
        let absent = columns.filter(|(_, position)| position.is_none());
        let absent: Vec<_> = absent.map(|(column, _)| format!("`{column}`")).collect();
        let hint = match absent.is_empty() {
            true => String::new(),
            false => format!("; the table has no {}", absent.join(", ")),
        };
        (!unread.is_empty())
            .then(|| format!("these columns are not read: {}{hint}", unread.join(", ")))
    }

    fn doubtful_rows(&self) -> impl Iterator<Item = (Lines, String)> {
        // Columns on the left of the table number its rows.
        let first_read = self.header.positions.iter().flatten().min();
        let unheaded = (first_read.map_or(0, |first| *first)..self.filled.len())
            .filter(|at| self.header.headings[*at].trim().is_empty())
            .map(|at| self.filled[at])
            .find(|lines| lines.count > 0);
        // Some programs end every row with a delimiter.
        let long = match self.long.count < self.rows {
            true => self.long,
            false => self.displaced,
        };
        let hint = if self.delimiter == b',' {
            format!("; {SPLIT}")
        } else {
            String::new()
        };
        let named = self.named;
        [
            (self.short, format!("there are fewer cells than the {named} headings, so the last are taken for empty; if another is missing, values are in the wrong columns")),
            (long, format!("there are more cells than headings{hint}")),
            (unheaded.unwrap_or_default(), format!("a value with no heading is not read{hint}")),
        ]
        .into_iter()
    }
}
