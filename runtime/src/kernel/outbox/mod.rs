//! A worker's messages for the others: batched, counted for GVT, and cancelled lazily if that pays.

mod batches;
pub mod cancellation;

use self::batches::{Batches, earliest_of};
use self::cancellation::{Content, LazyCancellation, Review};
use super::gvt::ColourCounts;
use crate::codec::Payload;
use crate::control::protocol::{GvtReport, Lent, Marker};
use crate::control::tuning::Tuning;
use crate::error::{Number, RunError};
use crate::event::message::{EventId, Message};
use crate::event::order::{Key, Time};
use crate::model::Model;
use crate::placement::{Layout, Map, WorkerId};
use crate::transport::{Control, Transport};

/// The most bytes of a state that is lent to another node. Each access would send them all.
const LENT_LIMIT: usize = 64 << 20;

/// A worker's messages for others, until they are sent.
pub struct Outbox<M: Model> {
    pub transport: Box<dyn Transport>,
    batches: Batches<M::Event>,
    /// No worker needs a message for a later time yet, so a thin batch of those waits for more.
    due: Time,
    aggregates: bool,
    counts: ColourCounts,
    cancellation: LazyCancellation,
    /// Whether something waits in a batch that another worker needs at once, such as an anti-message.
    is_urgent: bool,
    /// The earliest message that has left since somebody last asked.
    sent: Key,
    /// States that have not left yet: for which worker, and whether it is on this node.
    states: Vec<(WorkerId, bool, Lent<M::State>)>,
}

impl<M: Model> Outbox<M> {
    pub fn new(transport: Box<dyn Transport>, layout: Layout, tuning: Tuning) -> Self {
        Self {
            transport,
            batches: Batches::new(layout.workers()),
            due: Time::NEVER,
            aggregates: tuning.aggregate,
            counts: ColourCounts::new(),
            cancellation: LazyCancellation::new(tuning.lazy),
            is_urgent: false,
            sent: Key::NEVER,
            states: Vec::new(),
        }
    }

    #[inline(always)]
    pub fn send(&mut self, map: &Map, message: Message<M::Event>) {
        self.batches.push(map.worker_of(message.target), message);
    }

    /// To the first worker of the target's node, so that no marker overtakes it.
    #[inline(always)]
    pub fn send_to_node(&mut self, map: &Map, layout: Layout, message: Message<M::Event>) {
        let node = layout.node_of(map.worker_of(message.target));
        self.batches.push(layout.worker_at(node, 0), message);
    }

    /// Sends the batches so far, which no marker is to speak of.
    pub fn send_all(&mut self) -> Result<(), RunError> {
        self.send_batches(Time::NEVER, None)?;
        self.sent = Key::NEVER;
        Ok(())
    }

    /// The earliest message since the last marker. The batches are left for [`send_markers`](Self::send_markers).
    pub fn take_sent_ahead(&mut self) -> Key {
        std::mem::replace(&mut self.sent, Key::NEVER).min(self.batches.earliest().key)
    }

    /// Sends a marker to each of the `peers`, with its batch if there is one.
    pub fn send_markers(&mut self, peers: &[WorkerId], marker: Marker) -> Result<(), RunError> {
        for &peer in peers {
            self.counts.send_control();
            if !self.batches.has_any_for(peer) {
                self.transport.send_control(peer, Control::Marker(marker))?;
            }
        }
        self.send_batches(Time::NEVER, Some(marker))?;
        self.sent = Key::NEVER;
        Ok(())
    }

    /// Lets messages for later times wait, until this is called again.
    pub fn set_due(&mut self, due: Time) {
        self.due = if self.aggregates { due } else { Time::NEVER };
    }

    /// Sends the batches that are due and the steps of the round, in as few packets as may be.
    pub fn flush(&mut self) -> Result<(), RunError> {
        self.send_batches(self.due, None)?;
        self.transport.flush()
    }

    fn send_batches(&mut self, due: Time, marker: Option<Marker>) -> Result<(), RunError> {
        self.is_urgent = false;
        if M::SHARES_STATE {
            self.send_states()?;
        }
        self.batches.send_due(due, |to, batch| {
            let earliest = earliest_of(batch);
            self.sent = self.sent.min(earliest.key);
            let colour = self.counts.send(batch.len(), earliest);
            if self.aggregates {
                self.transport.send_batch(to, colour, batch, marker)?;
            }
            let count = batch.len();
            for (number, message) in (1..).zip(batch.drain(..)) {
                self.transport.send_batch(
                    to,
                    colour,
                    &mut vec![message],
                    marker.filter(|_| number == count),
                )?;
                self.transport.flush()?;
            }
            Ok(())
        })
    }

