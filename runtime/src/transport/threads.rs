//! The transport between the workers of one process. Each is its own card: it peeks at its mailbox.

use std::sync::Arc;
use std::time::{Duration, Instant};

use crossbeam_utils::CachePadded;
use peekwarp_driver::LocalCard;

use super::idle::Idler;
use super::mailbox::Mailbox;
use super::pinning::{CoreTable, Pinning};
use super::scheduler::{Scheduler, ThreadScheduler};
use super::{Claim, Colour, Control, Received, Transport};
use crate::control::protocol::Marker;
use crate::control::tuning::Tuning;
use crate::error::RunError;
use crate::event::batch::Batch;
use crate::event::message::{EventId, Header};
use crate::os::sys::Thread;
use crate::placement::WorkerId;

const SPARE_BATCHES: usize = 16;

/// What one worker puts in the mailbox of another.
pub enum Packet {
    Batch(Colour, Box<dyn Batch>, Option<Marker>),
    Control(Control),
}

/// Aligned so that no other worker's transport shares its cache lines.
#[repr(align(128))]
pub struct ThreadTransport {
    mailboxes: Arc<[CachePadded<Mailbox<Packet>>]>,
    port: usize,
    /// Out of the mailbox, and not yet collected.
    arrived: Vec<Packet>,
    /// How many of those have been peeked at for the running event.
    peeked: usize,
    /// Room for a batch's headers.
    headers: Vec<Header>,
    spare: Vec<Box<dyn Batch>>,
    card: LocalCard,
    is_checking: bool,
    idler: Idler,
    pinning: Option<Pinning>,
    scheduler: Option<ThreadScheduler>,
    speed: Option<f64>,
    clock: Instant,
}

impl ThreadTransport {
    /// One transport for each of a node's workers.
    pub fn connect(workers: u32) -> Result<Vec<Self>, RunError> {
        let mailboxes: Arc<[_]> = (0..workers)
            .map(|_| CachePadded::new(Mailbox::new()))
            .collect();
        let cores: Arc<[_]> = (0..workers).map(|_| usize::MAX.into()).collect();
        let (table, clock) = (Arc::new(CoreTable::new()), Instant::now());
        let transport = |(port, scheduler)| {
            let card = LocalCard::new()
                .map_err(|error| RunError::System(format!("cannot map card memory: {error}")))?;
            Ok(Self {
                mailboxes: mailboxes.clone(),
                port,
                arrived: Vec::new(),
                peeked: 0,
                headers: Vec::new(),
                spare: Vec::new(),
                card,
                is_checking: false,
                idler: Idler::new(cores.clone(), port),
                pinning: Some(Pinning::new(table.clone())),
                scheduler: Some(scheduler),
                speed: None,
                clock,
            })
        };
        ThreadScheduler::connect(workers, clock)
            .enumerate()
            .map(transport)
            .collect()
    }

    fn mailbox(&self, worker: WorkerId) -> &Mailbox<Packet> {
        &self.mailboxes[worker as usize % self.mailboxes.len()]
    }
}

impl Transport for ThreadTransport {
    fn tune(&mut self, tuning: Tuning) {
        self.pinning.take_if(|_| !tuning.pin);
    }

    fn scheduler(&mut self) -> Box<dyn Scheduler> {
        Box::new(self.scheduler.take().expect("it is asked for once"))
    }

    fn send_batch(
        &mut self,
        to: WorkerId,
        colour: Colour,
        batch: &mut dyn Batch,
        marker: Option<Marker>,
    ) -> Result<(), RunError> {
        // A spare batch's cache lines are shared with another core. To write them all at once is far
        // faster than a message at a time.
        let mut copy = self.spare.pop().unwrap_or_else(|| batch.empty());
        copy.take_from(batch);
        self.mailbox(to).post(Packet::Batch(colour, copy, marker));
        Ok(())
    }

    fn send_control(&mut self, to: WorkerId, control: Control) -> Result<(), RunError> {
        self.mailbox(to).post(Packet::Control(control));
        Ok(())
    }

    fn receive(&mut self, inbox: &mut dyn Batch, received: &mut Received) -> Result<(), RunError> {
        self.mailboxes[self.port].take_into(&mut self.arrived);
        self.peeked = 0;
        for packet in self.arrived.drain(..) {
            match packet {
                Packet::Control(control) => received.controls.push_back(control),
                Packet::Batch(colour, mut batch, marker) => {
                    if let Some(marker) = marker {
                        received.controls.push_back(Control::Marker(marker));
                    }
                    received.counts[colour.index()] += batch.count() as u64;
                    inbox.take_from(&mut *batch);
                    if self.spare.len() < SPARE_BATCHES {
                        self.spare.push(batch);
                    }
                }
            }
        }
        Ok(())
    }

    fn is_flagged(&mut self, running: EventId) -> bool {
        self.mailboxes[self.port].take_into(&mut self.arrived);
        if self.peeked < self.arrived.len() && !std::mem::replace(&mut self.is_checking, true) {
            self.card
                .start_checking(running.key.time.get(), running.object);
        }
        for packet in &self.arrived[self.peeked..] {
            if let Packet::Batch(_, batch, _) = packet {
                batch.headers(&mut self.headers);
                for header in &self.headers {
                    self.card.peek(header.key.time.get(), header.target);
                }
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

    fn speed(&mut self) -> f64 {
        *self.speed.get_or_insert_with(crate::os::speed::measure)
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
