//! A worker's messages for the others: batched, counted for GVT, and cancelled lazily if that pays.

pub mod cancellation;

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

/// Unused batches at each end of the table. Every send writes a batch's length, and the allocator puts
/// the table beside what other workers read. Padding each batch would take too much with many workers.
const MARGIN: usize = 128_usize.div_ceil(size_of::<Vec<()>>());

/// The most bytes of a state that is lent to another node. Each access would send them all.
const LENT_LIMIT: usize = 64 << 20;

/// A worker's messages for others, until they are sent.
pub struct Outbox<M: Model> {
    pub transport: Box<dyn Transport>,
    /// Messages for each worker that have not left yet, between the margins.
    batches: Vec<Vec<Message<M::Event>>>,
    addressed: Vec<WorkerId>,
    aggregates: bool,
    counts: ColourCounts,
    cancellation: LazyCancellation,
    /// Whether something waits in a batch that another worker needs at once, such as an anti-message.
    is_urgent: bool,
    sent: Sent,
    /// States that have not left yet: for which worker, and whether it is on this node.
    states: Vec<(WorkerId, bool, Lent<M::State>)>,
}

/// What is known of the messages that were sent since somebody last asked.
#[derive(Clone, Copy, Debug)]
pub struct Sent {
    pub earliest: Key,
    pub least_delay: f64,
}

impl Sent {
    pub const NOTHING: Self = Self {
        earliest: Key::NEVER,
        least_delay: f64::INFINITY,
    };
}

impl<M: Model> Outbox<M> {
    pub fn new(transport: Box<dyn Transport>, layout: Layout, tuning: Tuning) -> Self {
        Self {
            transport,
            batches: (0..layout.workers() as usize + 2 * MARGIN)
                .map(|_| Vec::new())
                .collect(),
            addressed: Vec::new(),
            aggregates: tuning.aggregate,
            counts: ColourCounts::new(),
            cancellation: LazyCancellation::new(tuning.lazy),
            is_urgent: false,
            sent: Sent::NOTHING,
            states: Vec::new(),
        }
    }

    /// Sends an event or a retraction that was made at the time `now`.
    #[inline(always)]
    pub fn send(&mut self, map: &Map, message: Message<M::Event>, now: Time) {
        let delay = message.key.time.get() - now.get();
        if delay < self.sent.least_delay {
            self.sent.least_delay = delay;
        }
        self.enqueue(map, message);
    }

    #[inline(always)]
    fn enqueue(&mut self, map: &Map, message: Message<M::Event>) {
        let to = map.worker_of(message.target);
        let batch = &mut self.batches[MARGIN + to as usize];
        if batch.is_empty() {
            self.addressed.push(to);
        }
        batch.push(message.rebuilt());
    }

    /// Says what was sent since the last call, and sends the batches so far.
    pub fn take_sent(&mut self) -> Result<Sent, RunError> {
        self.send_batches(None)?;
        Ok(std::mem::replace(&mut self.sent, Sent::NOTHING))
    }

    /// The same with the batches left for [`send_markers`](Self::send_markers), since a marker depends on them.
    pub fn take_sent_ahead(&mut self) -> Sent {
        let mut sent = std::mem::replace(&mut self.sent, Sent::NOTHING);
        for to in &self.addressed {
            sent.earliest = sent
                .earliest
                .min(earliest_of(&self.batches[MARGIN + *to as usize]).key);
        }
        sent
    }

    /// Sends a marker to each of the `peers`, with its batch if there is one.
    pub fn send_markers(&mut self, peers: &[WorkerId], marker: Marker) -> Result<(), RunError> {
        for &peer in peers {
            self.counts.send_control();
            if self.batches[MARGIN + peer as usize].is_empty() {
                self.transport.send_control(peer, Control::Marker(marker))?;
            }
        }
        self.send_batches(Some(marker))?;
        self.sent = Sent::NOTHING;
        Ok(())
    }

    /// Sends all that waits, batches and steps of the round alike, in as few packets as may be.
    pub fn flush(&mut self) -> Result<(), RunError> {
        self.send_batches(None)?;
        self.transport.flush()
    }

    fn send_batches(&mut self, marker: Option<Marker>) -> Result<(), RunError> {
        self.is_urgent = false;
        if M::SHARES_STATE {
            self.send_states()?;
        }
        for to in self.addressed.drain(..) {
            let batch = &mut self.batches[MARGIN + to as usize];
            let earliest = earliest_of(batch);
            self.sent.earliest = self.sent.earliest.min(earliest.key);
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
        }
        Ok(())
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
        self.enqueue(map, message);
        self.is_urgent = true;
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
        self.send_batches(None)?;
        Ok(self.counts.report(earliest, received))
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
    pub fn send_lazily(&mut self, map: &Map, message: Message<M::Event>, now: Time) -> LazySend {
        let (content, review) = self.cancellation.review(&message);
        let anti = match &review {
            Review::Repeat(earlier) => earlier.clone(),
            _ => message.anti(),
        };
        if let Review::Replaces(earlier) = &review {
            self.revoke(map, earlier);
        }
        if !matches!(review, Review::Repeat(_)) {
            self.send(map, message, now);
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

fn earliest_of<E>(batch: &[Message<E>]) -> EventId {
    let earliest = batch
        .iter()
        .reduce(|a, b| if b.is_before(a) { b } else { a });
    earliest.map_or(EventId::NEVER, Message::event_id)
}

pub struct LazySend {
    /// What would cancel the message that the other worker now has.
    pub anti: Message<()>,
    pub content: Option<Content>,
    pub review: Review,
}