    /// It leaves ahead of the batches.
    pub fn send_state(&mut self, to: WorkerId, stays_on_node: bool, lent: Lent<M::State>) {
        self.states.push((to, stays_on_node, lent));
        self.is_urgent = true;
    }

    fn send_states(&mut self) -> Result<(), RunError> {
        for (
            to,
            stays_on_node,
            Lent {
                access,
                is_written,
                state,
            },
        ) in self.states.drain(..)
        {
            let state = Payload::new(Box::new(vec![state]), stays_on_node)?;
            if let Payload::Encoded { bytes, .. } = &state
                && bytes.len() > LENT_LIMIT
            {
                return Err(RunError::System(format!(
                    "the state of object {} has {} bytes, and at most {LENT_LIMIT} can be lent between nodes: object {} touches it at time {}",
                    access.of,
                    bytes.len(),
                    access.by,
                    Number(access.key.time.get())
                )));
            }
            self.counts.send_control();
            self.transport.send_control(
                to,
                Control::Lent(Box::new(Lent {
                    access,
                    is_written,
                    state,
                })),
            )?;
        }
        Ok(())
    }

    pub fn send_urgently(&mut self, map: &Map, message: Message<M::Event>) {
        self.is_urgent |= { message.key.time } <= self.due;
        self.send(map, message);
    }

    /// How many of the batches that wait have a message for before this `time`.
    pub fn batches_before(&self, time: Time) -> usize {
        self.batches.count_before(time)
    }

    pub fn is_urgent(&self) -> bool {
        self.is_urgent
    }

    /// This worker's part of a round. `earliest` must cover every message that it has `received`.
    pub fn gvt_report(
        &mut self,
        earliest: EventId,
        received: [u64; 2],
    ) -> Result<GvtReport, RunError> {
        // What stays behind is then later than the report says, so GVT cannot pass it.
        self.send_batches(self.due.max(earliest.key.time), None)?;
        let mut report = self.counts.report(earliest, received);
        report.in_flight += self.batches.count() as i64;
        Ok(report)
    }

    pub fn counts(&mut self) -> &mut ColourCounts {
        &mut self.counts
    }

    /// Whether messages have to go by [`send_lazily`](Self::send_lazily).
    #[inline]
    pub fn is_lazy(&self) -> bool {
        self.cancellation.is_active()
    }

    /// Sends a message, unless its worker still has the same from an earlier try.
    #[inline(never)]
    pub fn send_lazily(&mut self, map: &Map, message: Message<M::Event>) -> LazySend {
        let (content, review) = self.cancellation.review(&message);
        let anti = match &review {
            Review::Repeat(earlier) => earlier.clone(),
            _ => message.anti(),
        };
        if let Review::Replaces(earlier) = &review {
            self.revoke(map, earlier);
        }
        if !matches!(review, Review::Repeat(_)) {
            self.send(map, message);
        }
        LazySend {
            anti,
            content,
            review,
        }
    }

    /// Cancels what the event at `cause` sent. True if the anti-message goes now.
    pub fn cancel(
        &mut self,
        map: &Map,
        anti: Message<()>,
        content: Option<Content>,
        cause: Key,
    ) -> bool {
        let due = self.cancellation.hold(anti, content, cause);
        due.inspect(|anti| self.revoke(map, anti)).is_some()
    }

    /// Sends the anti-messages held for events before `earliest`, which will not run again, and counts
    /// them. Those that are left are later than `earliest`, so GVT need not know of them.
    pub fn release_held(&mut self, map: &Map, earliest: Key) -> u64 {
        let mut count = 0;
        while let Some(anti) = self.cancellation.release(earliest) {
            self.revoke(map, &anti);
            count += 1;
        }
        count
    }

    fn revoke(&mut self, map: &Map, anti: &Message<()>) {
        self.send_urgently(map, anti.anti());
    }
}

pub struct LazySend {
    /// What would cancel the message that the other worker now has.
    pub anti: Message<()>,
    pub content: Option<Content>,
    pub review: Review,
}
