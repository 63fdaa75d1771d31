//! The ranges of parameters. Every check refuses NaN.

use std::fmt::{Debug, Display};
use std::ops::RangeInclusive;

use peekwarp::{Error, Result};

/// Times and rates stay below this, so that no sum or random multiple of them is infinite.
const LARGEST: f64 = 1e300;

pub fn that(holds: bool, name: &str, value: impl Debug, must_be: impl Display) -> Result<()> {
    if holds {
        return Ok(());
    }
    Err(Error::new(format_args!(
        "`{name}` is {value:?}, and must be {must_be}"
    )))
}

pub fn within<T: PartialOrd + Debug + Display>(
    name: &str,
    value: T,
    range: RangeInclusive<T>,
) -> Result<()> {
    let (least, most) = (range.start(), range.end());
    that(
        range.contains(&value),
        name,
        value,
        format_args!("from {least} to {most}"),
    )
}

pub fn at_least(name: &str, value: u32, least: u32) -> Result<()> {
    that(
        value >= least,
        name,
        value,
        format_args!("at least {least}"),
    )
}

pub fn share(name: &str, value: f64) -> Result<()> {
    within(name, value, 0.0..=1.0)
}

pub fn positive(name: &str, value: f64) -> Result<()> {
    that(value > 0.0, name, value, "above 0")?;
    not_negative(name, value)
}

pub fn not_negative(name: &str, value: f64) -> Result<()> {
    that(value >= 0.0, name, value, "0 or more")?;
    that(
        value <= LARGEST,
        name,
        value,
        format_args!("at most {LARGEST:e}"),
    )
}

/// The number of cells in a grid whose sides are the parameters `columns` and `rows`.
pub fn grid(columns: u32, rows: u32) -> Result<u64> {
    at_least("columns", columns, 1)?;
    at_least("rows", rows, 1)?;
    let cells = u64::from(columns) * u64::from(rows);
    within("columns` × `rows", cells, 1..=u32::MAX.into())?;
    Ok(cells)
}
