//! What a worker knows of an event that lasts: how often to look into it, and what is to become of it.

mod watchdog;
mod watcher;

use std::time::Duration;

use self::watchdog::Watchdog;
pub use self::watcher::Watcher;
use crate::event::message::EventId;
use crate::model::context::Answer;
use crate::os::memory::Pressure;

/// About this much of an event passes between two checks that ask the card. One that is shorter is
/// over before a preemption could save anything, and never asks.
const ASK_EVERY: Duration = Duration::from_micros(3);
/// At most this many checks pass unasked, in case some event's are much further apart.
const MOST_GRACE: u32 = 32;
/// Of the checks that ask, one in this many looks at the clock.
const CLOCK_EVERY: u32 = 8;
/// The first reading of the memory monitor may show growth from before the event.
const RISING_READINGS: u32 = 2;
const POLL_EVERY: Duration = Duration::from_micros(200);
/// The supervisor polls more often than this. So a longer gap is the process's suspension, or its wait
/// for a core, and does not age an event.
const LONGEST_GAP: Duration = Duration::from_millis(20);

/// What runs out of order may be endless for that reason alone, with nothing to show it. It gets so long.
pub const PATIENCE: Duration = Duration::from_secs(1);

#[derive(Debug)]
pub struct Preemption {
    is_allowed: bool,
    /// How many checks pass unasked at an event's start, and after each that asks.
    grace: u32,
    /// The checks made lately, and the time that their events took.
    checks: u64,
    time: Duration,
    watchdog: Watchdog,
    event: Option<Watched>,
}

/// The running event, from the first time that anybody asks about it.
#[derive(Debug)]
struct Watched {
    event_id: EventId,
    checks: u32,
    /// For how long it has run since it was first attended to, and when that was last.
    age: Option<Duration>,
    polled: Duration,
    /// How many readings in a row have shown memory to be short and getting shorter.
    rises: u32,
    /// Whether it has taken far more memory than any event that returned, and is taking more.
    outgrows: bool,
    /// Whether it is overdue for what speculation has caused, and not just for a pause.
    is_misspeculation: bool,
    status: EventStatus,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum EventStatus {
    Open,
    /// A message from its past has arrived.
    Doomed,
    /// It needs a state that is not at hand, and is to run again once that has come.
    Waiting,
    /// It has lasted too long for one that is doomed or in the way.
    Overdue,
    /// Its handler has been left behind.
    Abandoned,
}

/// What the worker has seen of the running event's surroundings.
pub struct Observations {
    /// A message from its past has arrived, or the run must pause before it.
    pub is_doomed: bool,
    /// An earlier event waits for this worker. It may be the one whose consequences would doom it.
    pub blocks_earlier_event: bool,
    /// A new reading of the memory monitor, if there is one.
    pub pressure: Option<Pressure>,
    /// Whether it may yet be undone.
    pub is_speculative: bool,
    /// Whether it runs in a window, before earlier events of other objects.
    pub is_out_of_order: bool,
}

impl Preemption {
    pub fn new(is_allowed: bool) -> Self {
        Self {
            is_allowed,
            grace: if is_allowed { 0 } else { MOST_GRACE },
            checks: 0,
            time: Duration::ZERO,
            watchdog: Watchdog::new(),
            event: None,
        }
    }

    pub fn is_allowed(&self) -> bool {
        self.is_allowed
    }

    #[inline]
    pub fn grace(&self) -> u32 {
        self.grace
    }

    /// Whether only the event at GVT may run.
    pub fn is_backing_off(&self) -> bool {
        self.watchdog.is_backing_off()
    }

    /// Another thread of the shared set has been stopped for what speculation caused.
    pub fn back_off(&mut self) {
        self.watchdog.forced();
    }

    /// Whether the watched event is overdue for that reason.
    pub fn is_misspeculation(&self) -> bool {
        self.event
            .as_ref()
            .is_some_and(|event| event.is_misspeculation)
    }

    /// Counts the checks of an event that ended with this much of its grace left.
    #[inline]
    pub fn count_checks(&mut self, left: u32) {
        self.checks += u64::from(self.grace.saturating_sub(left));
    }

    /// Fits the grace to the checks counted in a burst of logged events that took `time`.
    pub fn executed(&mut self, events: u32, time: Duration) {
        self.watchdog.executed(events, time);
        self.time += time;
        if self.time > 64 * ASK_EVERY && self.is_allowed {
            let grace = self.checks.saturating_mul(ASK_EVERY.as_nanos() as u64)
                / self.time.as_nanos() as u64;
            self.grace = grace.min(MOST_GRACE.into()) as u32;
            (self.checks, self.time) = (0, Duration::ZERO);
        }
    }

    /// The event that is watched, and its status.
    #[inline]
    pub fn watched(&self) -> Option<(EventId, EventStatus)> {
        self.event
            .as_ref()
            .map(|event| (event.event_id, event.status))
    }

    pub fn watch(&mut self, event_id: EventId) {
        self.event = Some(Watched {
            event_id,
            checks: 0,
            age: None,
            polled: Duration::ZERO,
            rises: 0,
            outgrows: false,
            is_misspeculation: false,
            status: EventStatus::Open,
        });
    }

    fn event(&mut self) -> &mut Watched {
        self.event.as_mut().expect("an event is watched")
    }

