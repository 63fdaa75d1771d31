//! Gives serde a row's cells, each as the type that it asks for.

use std::cell::Cell;
use std::fmt;

use serde::de::value::{Error as Plain, MapDeserializer};
use serde::de::{self, DeserializeOwned, Deserializer, IntoDeserializer, Visitor};
use serde::forward_to_deserialize_any;

use super::number::{self, Mark, Reading};
use super::sheet::Sheet;
use crate::error::{Error, Result};

/// How a sheet's numbers are read.
pub struct Numbers {
    /// The decimal mark, if the numbers that leave no doubt agree on one. It is `None` until they are known.
    mark: Option<Option<Mark>>,
    /// By column, whether it was asked for a number.
    is_numeric: Vec<Cell<bool>>,
    has_doubt: Cell<bool>,
}

impl Numbers {
    pub fn provisional(sheet: &Sheet) -> Self {
        Self {
            mark: None,
            is_numeric: vec![Cell::new(false); sheet.columns.len()],
            has_doubt: Cell::new(false),
        }
    }

    /// With the decimal mark, if some number depends on it.
    pub fn settle(self, sheet: &Sheet) -> Option<Self> {
        let columns = (0..sheet.columns.len()).filter(|column| self.is_numeric[*column].get());
        let cells = columns
            .flat_map(|column| (0..sheet.lines.len()).map(move |row| sheet.cell(row, column)));
        let mark = self.has_doubt.get().then(|| number::common_mark(cells))?;
        Some(Self {
            mark: Some(mark),
            ..self
        })
    }
}

/// The names of a struct's fields.
pub fn columns_of<R: DeserializeOwned>() -> Result<&'static [&'static str]> {
    struct Probe<'a>(&'a mut &'static [&'static str]);

    impl<'de> Deserializer<'de> for Probe<'_> {
        type Error = Plain;

        fn deserialize_any<V: Visitor<'de>>(self, _: V) -> Result<V::Value, Plain> {
            Err(de::Error::custom("only the names are wanted"))
        }

        fn deserialize_struct<V: Visitor<'de>>(
            self,
            _: &str,
            fields: &'static [&'static str],
            visitor: V,
        ) -> Result<V::Value, Plain> {
            *self.0 = fields;
            self.deserialize_any(visitor)
        }

        forward_to_deserialize_any! {
            bool i8 i16 i32 i64 u8 u16 u32 u64 f32 f64 char str string bytes byte_buf option unit
            unit_struct newtype_struct seq tuple tuple_struct map enum identifier ignored_any
        }
    }

    let mut columns: &[_] = &[];
    drop(R::deserialize(Probe(&mut columns)));
    match columns {
        [] => Err(Error::new(
            "a table's row must be a struct with named fields",
        )),
        _ => Ok(columns),
    }
}

pub fn read_row<R: DeserializeOwned>(sheet: &Sheet, row: usize, numbers: &Numbers) -> Result<R> {
    let latest = Cell::new(None);
    let cells = sheet.columns.iter().enumerate().map(|(column, name)| {
        latest.set(Some(column));
        (
            *name,
            CellReader {
                text: sheet.cell(row, column),
                column,
                sheet,
                numbers,
            },
        )
    });
    R::deserialize(MapDeserializer::new(cells))
        .map_err(|flaw| sheet.refuse(row, latest.get(), flaw))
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

    fn number(&self) -> Result<f64, Flaw> {
        self.numbers.is_numeric[self.column].set(true);
        if self.numbers.mark.is_none()
            && self.text.contains(['.', ','])
            && matches!(number::read(self.text), Reading::Either { .. })
        {
            self.numbers.has_doubt.set(true);
            return Ok(1.0);
        }
        number::value(
            self.text()?,
            self.numbers.mark.flatten(),
            self.sheet.has_commas,
        )
        .map_err(is)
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
        match number::read(self.text) {
            Reading::Invalid => self.deserialize_str(visitor),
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
            .find(|variant| super::sheet::is_headed_by(variant, text));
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
