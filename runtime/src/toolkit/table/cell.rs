//! Gives serde a row's cells, each as the type that it asks for.

use std::cell::{Cell, RefCell};
use std::fmt;

use serde::de::value::MapDeserializer;
use serde::de::{self, DeserializeOwned, Deserializer, IntoDeserializer, Visitor};
use serde::forward_to_deserialize_any;

use super::heading;
use super::sheet::Sheet;
use crate::error::Result;
use crate::toolkit::distribution::Written;
use crate::toolkit::number::{self, Mark, Reading};
use crate::toolkit::text;

/// Of doubtful numbers, so many are named.
const MOST_WARNINGS: usize = 5;

/// How a sheet's numbers are read.
pub struct Numbers {
    /// `None` until the numbers are known.
    marks: Option<Marks>,
    /// By column, whether it was asked for a number, and whether for a distribution.
    is_numeric: Vec<Cell<bool>>,
    has_arguments: Vec<Cell<bool>>,
    has_doubt: Cell<bool>,
    warnings: RefCell<Vec<String>>,
}

/// The decimal mark, if the numbers that leave no doubt agree on one.
#[derive(Clone, Copy, Debug, Default)]
pub struct Marks {
    of_cells: Option<Mark>,
    /// A file of decimal commas may well have points in its distributions, so those count here too.
    of_arguments: Option<Mark>,
}

impl Numbers {
    pub fn provisional(sheet: &Sheet) -> Self {
        let flags = vec![Cell::new(false); sheet.columns.len()];
        Self {
            marks: None,
            is_numeric: flags.clone(),
            has_arguments: flags,
            has_doubt: Cell::new(false),
            warnings: RefCell::default(),
        }
    }

    pub fn settled(sheet: &Sheet, marks: Marks) -> Self {
        Self {
            marks: Some(marks),
            ..Self::provisional(sheet)
        }
    }

    pub fn marks(&self) -> Marks {
        self.marks.unwrap_or_default()
    }

    /// Finds the decimal mark, if some number depends on it.
    pub fn settle(&mut self, sheet: &Sheet) -> bool {
        if !self.has_doubt.get() {
            return false;
        }
        let cells = |chosen: &[Cell<bool>]| {
            let columns: Vec<_> = (0..chosen.len()).filter(|at| chosen[*at].get()).collect();
            let rows = |column| (0..sheet.lines.len()).map(move |row| sheet.cell(row, column));
            columns.into_iter().flat_map(rows)
        };
        let written: Vec<_> = cells(&self.has_arguments)
            .filter_map(Written::new)
            .collect();
        let arguments = written.iter().flat_map(Written::pieces);
        // A workbook's numbers have no mark of their own, so they say nothing of its text.
        let numbers = || cells(&self.is_numeric).filter(|_| !sheet.is_of_workbook);
        self.marks = Some(Marks {
            of_cells: number::common_mark(numbers()),
            of_arguments: number::common_mark(numbers().chain(arguments)),
        });
        self.warnings.take();
        true
    }

    pub fn into_warnings(self) -> Vec<String> {
        self.warnings.take()
    }
}

pub fn read_row<R: DeserializeOwned>(sheet: &Sheet, row: usize, numbers: &Numbers) -> Result<R> {
    // `NA` may be a name, so it stands for an empty cell only where it cannot be read.
    let mut missing = Vec::new();
    loop {
        let latest = Cell::new(None);
        let cells = sheet.columns.iter().enumerate().map(|(column, wanted)| {
            latest.set(Some(column));
            let text = if missing.contains(&column) {
                ""
            } else {
                sheet.cell(row, column)
            };
            (
                wanted.name,
                CellReader {
                    text,
                    row,
                    column,
                    sheet,
                    numbers,
                },
            )
        });
        let flaw = match R::deserialize(MapDeserializer::new(cells)) {
            Ok(read) => return Ok(read),
            Err(flaw) => flaw,
        };
        match latest.get() {
            Some(column)
                if sheet.columns[column].is_optional
                    && text::is_missing(sheet.cell(row, column))
                    && !missing.contains(&column) =>
            {
                missing.push(column);
            }
            column => return Err(sheet.refuse(row, column, flaw)),
        }
    }
}

/// The rest of a sentence that begins with a cell.
#[derive(Debug, thiserror::Error)]
#[error("{0}")]
struct Flaw(String);

impl de::Error for Flaw {
    fn custom<T: fmt::Display>(message: T) -> Self {
        Self(format!("is wrong: {message}"))
    }
}

fn is(what: impl fmt::Display) -> Flaw {
    Flaw(format!("is {what}"))
}

struct CellReader<'a> {
    text: &'a str,
    row: usize,
    column: usize,
    sheet: &'a Sheet,
    numbers: &'a Numbers,
}