    pub fn set_status(&mut self, status: EventStatus) {
        self.event().status = status;
    }

    /// The supervisor has seen the event take far more memory than any that returned, and go on.
    pub fn note_growth(&mut self) {
        self.event().outgrows = true;
    }

    /// Whether the timer should now stop an event that had this status at its last call. The handler has
    /// had until now to notice, unless it takes memory meanwhile.
    pub fn must_force(&self, earlier: EventStatus) -> bool {
        earlier == EventStatus::Overdue
            || (self.event.as_ref())
                .is_some_and(|event| event.outgrows && event.status == EventStatus::Overdue)
    }

    /// What a check that has asked tells its handler.
    pub fn answer(&self) -> Answer {
        match self.watched() {
            Some((_, EventStatus::Open)) => Answer::GoOn { grace: self.grace },
            _ => Answer::Doomed,
        }
    }

    /// Counts a check that asks.
    pub fn count_ask(&mut self) {
        self.checks += u64::from(self.grace) + 1;
        self.event().checks = self.event().checks.wrapping_add(1);
    }

    /// Whether this check is to look at the clock.
    pub fn is_clock_due(&mut self) -> bool {
        self.event().checks.is_multiple_of(CLOCK_EVERY)
    }

    /// Whether the event has kept the worker from its messages for long enough.
    pub fn is_poll_due(&mut self, now: Duration) -> bool {
        let event = self.event();
        if event.checks == CLOCK_EVERY && event.polled.is_zero() {
            event.polled = now;
        }
        now > event.polled + POLL_EVERY
    }

    /// The worker has read its messages at the time `now`.
    pub fn polled(&mut self, now: Duration) {
        let event = self.event();
        event.age = Some(event.age_at(now).unwrap_or_default());
        event.polled = now;
    }

    /// Decides the status of an event that could be undone.
    pub fn judge(&mut self, observations: &Observations, now: Duration) {
        let (is_stuck, is_allowed, event) = (self.is_stuck(now), self.is_allowed, self.event());
        if let Some(pressure) = observations.pressure {
            event.rises = if pressure >= Pressure::Rising {
                event.rises + 1
            } else {
                0
            };
        }
        // What an endless loop has taken is never freed, so this cannot wait until the budget is spent.
        let is_growing =
            (event.outgrows || event.rises >= RISING_READINGS) && observations.is_speculative;
        let is_in_the_way = observations.is_doomed
            || event.status == EventStatus::Waiting
            || observations.blocks_earlier_event
            || observations.is_out_of_order && event.age_at(now) > Some(PATIENCE);
        if is_stuck && is_in_the_way || is_growing {
            event.status = EventStatus::Overdue;
            event.is_misspeculation |= observations.blocks_earlier_event || is_growing;
        } else if observations.is_doomed && is_allowed && event.status == EventStatus::Open {
            event.status = EventStatus::Doomed;
        }
    }

    /// Whether the running event has lasted far longer than any before it.
    pub fn is_stuck(&self, now: Duration) -> bool {
        let age = self.event.as_ref().and_then(|event| event.age_at(now));
        age.is_some_and(|age| self.watchdog.has_expired(age))
    }

    /// The watched event is over. True if it has kept the worker from its messages.
    pub fn end(
        &mut self,
        was_stopped: bool,
        is_paused: bool,
        now: impl FnOnce() -> Duration,
    ) -> bool {
        let event = self.event.take().expect("an event is watched");
        // A pause stops correct events too, and must not do so by force each time.
        if (!was_stopped || is_paused) && event.age.is_some() {
            self.watchdog.learn(event.age_at(now()).unwrap_or_default());
        }
        if event.is_misspeculation && was_stopped {
            self.watchdog.forced();
        }
        event.age.is_some() || event.status != EventStatus::Open
    }
}

impl Watched {
    fn age_at(&self, now: Duration) -> Option<Duration> {
        Some(self.age? + (now - self.polled).min(LONGEST_GAP))
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    const MILLISECOND: Duration = Duration::from_millis(1);

    /// Has a doomed event polled at these times, and gives its status at the last.
    fn judge(
        preemption: &mut Preemption,
        has_straggler: bool,
        polls: impl Iterator<Item = u32>,
    ) -> EventStatus {
        let observations = Observations {
            is_out_of_order: false,
            is_doomed: true,
            blocks_earlier_event: has_straggler,
            pressure: None,
            is_speculative: true,
        };
        preemption.watch(EventId::NEVER);
        for now in polls.map(|time| time * MILLISECOND) {
            preemption.polled(now);
            preemption.judge(&observations, now);
        }
        let (_, status) = preemption.watched().unwrap();
        preemption.end(true, false, Duration::default);
        status
    }

    #[test]
    fn only_a_stop_for_a_straggler_backs_off() {
        let mut preemption = Preemption::new(true);
        for has_straggler in [false, true] {
            assert_eq!(
                judge(&mut preemption, has_straggler, 0..50),
                EventStatus::Overdue
            );
            assert_eq!(preemption.is_backing_off(), has_straggler);
        }
    }

    #[test]
    fn a_suspension_does_not_make_an_event_overdue() {
        let mut preemption = Preemption::new(true);
        assert_eq!(
            judge(&mut preemption, true, [1, 2, 60_000].into_iter()),
            EventStatus::Doomed
        );
        assert!(!preemption.is_backing_off());
    }
}
