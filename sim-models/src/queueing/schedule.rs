//! Servers and arrival rates that change at fixed times.

/// A value that holds from each of some times on.
#[derive(Clone, Debug)]
pub struct Schedule<T> {
    /// In order of time, the first at 0.
    changes: Vec<Change<T>>,
    period: Option<f64>,
}

#[derive(Clone, Copy, Debug)]
pub struct Change<T> {
    pub from: f64,
    pub value: T,
}

/// The period that a time is in, counted from 0, and the latest change.
struct Position {
    cycle: f64,
    index: usize,
}

impl<T: Copy> Schedule<T> {
    pub fn constant(value: T) -> Self {
        Self::new(Vec::new(), None, value)
    }

    /// The `changes` are in order. Before the first, the last one holds if they repeat, and else `initial`.
    pub fn new(mut changes: Vec<Change<T>>, period: Option<f64>, initial: T) -> Self {
        if changes.first().is_none_or(|first| first.from > 0.0) {
            let value = period
                .and(changes.last())
                .map_or(initial, |last| last.value);
            changes.insert(0, Change { from: 0.0, value });
        }
        Self { changes, period }
    }

    pub fn values(&self) -> impl Iterator<Item = T> {
        self.changes.iter().map(|change| change.value)
    }

    fn start_of(&self, cycle: f64, index: usize) -> f64 {
        cycle * self.period.unwrap_or(0.0) + self.changes[index].from
    }

    /// It goes by `start_of`, so that rounding cannot put the time of a change before that change.
    fn position(&self, now: f64) -> Position {
        let cycle = self
            .period
            .map_or(0.0, |period| match (now / period).floor() {
                cycle if self.start_of(cycle, 0) > now => cycle - 1.0,
                cycle if self.start_of(cycle + 1.0, 0) <= now => cycle + 1.0,
                cycle => cycle,
            });
        let origin = self.start_of(cycle, 0);
        let index = self.changes[1..].partition_point(|change| origin + change.from <= now);
        Position { cycle, index }
    }

    pub fn at(&self, now: f64) -> T {
        self.changes[self.position(now).index].value
    }

    pub fn next_change(&self, now: f64) -> Option<f64> {
        let Position { cycle, index } = self.position(now);
        let next = match index + 1 < self.changes.len() {
            true => self.start_of(cycle, index + 1),
            false => self
                .period
                .filter(|_| index > 0)
                .map(|_| self.start_of(cycle + 1.0, 0))?,
        };
        Some(next).filter(|next| *next > now)
    }

    /// All that defines it, for a checksum.
    pub fn numbers(&self) -> impl Iterator<Item = f64>
    where
        T: Into<f64>,
    {
        let changes = self
            .changes
            .iter()
            .flat_map(|change| [change.from, change.value.into()]);
        changes.chain(self.period)
    }
}

/// A Poisson process whose rate follows a schedule.
#[derive(Clone, Debug)]
pub struct Rates {
    pub schedule: Schedule<f64>,
    /// Until then, any other arrivals hold.
    pub start: f64,
    /// The arrivals that are expected before each change, and in a whole period.
    expected: Vec<f64>,
    in_period: Option<f64>,
}

impl Rates {
    pub fn new(changes: Vec<Change<f64>>, period: Option<f64>) -> Self {
        let start = changes
            .first()
            .filter(|_| period.is_none())
            .map_or(0.0, |first| first.from);
        let schedule = Schedule::new(changes, period, 0.0);
        let ends = schedule.changes[1..]
            .iter()
            .map(|change| change.from)
            .chain(period);
        let mut expected = vec![0.0];
        for (index, (change, end)) in schedule.changes.iter().zip(ends).enumerate() {
            expected.push(expected[index] + change.value * (end - change.from));
        }
        let in_period = period.and_then(|_| expected.pop());
        Self {
            schedule,
            start,
            expected,
            in_period,
        }
    }

    /// The time by which `count` more arrivals are expected, if ever. An exponential count gives the next arrival.
    pub fn time_after(&self, now: f64, count: f64) -> Option<f64> {
        let Self {
            schedule, expected, ..
        } = self;
        let Position { mut cycle, index } = schedule.position(now);
        let since = now - schedule.start_of(cycle, index);
        let mut count = expected[index] + since * schedule.changes[index].value + count;
        if let Some(in_period) = self.in_period {
            let rest = count % in_period;
            (cycle, count) = (cycle + ((count - rest) / in_period).round(), rest);
        }
        let index = expected[1..].partition_point(|before| *before <= count);
        // With no arrivals to come, a rate of 0 leaves this infinite or NaN.
        let time = schedule.start_of(cycle, index)
            + (count - expected[index]) / schedule.changes[index].value;
        time.is_finite().then(|| time.max(now))
    }
}
