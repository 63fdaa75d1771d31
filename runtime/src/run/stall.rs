//! Tells a run that stands still from one that is slow.

use std::time::Duration;

use crate::control::status::Beat;
use crate::error::Stall;

/// A chain of causes at one time that is longer than this may be endless.
const DEEP: u32 = 16;
/// Nodes send four heartbeats a second, so a longer silence is not that of a node which works.
pub const LONGEST_GAP: Duration = Duration::from_secs(1);

/// Follows one heartbeat.
#[derive(Debug, Default)]
pub struct StallWatch {
    /// The event last seen, and since when.
    event: Option<(Beat, Duration)>,
    /// Since when a deep chain has been seen at that event's time.
    chain: Option<Duration>,
    /// Up to when every other node is known to have been alive.
    confirmed: Duration,
}

impl StallWatch {
    /// For how long and why time has stood still, given a new reading. A silent node holds the run too,
    /// so the time of its `silence` is not blamed on an event.
    pub fn observe(
        &mut self,
        beat: Option<Beat>,
        now: Duration,
        silence: Duration,
    ) -> Option<Stall> {
        let gap = now.saturating_sub(silence).saturating_sub(self.confirmed);
        self.confirmed += gap;
        if gap > LONGEST_GAP {
            let event = self.event.iter_mut().map(|(_, since)| since);
            for since in event.chain(&mut self.chain) {
                *since = now.min(*since + gap);
            }
        }
        let beat = beat.or_else(|| {
            // A pause for output does not excuse a chain that goes on after it.
            self.event = self.event.map(|(last, _)| (last, now));
            None
        })?;
        let (last, since) = self.event.get_or_insert((beat, now));
        if beat.time != last.time {
            self.chain = None;
        }
        if beat.number != last.number || beat.time != last.time {
            (*last, *since) = (beat, now);
        }
        let in_event = self.confirmed.saturating_sub(*since);
        let chain = (beat.depth > DEEP).then(|| *self.chain.get_or_insert(now));
        let in_chain = chain.map(|since| self.confirmed.saturating_sub(since));
        let zero_delay = in_chain.is_some_and(|in_chain| in_chain > 2 * in_event);
        let waited = in_event.max(in_chain.unwrap_or_default());
        Some(Stall {
            object: beat.object,
            time: beat.time.get(),
            waited,
            zero_delay,
        })
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::event::order::Time;

    /// What follows from ten readings, a second apart.
    fn after(reading: impl Fn(u32) -> (u64, f64, u32)) -> Stall {
        with_silence(reading, |_| 0)
    }

    fn with_silence(reading: impl Fn(u32) -> (u64, f64, u32), silence: fn(u32) -> u32) -> Stall {
        let mut watch = StallWatch::default();
        let observe = |second: u32| {
            let (number, time, depth) = reading(second);
            let beat = Beat {
                number,
                time: Time::new(time),
                depth,
                object: 3,
            };
            let [now, silence] = [second, silence(second)].map(|s| Duration::from_secs(s.into()));
            watch.observe(Some(beat), now, silence)
        };
        (0..=10).filter_map(observe).collect::<Vec<_>>()[10]
    }

    #[test]
    fn only_one_event_or_a_deepening_chain_is_a_stall() {
        let stuck = after(|_| (1, 2.5, 0));
        assert_eq!(
            (stuck.waited.as_secs(), stuck.zero_delay, stuck.time),
            (10, false, 2.5)
        );
        let chain = after(|n| (n.into(), 2.5, 100 * n + 100));
        assert_eq!((chain.waited.as_secs(), chain.zero_delay), (10, true));
        assert!(
            after(|n| (n.into(), 2.5, 0)).waited.is_zero(),
            "many ties are progress"
        );
        assert!(after(|n| (n.into(), n.into(), 100)).waited.is_zero());
    }

    #[test]
    fn the_silence_of_a_node_is_no_stall_even_once_it_has_ended() {
        for reading in [|_| (1, 2.5, 0), |n: u32| (n.into(), 2.5, 100 * n + 100)] {
            let waited = |silence| with_silence(reading, silence).waited.as_secs();
            assert_eq!(waited(|second| second.saturating_sub(2)), 2);
            assert_eq!(waited(|second| if second < 7 { second } else { 0 }), 3);
        }
    }
}
