//! The jobs that nobody has begun.

use std::ops::Range;
use std::sync::atomic::{AtomicUsize, Ordering::Relaxed};

use super::Job;

pub struct Queue<'a> {
    pub jobs: &'a [Job],
    together: usize,
    /// Relaxed throughout: it guards no other data.
    next: AtomicUsize,
}

impl<'a> Queue<'a> {
    pub fn new(jobs: &'a [Job], together: usize) -> Self {
        Self {
            jobs,
            together,
            next: AtomicUsize::new(0),
        }
    }

    /// The indices of the next that run together.
    pub fn take(&self) -> Option<Range<usize>> {
        let first = self.next.fetch_add(self.together, Relaxed);
        (first < self.jobs.len()).then(|| first..self.jobs.len().min(first + self.together))
    }

    pub fn is_empty(&self) -> bool {
        self.next.load(Relaxed) >= self.jobs.len()
    }
}
