//! Which events a trace shows.

use std::ops::RangeInclusive;

use serde::{Deserialize, Serialize};

/// By default, all.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
pub struct TraceFilter {
    pub objects: Option<Vec<RangeInclusive<u32>>>,
    pub from: f64,
    /// The events before this time.
    #[serde(default)]
    pub to: Option<f64>,
}

impl TraceFilter {
    pub fn admits(&self, time: f64, object: u32) -> bool {
        let objects = self.objects.as_ref();
        time >= self.from
            && self.to.is_none_or(|to| time < to)
            && objects.is_none_or(|ranges| ranges.iter().any(|range| range.contains(&object)))
    }
}
