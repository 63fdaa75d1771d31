//! The part of a run that its statistics cover.

/// From the end of the warm-up to the present, or to the run's end once it has ended.
#[derive(Clone, Copy, Debug, PartialEq)]
#[non_exhaustive]
pub struct Span {
    /// The end of the warm-up, or else the model's start.
    pub start: f64,
    /// A run with no events left still ends at its end time, if it has one.
    pub end: f64,
}

impl Span {
    /// Its length, which is 0 during the warm-up.
    #[inline]
    pub fn duration(self) -> f64 {
        (self.end - self.start).max(0.0)
    }
}