impl CellReader<'_> {
    fn text(&self) -> Result<&str, Flaw> {
        Some(self.text)
            .filter(|text| !text.is_empty())
            .ok_or_else(|| is("empty"))
    }

    /// The decimal marks, and whether commas part values. A changed cell does not follow its file.
    fn notation(&self) -> (Marks, bool) {
        match self.sheet.changes.contains_key(&(self.row, self.column)) {
            true => (Marks::default(), true),
            false => (self.numbers.marks(), self.sheet.has_commas),
        }
    }

    fn number(&self) -> Result<f64, Flaw> {
        self.numbers.is_numeric[self.column].set(true);
        if self.numbers.marks.is_none()
            && self.text.contains(['.', ','])
            && matches!(number::read(self.text), Reading::Either { .. })
        {
            self.numbers.has_doubt.set(true);
            return Ok(1.0);
        }
        let (marks, has_commas) = self.notation();
        number::value(self.text()?, marks.of_cells, has_commas).map_err(is)
    }

    /// With decimal points, if the file has another mark.
    fn distribution(&self, written: &Written) -> String {
        let Self { numbers, sheet, .. } = self;
        numbers.has_arguments[self.column].set(true);
        numbers
            .has_doubt
            .update(|has_doubt| has_doubt || written.needs_mark());
        let (marks, has_commas) = self.notation();
        let plain = written.plain(marks.of_arguments, has_commas);
        let mut warnings = numbers.warnings.borrow_mut();
        if let Some(doubt) = plain.doubt.filter(|_| warnings.len() < MOST_WARNINGS) {
            warnings.push(sheet.refuse(self.row, Some(self.column), doubt).to_string());
        }
        plain.text
    }

    fn whole(&self, least: i128, most: i128) -> Result<i128, Flaw> {
        // A double would round a long one.
        let number = match self.text.parse() {
            Ok(number) => number,
            Err(_) => match self.number()? {
                ..0.0 if least == 0 => -1,
                number if number.fract() == 0.0 => number as i128,
                _ => return Err(is("not a whole number")),
            },
        };
        self.numbers.is_numeric[self.column].set(true);
        match number {
            ..0 if least == 0 => Err(is("negative")),
            _ if number < least => Err(is(format_args!("below the limit of {least}"))),
            _ if number > most => Err(is(format_args!("above the limit of {most}"))),
            _ => Ok(number),
        }
    }
}

macro_rules! whole_numbers {
    ($($method:ident $visit:ident $type:ty),*) => {$(
        fn $method<V: Visitor<'de>>(self, visitor: V) -> Result<V::Value, Flaw> {
            visitor.$visit(self.whole(<$type>::MIN.into(), <$type>::MAX.into())? as $type)
        }
    )*};
}

impl<'de> Deserializer<'de> for CellReader<'_> {
    type Error = Flaw;

    whole_numbers! {
        deserialize_i8 visit_i8 i8, deserialize_i16 visit_i16 i16, deserialize_i32 visit_i32 i32, deserialize_i64 visit_i64 i64,
        deserialize_u8 visit_u8 u8, deserialize_u16 visit_u16 u16, deserialize_u32 visit_u32 u32, deserialize_u64 visit_u64 u64
    }

    fn deserialize_any<V: Visitor<'de>>(self, visitor: V) -> Result<V::Value, Flaw> {
        if let Some(written) = Written::new(self.text) {
            return visitor.visit_str(&self.distribution(&written));
        }
        match number::read(self.text) {
            Reading::Invalid | Reading::Sure(f64::INFINITY, _) => self.deserialize_str(visitor),
            _ => self.deserialize_f64(visitor),
        }
    }

    fn deserialize_f64<V: Visitor<'de>>(self, visitor: V) -> Result<V::Value, Flaw> {
        visitor.visit_f64(self.number()?)
    }

    fn deserialize_f32<V: Visitor<'de>>(self, visitor: V) -> Result<V::Value, Flaw> {
        self.deserialize_f64(visitor)
    }

    fn deserialize_str<V: Visitor<'de>>(self, visitor: V) -> Result<V::Value, Flaw> {
        visitor.visit_str(self.text()?)
    }

    fn deserialize_string<V: Visitor<'de>>(self, visitor: V) -> Result<V::Value, Flaw> {
        self.deserialize_str(visitor)
    }

    fn deserialize_bool<V: Visitor<'de>>(self, visitor: V) -> Result<V::Value, Flaw> {
        match self.text()?.to_lowercase().as_str() {
            "true" | "yes" | "1" => visitor.visit_bool(true),
            "false" | "no" | "0" => visitor.visit_bool(false),
            _ => Err(is("neither true nor false")),
        }
    }

    fn deserialize_option<V: Visitor<'de>>(self, visitor: V) -> Result<V::Value, Flaw> {
        if self.text.is_empty() {
            visitor.visit_none()
        } else {
            visitor.visit_some(self)
        }
    }

    fn deserialize_newtype_struct<V: Visitor<'de>>(
        self,
        _: &str,
        visitor: V,
    ) -> Result<V::Value, Flaw> {
        visitor.visit_newtype_struct(self)
    }

    fn deserialize_enum<V: Visitor<'de>>(
        self,
        _: &str,
        variants: &'static [&'static str],
        visitor: V,
    ) -> Result<V::Value, Flaw> {
        let text = self.text()?;
        let alike = variants
            .iter()
            .find(|variant| heading::is_alike(variant, text));
        let name = alike
            .filter(|_| !variants.contains(&text))
            .map_or(text, |alike| alike);
        visitor.visit_enum(name.into_deserializer())
    }

    forward_to_deserialize_any! {
        char bytes byte_buf unit unit_struct seq tuple tuple_struct map struct identifier ignored_any
    }
}

impl<'de> IntoDeserializer<'de, Flaw> for CellReader<'_> {
    type Deserializer = Self;

    fn into_deserializer(self) -> Self {
        self
    }
}
