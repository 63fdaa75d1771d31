//! The limits of the values, wherever they come from.

use peekwarp::toolkit::{Distribution, Row};
use peekwarp::{Error, Result, Rng, Setup};

use super::time::{Time, Unit};
use crate::check;

pub const MOST_SERVERS: u32 = 1_000_000;
/// In a batch, or present at the start.
pub const MOST_JOBS: u32 = 1_000_000;
const NEEDS_UNIT: &str =
    "a time of day, which needs the parameter `unit`: seconds, minutes, hours or days";
pub const NOT_NORMAL: &str =
    "; in place of a normal one, try truncated_normal(M, D) or lognormal(mean=M, sd=D)";

/// "Poisson arrivals" have exponential times between them.
pub fn mistaken_arrivals(arrivals: &Distribution) -> Option<String> {
    let (text, rate) = (arrivals.to_string().to_lowercase(), arrivals.mean());
    text.starts_with("poisson").then(|| {
        format!("a whole number that is taken as the time between two arrivals; for {rate} arrivals in a unit of time, write exponential(rate={rate})")
    })
}

pub fn time<R>(
    row: &Row<R>,
    column: &str,
    time: Option<&Distribution>,
    setup: &mut Setup,
) -> Result<()> {
    let Some(time) = time else { return Ok(()) };
    time.load(setup)
        .map_err(|why| row.refuse(column, format_args!("wrong: {why}")))?;
    match time.min() >= 0.0 {
        true => Ok(()),
        false => Err(row.refuse(
            column,
            format_args!("a time that can be negative{NOT_NORMAL}"),
        )),
    }
}

pub fn arrivals<R>(row: &Row<R>, arrivals: Option<&Distribution>, setup: &mut Setup) -> Result<()> {
    time(row, "arrivals", arrivals, setup)?;
    if let Some(what) = arrivals.and_then(mistaken_arrivals) {
        setup.warn(row.refuse("arrivals", what));
    }
    match arrivals.is_some_and(|arrivals| arrivals.mean() == 0.0) {
        true => Err(row.refuse(
            "arrivals",
            "no time between two arrivals; leave it empty for none",
        )),
        false => Ok(()),
    }
}

pub fn batch<R>(row: &Row<R>, batch: Option<&Distribution>, setup: &mut Setup) -> Result<()> {
    let Some(batch) = batch else { return Ok(()) };
    batch
        .load(setup)
        .map_err(|why| row.refuse("batch", format_args!("wrong: {why}")))?;
    let (least, mean) = (batch.min(), batch.mean());
    match least >= 0.0 && least.fract() == 0.0 && mean > 0.0 && mean <= MOST_JOBS.into() {
        true => Ok(()),
        false => Err(row.refuse(
            "batch",
            format_args!(
                "not a whole number of jobs from 1 to {MOST_JOBS}, or a distribution of such"
            ),
        )),
    }
}

/// A cell's time, in the model's unit.
pub fn cell_time<R>(row: &Row<R>, column: &str, time: Time, unit: Option<Unit>) -> Result<f64> {
    match time.counted_in(unit) {
        Some(time) if time >= 0.0 => Ok(time),
        Some(_) => Err(row.refuse(column, "negative")),
        None => Err(row.refuse(column, NEEDS_UNIT)),
    }
}

/// A parameter's time, in the model's unit.
pub fn length(name: &str, time: Option<Time>, unit: Option<Unit>) -> Result<Option<f64>> {
    let Some(time) = time else { return Ok(None) };
    let length = time
        .counted_in(unit)
        .ok_or_else(|| Error::new(format_args!("`{name}` is {NEEDS_UNIT}")))?;
    check::positive(name, length).map(|()| Some(length))
}

#[inline]
pub fn work(service: &Distribution, rng: &mut Rng) -> Result<f64> {
    match service.draw(rng) {
        f64::INFINITY => Err(Error::new(format_args!(
            "{service} has drawn an infinite service"
        ))),
        work => Ok(work),
    }
}
