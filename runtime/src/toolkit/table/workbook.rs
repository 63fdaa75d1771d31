//! The sheets of an `.xlsx` workbook, each written as CSV with a line for each row.

use std::collections::BTreeMap;
use std::io::{self, Cursor, Read};
use std::path::Path;

use calamine::{DataRef, ExcelDateTime, Reader, SheetType, Xlsx};
use unicode_normalization::UnicodeNormalization;

use super::sheet::Source;
use crate::error::{Error, Result, panics};

/// Unpacked, and again as text.
const MOST_BYTES: u64 = 256 << 20;
/// In the rectangle from a sheet's first cell to its last.
const MOST_CELLS: u64 = 10_000_000;
const TOO_LARGE: &str = "it unpacks to more than the limit of 256 MiB";

/// By row and column.
type Cells = BTreeMap<(u32, u32), String>;
type Workbook<'a> = Xlsx<Cursor<&'a [u8]>>;

/// Those that are not empty.
pub fn read(file: &Path, bytes: &[u8]) -> Result<Vec<Source>> {
    let sheets = panics::catch(|| sheets(file, bytes));
    sheets
        .unwrap_or_else(|_| Err(Error::new("it is damaged")))
        .map_err(|why| {
            Error::new(format_args!(
                "{}: this workbook cannot be read ({why}); save it as CSV, or anew as .xlsx",
                file.display()
            ))
        })
}

fn sheets(file: &Path, bytes: &[u8]) -> Result<Vec<Source>> {
    check_size(bytes)?;
    let mut workbook = Workbook::new(Cursor::new(bytes))?;
    let (mut sources, mut room) = (Vec::new(), MOST_BYTES);
    for sheet in workbook.sheets_metadata().to_vec() {
        if sheet.typ != SheetType::WorkSheet {
            continue;
        }
        let cells = cells(&mut workbook, &sheet.name, &mut room)?;
        if !cells.is_empty() {
            sources.push(Source {
                file: format!("{}, sheet {:?}", file.display(), sheet.name).into(),
                text: csv_of(&cells, &sheet.name, &mut room)?,
                sheet: Some(sheet.name),
            });
        }
    }
    match sources.is_empty() {
        true => Err(Error::new("all its sheets are empty")),
        false => Ok(sources),
    }
}

fn spend(room: &mut u64, bytes: u64) -> Result<()> {
    *room = room
        .checked_sub(bytes)
        .ok_or_else(|| Error::new(TOO_LARGE))?;
    Ok(())
}

/// An archive may understate its sizes, so it is unpacked once to see.
fn check_size(bytes: &[u8]) -> Result<()> {
    let (mut archive, mut room) = (zip::ZipArchive::new(Cursor::new(bytes))?, MOST_BYTES);
    for index in 0..archive.len() {
        let part = archive.by_index(index)?;
        let stated = part.size();
        spend(&mut room, stated)?;
        if io::copy(&mut part.take(stated + 1), &mut io::sink())? > stated {
            return Err(Error::new("it is damaged"));
        }
    }
    Ok(())
}

fn cells(workbook: &mut Workbook, sheet: &str, room: &mut u64) -> Result<Cells> {
    let merged = workbook.merge_cells_by_sheet_name(sheet)?;
    let (mut cells, mut reader) = (Cells::new(), workbook.worksheet_cells_reader(sheet)?);
    while let Some(cell) = reader.next_cell_with_formula()? {
        let text = match (cell.value, cell.formula) {
            // A program that writes formulas may not compute them, and that is no empty cell.
            (DataRef::Empty, Some(formula)) => format!("={formula} (not computed)"),
            (value, _) => text_of(value),
        };
        if !text.trim().is_empty() {
            spend(room, text.len() as u64)?;
            cells.insert(
                cell.pos,
                text.replace(['\n', '\r', '\0'], " ").nfc().collect(),
            );
        }
    }
    // A name that is merged down several rows belongs to each.
    let last_row = cells.keys().next_back().map_or(0, |(row, _)| *row);
    for area in merged {
        let Some(text) = cells.get(&area.start).cloned() else {
            continue;
        };
        for row in (area.start.0..=area.end.0.min(last_row)).skip(1) {
            // Each entry costs far more than its text.
            spend(room, 64 + text.len() as u64)?;
            cells.insert((row, area.start.1), text.clone());
        }
    }
    Ok(cells)
}

fn text_of(value: DataRef) -> String {
    match value {
        DataRef::Empty => String::new(),
        DataRef::Int(number) => number.to_string(),
        DataRef::Float(number) => number.to_string(),
        DataRef::Bool(truth) => truth.to_string(),
        DataRef::String(text) | DataRef::DateTimeIso(text) | DataRef::DurationIso(text) => text,
        DataRef::SharedString(text) => text.to_owned(),
        DataRef::DateTime(time) => time_of(time),
        DataRef::Error(error) => error.to_string(),
    }
}

/// A spreadsheet counts days. Those of the first week are times that have run past midnight, and no dates.
fn time_of(time: ExcelDateTime) -> String {
    let days = time.as_f64();
    if days >= 0.0 && (time.is_duration() || days <= 7.0) {
        let seconds = (days * 86_400.0).round() as u64;
        return format!(
            "{:02}:{:02}:{:02}",
            seconds / 3600,
            seconds / 60 % 60,
            seconds % 60
        );
    }
    let (year, month, day, hour, minute, second, _) = time.to_ymd_hms_milli();
    format!("{year}-{month:02}-{day:02} {hour:02}:{minute:02}:{second:02}")
}

fn csv_of(cells: &Cells, sheet: &str, room: &mut u64) -> Result<String> {
    let last = |(rows, columns): (u32, u32), (row, column): &(u32, u32)| {
        (rows.max(*row), columns.max(*column))
    };
    let (last_row, last_column) = cells.keys().fold((0, 0), last);
    let (rows, columns) = (u64::from(last_row) + 1, u64::from(last_column) + 1);
    if rows.saturating_mul(columns) > MOST_CELLS {
        return Err(Error::new(format_args!(
            "the sheet {sheet:?} has {rows} rows of {columns} cells, and the limit is {MOST_CELLS} cells"
        )));
    }
    spend(room, rows * columns)?;
    let mut writer = csv::Writer::from_writer(Vec::new());
    for row in 0..=last_row {
        let cell = |column| cells.get(&(row, column)).map_or("", String::as_str);
        writer.write_record((0..=last_column).map(cell))?;
    }
    Ok(String::from_utf8(writer.into_inner()?)?)
}
