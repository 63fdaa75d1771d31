//! The link between the workers of one process. Each is its own card: it peeks at its mailbox.

use std::sync::Arc;
use std::time::{Duration, Instant};

use crossbeam_utils::CachePadded;
use peekwarp_driver::LocalCard;

use super::idle::Idler;
use super::mailbox::Mailbox;
use super::pinning::{Pinning, Seating};
use super::{Claim, Colour, Control, Inbox, Link};
use crate::api::model::Model;
use crate::failure::RunError;
use crate::message::{Mark, Message};
use crate::placement::WorkerId;
use crate::sys::Thread;
use crate::tuning::Tuning;

const SPARE_BATCHES: usize = 16;

enum Packet<M: Model> {
    Batch(Colour, Vec<Message<M::Event>>),
    Control(Control<M>),
}

/// Aligned so that no other worker's link shares its cache lines.
#[repr(align(128))]
pub struct ThreadLink<M: Model> {
    mailboxes: Arc<[CachePadded<Mailbox<Packet<M>>>]>,
    port: usize,
    /// Out of the mailbox, and not yet collected.
    arrived: Vec<Packet<M>>,
    /// How many of those have been peeked at for the running event.
    peeked: usize,
    spare: Vec<Vec<Message<M::Event>>>,
    card: LocalCard,
    is_checking: bool,
    idler: Idler,
    pinning: Option<Pinning>,
    clock: Instant,
}

impl<M: Model> ThreadLink<M> {
    /// One link for each of a node's workers.
    pub fn connect(workers: u32) -> Result<Vec<Self>, RunError> {
        let mailboxes: Arc<[_]> = (0..workers)
            .map(|_| CachePadded::new(Mailbox::new()))
            .collect();
        let cores: Arc<[_]> = (0..workers).map(|_| usize::MAX.into()).collect();
        let (seating, clock) = (Arc::new(Seating::new()), Instant::now());
        let link = |port| {
            let card = LocalCard::new()
                .map_err(|error| RunError::System(format!("cannot map card memory: {error}")))?;
            Ok(Self {
                mailboxes: mailboxes.clone(),
                port,
                arrived: Vec::new(),
                peeked: 0,
                spare: Vec::new(),
                card,
                is_checking: false,
                idler: Idler::new(cores.clone(), port),
                pinning: Some(Pinning::new(seating.clone())),
                clock,
            })
        };
        (0..workers as usize).map(link).collect()
    }

    fn mailbox(&self, worker: WorkerId) -> &Mailbox<Packet<M>> {
        &self.mailboxes[worker as usize % self.mailboxes.len()]
    }
}

impl<M: Model> Link<M> for ThreadLink<M> {
    fn tune(&mut self, tuning: Tuning) {
        self.pinning.take_if(|_| !tuning.pin);
    }

    fn post(
        &mut self,
        to: WorkerId,
        colour: Colour,
        batch: &mut Vec<Message<M::Event>>,
    ) -> Result<(), RunError> {
        // A spare batch's cache lines are shared with another core. To write them all at once is far
        // faster than a message at a time.
        let mut copy = self.spare.pop().unwrap_or_default();
        copy.append(batch);
        self.mailbox(to).post(Packet::Batch(colour, copy));
        Ok(())
    }

    fn signal(&mut self, to: WorkerId, control: Control<M>) -> Result<(), RunError> {
        self.mailbox(to).post(Packet::Control(control));
        Ok(())
    }

    fn collect(&mut self, inbox: &mut Inbox<M>) -> Result<(), RunError> {
        self.mailboxes[self.port].take_into(&mut self.arrived);
        self.peeked = 0;
        for packet in self.arrived.drain(..) {
            match packet {
                Packet::Control(control) => inbox.controls.push_back(control),
                Packet::Batch(colour, mut batch) => {
                    inbox.received[colour.index()] += batch.len() as u64;
                    inbox.messages.extend(batch.drain(..));
                    if self.spare.len() < SPARE_BATCHES {
                        self.spare.push(batch);
                    }
                }
            }
        }
        Ok(())
    }

    fn is_flagged(&mut self, running: Mark) -> bool {
        self.mailboxes[self.port].take_into(&mut self.arrived);
        if self.peeked < self.arrived.len() && !std::mem::replace(&mut self.is_checking, true) {
            self.card
                .start_checking(running.key.time.get(), running.object);
        }
        for packet in &self.arrived[self.peeked..] {
            if let Packet::Batch(_, batch) = packet {
                batch
                    .iter()
                    .for_each(|message| self.card.peek(message.key.time.get(), message.target));
            }
        }
        self.peeked = self.arrived.len();
        self.is_checking && self.card.check_causality_inconsistency()
    }

    fn stop_checking(&mut self) {
        self.peeked = 0;
        if std::mem::take(&mut self.is_checking) {
            self.card.stop_checking();
        }
    }

    fn now(&self) -> Duration {
        self.clock.elapsed()
    }

    fn time_on_core(&self) -> Duration {
        let time = Thread::current().and_then(Thread::time_on_core);
        time.unwrap_or_else(|| self.clock.elapsed())
    }

    fn take_core(&mut self, claim: Option<Claim>) {
        if let Some(pinning) = &mut self.pinning {
            pinning.apply(claim);
        }
    }

    fn wait(&mut self, idle: Duration) {
        if let Some(pinning) = &mut self.pinning {
            pinning.offer_core(idle);
        }
        self.idler.wait(idle);
    }
}
