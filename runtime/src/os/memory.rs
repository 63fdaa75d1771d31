//! The memory budget, and how close the process is to it.

use std::fmt;
use std::fs::File;
use std::sync::atomic::{AtomicU64, Ordering::Relaxed};
use std::time::Duration;

/// Reading the resident size takes a system call, so it is read no more often than this.
const READ_EVERY: Duration = Duration::from_micros(500);
/// Far from the budget it is read more seldom: no process grows by over so many bytes a second.
const FASTEST_GROWTH: f64 = 100e9;
const READ_WITHIN: Duration = Duration::from_millis(8);

/// About what the threads that were stopped by force hold. Like them and the resident size, it belongs to the
/// process and not to a run. Relaxed: it stands alone.
static ABANDONED: AtomicU64 = AtomicU64::new(0);

/// A thread that was stopped by force, and held `before`, now holds `after`.
pub fn count_abandoned(before: Bytes, after: Bytes) {
    ABANDONED.fetch_add(after.0.wrapping_sub(before.0), Relaxed);
}

/// A limit on the process's resident memory, in bytes.
#[derive(
    Clone,
    Copy,
    Debug,
    Default,
    PartialEq,
    Eq,
    PartialOrd,
    Ord,
    serde::Serialize,
    serde::Deserialize,
)]
pub struct Bytes(pub u64);

impl Bytes {
    /// A monitor with this budget reads nothing.
    pub const UNLIMITED: Self = Self(u64::MAX);
}

impl fmt::Display for Bytes {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let mebibytes = self.0 as f64 / f64::from(1 << 20);
        match mebibytes {
            ..1.0 => write!(f, "{} bytes", self.0),
            ..10_240.0 => write!(f, "{mebibytes:.0} MiB"),
            _ => write!(f, "{:.1} GiB", mebibytes / 1024.0),
        }
    }
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum Pressure {
    Low,
    /// Over two thirds of the budget, and steady.
    High,
    /// Over two thirds of the budget, and higher than ever.
    Rising,
    /// Over the budget, even without what stopped threads hold, which is not the model's need.
    Over,
}

/// Trims the heap while much is moved, which the process would otherwise hold twice.
#[derive(Default)]
pub struct Trimmer {
    freed: usize,
}

impl Trimmer {
    const EVERY: usize = 8 << 20;

    pub fn note_freed(&mut self, bytes: usize) {
        self.freed += bytes;
        if self.freed >= Self::EVERY {
            self.freed = 0;
            crate::os::sys::trim_heap();
        }
    }
}

/// Compares the resident size with the budget. Where it cannot be read, it counts as 0.
#[derive(Debug)]
pub struct MemoryMonitor {
    budget: Bytes,
    statm: Option<File>,
    next_read: Duration,
    latest: Bytes,
    peak: Bytes,
}

impl MemoryMonitor {
    pub fn new(budget: Bytes) -> Self {
        let statm = (budget < Bytes::UNLIMITED)
            .then(|| File::open("/proc/self/statm").ok())
            .flatten();
        Self {
            budget,
            statm,
            next_read: Duration::ZERO,
            latest: Bytes(0),
            peak: Bytes(0),
        }
    }

    /// A new reading, if one is due.
    #[inline]
    pub fn poll(&mut self, now: Duration) -> Option<Pressure> {
        (now >= self.next_read).then(|| {
            let pressure = self.read();
            let room = (self.budget.0 / 2).saturating_sub(self.latest.0) as f64;
            let wait = Duration::from_secs_f64(room / FASTEST_GROWTH);
            self.next_read = now + wait.clamp(READ_EVERY, READ_WITHIN);
            pressure
        })
    }

    pub fn read(&mut self) -> Pressure {
        let resident = self.resident();
        self.latest = resident;
        let is_rising = resident > self.peak;
        self.peak = self.peak.max(resident);
        match resident.0 {
            _ if self.is_over(resident) => Pressure::Over,
            bytes if bytes <= self.budget.0 / 3 * 2 => Pressure::Low,
            _ if is_rising => Pressure::Rising,
            _ => Pressure::High,
        }
    }

    fn is_over(&self, resident: Bytes) -> bool {
        resident.0.saturating_sub(ABANDONED.load(Relaxed)) > self.budget.0
    }

    /// Whether stopped threads hold so much that the process must risk no further stop.
    pub fn forbids_speculation(&self) -> bool {
        ABANDONED.load(Relaxed) > self.budget.0 / 4
    }

    pub fn latest(&self) -> Bytes {
        self.latest
    }

    /// What the process could take on before the pressure is high.
    pub fn room(&self) -> Bytes {
        Bytes((self.budget.0 / 3 * 2).saturating_sub(self.latest.0))
    }

    /// Whether the pressure would still be low if all that the process holds beyond `covered` doubled.
    pub fn has_room_to_copy(&self, covered: Bytes) -> bool {
        self.latest.0 + self.latest.0.saturating_sub(covered.0) <= self.budget.0 / 3 * 2
    }

    /// Returns freed memory to the system, and says what is wrong if that is not enough.
    pub fn reclaim(&mut self) -> Result<(), String> {
        crate::os::sys::trim_heap();
        self.peak = self.resident();
        if !self.is_over(self.peak) {
            return Ok(());
        }
        Err(format!(
            "the model does not fit the memory budget of {}: with no speculation the process \
             already holds {}",
            self.budget, self.peak
        ))
    }

    pub fn resident(&self) -> Bytes {
        Bytes(
            self.statm
                .as_ref()
                .and_then(crate::os::sys::resident_bytes)
                .unwrap_or(0),
        )
    }
}
