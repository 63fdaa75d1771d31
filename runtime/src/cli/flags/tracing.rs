//! Which events are written to the stream `trace`.

use std::ops::RangeInclusive;

use clap::Args;

use crate::output::trace::TraceFilter;

#[derive(Args, Clone, Default)]
#[command(next_help_heading = "Output")]
pub struct Tracing {
    /// Also write the committed events, as the stream `trace`
    #[arg(long, requires = "out")]
    trace: bool,
    /// Trace only the events of these objects, such as 3,10..20
    #[arg(long, value_name = "IDS", value_parser = ids, value_delimiter = ',', requires = "out")]
    trace_objects: Option<Vec<RangeInclusive<u32>>>,
    /// Trace only the events from this simulated time on
    #[arg(long, value_name = "T", value_parser = time, requires = "out", allow_negative_numbers = true)]
    trace_from: Option<f64>,
    /// Trace only the events before this simulated time
    #[arg(long, value_name = "T", value_parser = time, requires = "out", allow_negative_numbers = true)]
    trace_to: Option<f64>,
    /// Trace also the state that each event leaves, and what it sends
    #[arg(long, requires = "out")]
    trace_states: bool,
}

impl Tracing {
    /// `None` if there is to be no trace.
    pub fn filter(&self) -> Option<TraceFilter> {
        (self.trace
            || self.trace_states
            || self.trace_objects.is_some()
            || self.trace_from.or(self.trace_to).is_some())
        .then(|| TraceFilter {
            objects: self.trace_objects.clone(),
            from: self.trace_from.unwrap_or_default(),
            to: self.trace_to,
            has_states: self.trace_states,
        })
    }
}

/// A range has both its ends, as one of seeds does.
fn ids(text: &str) -> Result<RangeInclusive<u32>, &'static str> {
    let (first, last) = text.split_once("..").unwrap_or((text, text));
    match (
        first.trim().parse(),
        last.trim_start_matches('=').trim().parse(),
    ) {
        (Ok(first), Ok(last)) if first <= last => Ok(first..=last),
        _ => Err("expected ids and rising ranges, such as 3,10..20"),
    }
}

fn time(text: &str) -> Result<f64, &'static str> {
    text.parse()
        .ok()
        .filter(|time| (0.0..f64::INFINITY).contains(time))
        .ok_or("expected a time of 0 or more")
}
