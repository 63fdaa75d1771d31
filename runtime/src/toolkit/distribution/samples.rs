//! A file with a number on each line, perhaps below a heading and beside the numbers of the rows.

use std::path::Path;

use crate::error::{Error, Result};
use crate::toolkit::number;
use crate::toolkit::text::{self, refuse};

const DELIMITERS: [char; 3] = [',', ';', '\t'];

#[derive(Debug, PartialEq)]
pub struct Samples {
    pub values: Vec<f64>,
    pub warnings: Vec<String>,
}

#[derive(Clone, Copy)]
struct Line<'a> {
    number: u64,
    text: &'a str,
}

fn unquoted(cell: &str) -> &str {
    cell.trim().trim_matches('"')
}

impl<'a> Line<'a> {
    fn cell(&self) -> &'a str {
        unquoted(self.text.trim_end_matches([',', ';', '\t', ' ']))
    }

    /// The number of its row and the rest, if it has both.
    fn split(&self, delimiter: char) -> Option<(u64, &'a str)> {
        let (index, rest) = self.text.split_once(delimiter)?;
        // Quotes round both make them one cell.
        let is_whole = index.matches('"').count() % 2 == 0;
        Some((unquoted(index).parse().ok().filter(|_| is_whole)?, rest))
    }
}

pub fn read(file: &Path, bytes: &[u8]) -> Result<Samples> {
    let text = text::decode(file, bytes)?;
    let lines = (1..).zip(text.lines());
    let lines = lines.map(|(number, text)| Line { number, text });
    let mut lines: Vec<_> = lines.filter(|line| !line.cell().is_empty()).collect();
    let is_heading = |line: &&Line| {
        let cell = line.cell();
        cell.starts_with(|c: char| c.is_alphabetic() || c == '#') || unheaded_index(line).is_some()
    };
    let headings = lines.iter().take_while(is_heading).count();
    let heading = lines.drain(..headings).next_back();
    let mut warnings = Vec::new();
    let mut warn = |line, why: &str| warnings.push(refuse(file, line, why).to_string());
    if let Some(delimiter) = index_delimiter(heading, &lines) {
        for line in &mut lines {
            line.text = line.split(delimiter).map_or(line.text, |(_, rest)| rest);
        }
    } else if let Some(heading) = heading.filter(|heading| has_columns(heading, &lines)) {
        let why = "there are several columns, and a file of samples must have one";
        return Err(refuse(file, heading.number, why));
    } else if let [first, _, ..] = lines[..] {
        if counts_rows(&lines, ',') {
            let cell = text::start_of(first.cell());
            let why = format!(
                "{cell:?} is read as one number with a decimal comma; if the rows are numbered, save the file without those numbers"
            );
            warn(first.number, &why);
        } else if heading.is_none() && first.cell() == "0" {
            warn(
                first.number,
                "this 0 is read as a sample; if it is the heading that pandas writes, delete it, and otherwise put a heading above it",
            );
        }
    }
    let is_missing = |line: &mut Line| line.cell().is_empty() || text::is_missing(line.cell());
    let missing: Vec<_> = lines.extract_if(.., is_missing).collect();
    if let Some(first) = missing.first() {
        let why = format!("missing values are left out, {} in all", missing.len());
        warn(first.number, &why);
    }
    if lines.is_empty() {
        let file = file.display();
        return Err(Error::new(format_args!("{file}: there is no number in it")));
    }
    let mark = number::common_mark(lines.iter().map(Line::cell));
    let value = |line: &Line| {
        number::value(line.cell(), mark, true).map_err(|what| {
            let cell = text::start_of(line.cell());
            refuse(file, line.number, format_args!("{cell:?} is {what}"))
        })
    };
    let values = lines.iter().map(value).collect::<Result<_>>()?;
    Ok(Samples { values, warnings })
}

/// The delimiter of a header such as pandas and R write, whose first cell is empty.
fn unheaded_index(line: &Line) -> Option<char> {
    let text = line.text.trim_start_matches("\"\"");
    let delimiter = text.chars().next().filter(|c| DELIMITERS.contains(c))?;
    // Otherwise it is a number that lacks its 0, or one in the second column.
    let is_heading = line.number == 1 && text[1..] == *"0"
        || unquoted(&text[1..]).starts_with(char::is_alphabetic);
    is_heading.then_some(delimiter)
}

/// What parts the numbers of the rows from the samples, if they surely are such numbers.
fn index_delimiter(heading: Option<Line>, lines: &[Line]) -> Option<char> {
    let is_indexed = |delimiter: &char| lines.iter().all(|line| line.split(*delimiter).is_some());
    if let Some(delimiter) = heading.as_ref().and_then(unheaded_index) {
        let columns = heading?
            .text
            .trim_end_matches(delimiter)
            .split(delimiter)
            .count();
        return Some(delimiter).filter(|_| columns == 2).filter(is_indexed);
    }
    let is_sure = |delimiter: &char| match delimiter {
        // R puts them in quotes.
        ',' | ' ' => lines.iter().all(|line| line.text.starts_with('"')),
        _ => {
            counts_rows(lines, *delimiter)
                && lines.iter().all(|line| line.cell().contains(*delimiter))
        }
    };
    let has_one_heading = heading.is_none_or(|heading| !has_columns(&heading, lines));
    let mut delimiters = [',', ';', '\t', ' '].into_iter();
    delimiters.find(|delimiter| has_one_heading && is_indexed(delimiter) && is_sure(delimiter))
}

/// Whether what stands before the delimiter goes up by one from 0 or 1.
fn counts_rows(lines: &[Line], delimiter: char) -> bool {
    let is_at =
        |(index, line): (u64, &Line)| line.split(delimiter).is_some_and(|(own, _)| own == index);
    (0..=1).any(|first| (first..).zip(lines).all(is_at))
}

fn has_columns(heading: &Line, lines: &[Line]) -> bool {
    let parts = |mark: &char| {
        heading.cell().contains(*mark) && lines.iter().all(|line| line.cell().contains(*mark))
    };
    !heading.text.starts_with("sep=") && DELIMITERS.iter().any(parts)
}
