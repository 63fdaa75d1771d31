//! Which of a node's events run next.

use super::grid::{Grid, NO_WINDOW, Window};
use crate::control::protocol::WindowPlan;
use crate::event::order::Key;

/// All events before a bound, run block by block. Most steps are a whole window.
#[derive(Clone, Copy, Debug)]
pub struct Step {
    pub number: u64,
    pub window: Window,
    /// None of its events is before this.
    pub earliest: Key,
    pub bound: Key,
    /// Whether it runs all that its window has.
    pub is_whole: bool,
    /// Earlier steps have run up to here. A message for before it is late, and its object may have passed it.
    pub passed: Key,
    /// So many of the node's threads take blocks.
    pub threads: u32,
}

/// What a worker's commands let it begin.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Limits {
    /// A step must have an event before this.
    pub start: Key,
    /// And none from here on.
    pub horizon: Key,
    pub threads: u32,
}

impl Limits {
    pub const NONE: Self = Self {
        start: Key::FIRST,
        horizon: Key::FIRST,
        threads: 0,
    };
}

/// Where a node stood at some moment.
#[derive(Clone, Copy, Debug)]
pub struct Standing {
    pub version: u64,
    /// The latest to have begun.
    pub step: Step,
    pub is_running: bool,
    /// No event that is left is before this.
    pub earliest: Key,
    /// What the other nodes allow.
    pub bound: Key,
}

impl Standing {
    /// No event from here on has begun.
    pub fn frontier(&self) -> Key {
        self.step.passed.max(self.step.bound)
    }
}

pub struct Progress {
    grid: Grid,
    by_generation: bool,
    blocks: usize,
    step: Step,
    /// The blocks that the step waits for. Before the first, the workers that have not joined.
    unfinished: usize,
    bound: Key,
    /// The earliest message that is known to be left, apart from those in a window's row.
    earliest: Key,
    /// By calendar, the first window in its ring.
    next_windows: Vec<Window>,
    /// The next window, if some of its row has been delivered.
    delivered: Window,
    /// By worker, the earliest message that is still in its pending set, and the earliest of those.
    withheld: Vec<Key>,
    first_withheld: Key,
}

impl Progress {
    pub fn new(plan: WindowPlan, workers: u32, blocks: usize, cut: Key, bound: Key) -> Self {
        let grid = Grid::new(plan.width);
        Self {
            grid,
            by_generation: plan.is_by_generation(),
            blocks,
            step: Step {
                number: 0,
                window: grid.window_of(cut.time),
                earliest: cut,
                bound: cut,
                is_whole: false,
                passed: cut,
                threads: 0,
            },
            unfinished: workers as usize,
            bound,
            earliest: Key::NEVER,
            next_windows: vec![NO_WINDOW; workers as usize + 1],
            delivered: NO_WINDOW,
            withheld: vec![Key::NEVER; workers as usize],
            first_withheld: Key::NEVER,
        }
    }

    pub fn step(&self) -> Step {
        self.step
    }

    fn earliest_left(&self) -> Key {
        let window = self
            .next_windows
            .iter()
            .fold(self.delivered, |a, b| a.min(*b));
        self.earliest
            .min(self.grid.start_of(window))
            .min(self.first_withheld)
    }

    pub fn standing(&self, version: u64) -> Standing {
        let is_running = self.unfinished > 0;
        Standing {
            version,
            step: self.step,
            is_running,
            earliest: match is_running {
                // Whatever a row holds is later.
                true => self.earliest.min(self.step.earliest),
                false => self.earliest_left(),
            },
            bound: self.bound,
        }
    }

    pub fn begin_step(&mut self, limits: &Limits) -> Option<Step> {
        let earliest = (self.unfinished == 0).then(|| self.earliest_left())?;
        let limit = limits.horizon.min(self.bound).min(self.first_withheld);
        if earliest >= limits.start.min(limit) {
            return None;
        }
        let window = self.grid.window_of(earliest.time).max(self.step.window);
        let end = self.grid.start_of(window + 1);
        let bound = match self.by_generation {
            true => earliest.next_generation(),
            false => end,
        };
        let bound = bound.min(limit);
        self.step = Step {
            number: self.step.number + 1,
            window,
            earliest,
            bound,
            is_whole: bound == end,
            passed: self.step.passed.max(self.step.bound),
            threads: limits.threads,
        };
        (self.unfinished, self.earliest) = (self.blocks, Key::NEVER);
        if self.delivered <= window {
            self.delivered = NO_WINDOW;
        }
        Some(self.step)
    }

    /// The calendars that have a row for the step's window, each with its next window.
    pub fn calendars_due(&mut self) -> impl Iterator<Item = (u32, &mut Window)> {
        let all = (0..).zip(&mut self.next_windows);
        all.filter(|(_, next)| **next == self.step.window)
    }

    /// A calendar's ring now begins at the window `next`, and there is a message at `earliest` outside it.
    pub fn note_calendar(&mut self, calendar: u32, next: Window, earliest: Key) {
        self.next_windows[calendar as usize] = next;
        self.earliest = self.earliest.min(earliest);
    }

    pub fn note_withheld(&mut self, port: u32, earliest: Key) {
        self.withheld[port as usize] = earliest;
        self.first_withheld = self.withheld.iter().fold(Key::NEVER, |a, b| a.min(*b));
    }

    pub fn note_delivered(&mut self, window: Window) {
        self.delivered = self.delivered.min(window);
    }

    /// True if these were the step's last blocks.
    pub fn finish(&mut self, blocks: usize) -> bool {
        self.unfinished -= blocks;
        self.unfinished == 0
    }

    pub fn set_bound(&mut self, bound: Key) {
        self.bound = bound;
    }
}
