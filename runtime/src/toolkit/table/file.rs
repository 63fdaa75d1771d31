//! A CSV file or a workbook, and the choice of a sheet.

use std::path::{Path, PathBuf};

use serde::de::DeserializeOwned;

use super::column::Column;
use super::sheet::{Sheet, Source};
use super::{Matrix, Table, heading};
use crate::error::{Error, Result};
use crate::model::setup::Setup;
use crate::toolkit::text;

/// A CSV file, or with the feature `xlsx` a workbook that has a sheet for each [`Table`].
///
/// Case, spaces and punctuation do not count in the name of a sheet. A workbook may unpack to 256 MiB.
#[derive(Debug)]
pub struct TableFile {
    file: PathBuf,
    sources: Vec<Source>,
}

impl TableFile {
    /// Reads it, as [`Setup::read`] does.
    pub fn read(setup: &mut Setup, file: impl AsRef<Path>) -> Result<Self> {
        Self::parse(file.as_ref(), &setup.read(&file)?)
    }

    pub(super) fn parse(file: &Path, bytes: &[u8]) -> Result<Self> {
        let sources = match bytes {
            #[cfg(feature = "xlsx")]
            [b'P', b'K', 3, 4, ..] => super::workbook::read(file, bytes)?,
            _ => vec![Source {
                file: file.to_owned(),
                sheet: None,
                text: text::decode(file, bytes)?,
            }],
        };
        Ok(Self {
            file: file.to_owned(),
            sources,
        })
    }

    /// Whether it is a workbook with a sheet of this name that is not empty.
    pub fn has_sheet(&self, name: &str) -> bool {
        self.sheets().any(|sheet| heading::is_alike(name, sheet))
    }

    /// Warns of its sheets that have none of these names and are no notes, if it has several.
    pub fn expect_sheets(&self, names: &[&str], setup: &mut Setup) {
        let is_known = |sheet| {
            heading::is_remark(sheet) || names.iter().any(|name| heading::is_alike(name, sheet))
        };
        let unread = quoted(self.sheets().filter(|sheet| !is_known(sheet)));
        if self.sources.len() > 1 && !unread.is_empty() {
            let (file, names) = (self.file.display(), names.join(", "));
            setup.warn(format_args!(
                "{file}: these sheets are not read: {unread}; it may have {names}"
            ));
        }
    }

    /// Reads the sheet of this name, or else the file's only table, and warns as [`Table::read`] does.
    pub fn table<R: DeserializeOwned>(&self, sheet: &str, setup: &mut Setup) -> Result<Table<R>> {
        let table = Table::of(Sheet::read(self.source(sheet)?, Column::all_of::<R>()?)?)?;
        report(&table.sheet, setup);
        Ok(table)
    }

    /// As [`table`](Self::table), and it may also be written as this `matrix`.
    pub fn table_or_matrix<R: DeserializeOwned>(
        &self,
        sheet: &str,
        matrix: &Matrix,
        setup: &mut Setup,
    ) -> Result<Table<R>> {
        self.table(sheet, setup).or_else(|as_list| {
            let sheet = matrix.read(self.source(sheet)?, Column::all_of::<R>()?)?;
            let table = Table::of(sheet.ok_or(as_list)?)?;
            report(&table.sheet, setup);
            Ok(table)
        })
    }

    fn sheets(&self) -> impl Iterator<Item = &str> {
        self.sources
            .iter()
            .filter_map(|source| source.sheet.as_deref())
    }

    pub(super) fn source(&self, name: &str) -> Result<&Source> {
        if let [only] = &self.sources[..] {
            return Ok(only);
        }
        let is_named = |source: &&Source| {
            !name.is_empty()
                && source
                    .sheet
                    .as_ref()
                    .is_some_and(|sheet| heading::is_alike(name, sheet))
        };
        let why = match self.sources.iter().filter(is_named).collect::<Vec<_>>()[..] {
            [source] => return Ok(source),
            [] if name.is_empty() => "it must have one sheet".to_owned(),
            [] => format!("it has no sheet `{name}`"),
            _ => format!("several sheets are called `{name}`"),
        };
        let (file, sheets) = (self.file.display(), quoted(self.sheets()));
        Err(Error::new(format_args!(
            "{file}: {why}; its sheets are {sheets}"
        )))
    }
}

fn quoted<'a>(names: impl Iterator<Item = &'a str>) -> String {
    let names = names
        .take(20)
        .map(|name| format!("{:?}", text::start_of(name)));
    names.collect::<Vec<_>>().join(", ")
}

fn report(sheet: &Sheet, setup: &mut Setup) {
    sheet
        .warnings
        .iter()
        .for_each(|warning| setup.warn(warning));
    sheet
        .time_units
        .iter()
        .for_each(|unit| setup.compare_unit(unit));
}
