//! Finds a node that takes none of our data, although its small packets keep it from seeming silent.

use std::collections::BTreeMap;
use std::time::Duration;

/// By node, the oldest packet that it has not acknowledged. Times are this node's uptime.
#[derive(Debug, Default)]
pub struct DeliveryWatch(BTreeMap<u32, Overdue>);

#[derive(Debug)]
struct Overdue {
    sequence: u32,
    since: Duration,
    /// When the node last said that its queue is full, which is no fault of the path.
    full_at: Option<Duration>,
    answered_at: Option<Duration>,
}

#[derive(Debug, PartialEq, Eq)]
pub enum Delivery {
    Moving,
    /// The node should be asked why.
    Late,
    /// It answers, and has room, and yet nothing arrives.
    Dropped,
    Unanswered,
}

impl DeliveryWatch {
    pub fn observe(
        &mut self,
        node: u32,
        oldest: Option<u32>,
        now: Duration,
        patience: Duration,
    ) -> Delivery {
        let Some(overdue) = self
            .0
            .get(&node)
            .filter(|known| Some(known.sequence) == oldest)
        else {
            self.0.remove(&node);
            self.0.extend(oldest.map(|sequence| {
                (
                    node,
                    Overdue {
                        sequence,
                        since: now,
                        full_at: None,
                        answered_at: None,
                    },
                )
            }));
            return Delivery::Moving;
        };
        match overdue.answered_at {
            _ if now - overdue.full_at.unwrap_or(overdue.since) <= patience => Delivery::Late,
            Some(time) if now - time < patience / 2 => Delivery::Dropped,
            _ => Delivery::Unanswered,
        }
    }

    pub fn answered(&mut self, node: u32, is_full: bool, now: Duration) {
        if let Some(overdue) = self.0.get_mut(&node) {
            overdue.answered_at = Some(now);
            overdue.full_at = is_full.then_some(now).or(overdue.full_at);
        }
    }

    /// A node whose full queue has held up our data for this `long`.
    pub fn full_for(&self, long: Duration) -> Option<u32> {
        let is_long = |overdue: &Overdue| {
            overdue
                .full_at
                .is_some_and(|time| time - overdue.since >= long)
        };
        self.0
            .iter()
            .find(|(_, overdue)| is_long(overdue))
            .map(|(node, _)| *node)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    /// The verdict after twenty seconds, and whether a full queue is then named.
    fn after(oldest: fn(u32) -> u32, is_full: Option<bool>) -> (Delivery, bool) {
        let (mut watch, mut verdict) = (DeliveryWatch::default(), Delivery::Moving);
        let patience = Duration::from_secs(10);
        for second in 0..20 {
            let now = Duration::from_secs(second.into());
            verdict = watch.observe(1, Some(oldest(second)), now, patience);
            is_full
                .into_iter()
                .for_each(|is_full| watch.answered(1, is_full, now));
        }
        (verdict, watch.full_for(patience) == Some(1))
    }

    #[test]
    fn only_a_full_queue_excuses_a_packet_that_stays() {
        assert_eq!(
            after(|second| second, Some(true)),
            (Delivery::Moving, false)
        );
        assert_eq!(after(|_| 7, Some(true)), (Delivery::Late, true));
        assert_eq!(after(|_| 7, Some(false)), (Delivery::Dropped, false));
        assert_eq!(after(|_| 7, None), (Delivery::Unanswered, false));
    }
}
