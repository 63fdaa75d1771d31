//! One worker's access to the card.

mod inbox;
mod outbox;
mod predictor;

use std::fmt;
use std::sync::Arc;
use std::sync::atomic::{AtomicU32, Ordering, fence};
use std::time::Instant;

use peekwarp_firmware::{ControlBlock, Stamp, layout};

use self::inbox::Inbox;
use self::outbox::Outbox;
use self::predictor::CheckPredictor;
use crate::card::Card;
use crate::filter::KernelBlock;
use crate::memory::Memory;
use crate::{Address, Error, Kind, MAX_MESSAGE, Message, Result};

/// One worker's access to the card, with its own control block and receive queue.
///
/// Messages from one port to another arrive once, intact and in order. No call waits.
pub struct Port {
    card: Arc<Card>,
    sram: Memory,
    index: u32,
    inbox: Inbox,
    outbox: Outbox,
    /// If the kernel peeks. The card still does, at what it takes from the socket or from this node.
    kernel: Option<KernelBlock>,
    checking: bool,
    /// The clock and target of the last period of checking.
    watched: (f64, u32),
    /// The card's thread is awake for this port's sake.
    wants_wakeups: bool,
    predictor: CheckPredictor,
    /// When this period of checking began, if it is timed.
    began: Option<Instant>,
}

impl Port {
    /// The port that the card knows as `index`.
    pub(crate) fn new(card: &Arc<Card>, index: u32) -> Self {
        Self {
            card: card.clone(),
            sram: card.sram.clone(),
            index,
            inbox: Inbox::new(card, index),
            outbox: Outbox::new(card, index),
            kernel: card.filter.as_ref().map(|filter| filter.block(index)),
            checking: false,
            watched: (f64::NAN, 0),
            wants_wakeups: false,
            predictor: CheckPredictor::default(),
            began: None,
        }
    }

    /// The workers' ports.
    pub(crate) fn all(card: &Arc<Card>) -> Vec<Self> {
        (1..card.plan.ports)
            .map(|index| Self::new(card, index))
            .collect()
    }

    /// This port's own address.
    pub fn address(&self) -> Address {
        Address {
            machine: self.card.plan.rank,
            port: self.index.saturating_sub(1),
        }
    }

    /// Writes a message into card memory, in one packet with others for the same port.
    ///
    /// The packet leaves once it is full or [flushed](Self::flush). If the card has no room, the
    /// message joins the [backlog](Self::backlog).
    ///
    /// # Errors
    ///
    /// If there is no such address, the message is larger than [`MAX_MESSAGE`], or its type is
    /// timestamped and it has less than 12 bytes.
    #[inline]
    pub fn send(&mut self, kind: Kind, to: Address, bytes: &[u8]) -> Result<()> {
        let plan = &self.card.plan;
        let least = if kind.is_timestamped() {
            Stamp::BYTES
        } else {
            0
        };
        if to.machine >= plan.nodes || to.port >= plan.ports - 1 {
            return Err(self.no_such_address(to));
        }
        if !(least..=MAX_MESSAGE).contains(&bytes.len()) {
            return Err(wrong_size(bytes.len(), least));
        }
        self.outbox.send(kind, to, bytes);
        Ok(())
    }

    #[cold]
    fn no_such_address(&self, Address { machine, port }: Address) -> Error {
        let (nodes, ports) = (self.card.plan.nodes, self.card.plan.ports - 1);
        Error::input(format!(
            "cannot send to port {port} of node {machine}: there are {nodes} nodes of {ports} ports"
        ))
    }

    /// Hands every open packet to the card, and then [polls](Self::poll).
    pub fn flush(&mut self) -> Result<()> {
        self.outbox.close_packets();
        self.poll()
    }

    /// Drives an emulated card for a moment, and moves the backlog to the card as room appears.
    ///
    /// # Errors
    ///
    /// From the moment that any node has failed.
    pub fn poll(&mut self) -> Result<()> {
        self.card.mark_polled();
        self.pump();
        self.card.health()
    }

    /// Sends one of the driver's own messages at once, even after a failure.
    pub(crate) fn send_reserved(&mut self, kind: Kind, machine: u32, bytes: &[u8]) {
        self.outbox.send(kind, Address { machine, port: 0 }, bytes);
        self.outbox.close_packets();
        self.pump();
    }

    pub(crate) fn pump(&mut self) {
        if self.outbox.take_needs_drive() {
            self.card.drive_urgently();
        } else {
            self.card.drive();
        }
        // Bounded, so that the caller gets to receive during a long transfer.
        for _ in 0..16 {
            self.outbox.drain_backlog();
            if !self.outbox.take_needs_drive() {
                break;
            }
            self.card.drive_urgently();
        }
    }

    /// Whether the card is done with all that has been sent.
    pub(crate) fn is_drained(&self) -> bool {
        self.outbox.is_drained()
    }

    /// How many bytes wait on the host for room in the card. Only polling moves them.
    pub fn backlog(&self) -> usize {
        self.outbox.backlog()
    }

    /// The next message in the receive queue. [Poll](Self::poll) first.
    #[inline]
    pub fn receive_any(&mut self) -> Option<Message<'_>> {
        self.inbox.receive(None, &self.card)
    }

    /// The next message of type `kind`. Others before it are copied aside for later calls.
    #[inline]
    pub fn receive(&mut self, kind: Kind) -> Option<Message<'_>> {
        self.inbox.receive(Some(kind), &self.card)
    }

    /// Lowers the flag, and has the card watch for messages to `target` at or before `clock`.
    ///
    /// Any such message that has not been received raises the flag, even if it has already passed
    /// the card. Returns `false` if the card has not yet let go of the last clock. The flag is then
    /// still the last event's, and the caller may try again later.
    #[must_use]
    pub fn start_checking(&mut self, clock: f64, target: u32) -> bool {
        self.stop_checking();
        if self.kernel.as_ref().is_some_and(|kernel| !kernel.settle()) {
            return false;
        }
        if !self.block().start(clock, target) {
            self.card.settle();
            if !self.block().start(clock, target) {
                return false;
            }
        }
        self.checking = true;
        let kernel_suffices = self.start_kernel(clock, target);
        // The card publishes a packet and then reads ON. We do the opposite, so one of us peeks.
        fence(Ordering::SeqCst);
        self.inbox.unreceived(|stamp| self.block().peek(stamp));

        if self.card.doorbell.is_some() {
            self.make_prompt(kernel_suffices);
        }
        true
    }

    /// Has the flag rise as soon as a packet comes, if that is worth its cost.
    fn make_prompt(&mut self, kernel_suffices: bool) {
        let is_prompt = self.predictor.begin(if kernel_suffices {
            predictor::DRIVING
        } else {
            predictor::WAKING
        });
        self.began = self.predictor.wants_length().then(Instant::now);
        if !is_prompt {
            return;
        }
        if !kernel_suffices {
            self.wants_wakeups = true;
            self.card.want_wakeups(true);
        }
        // What is on the wire already has rung no doorbell, and has passed the kernel's filter.
        self.card.drive_urgently();
    }

    /// Has the kernel watch too, if it can. Says whether the card's thread may then sleep.
    fn start_kernel(&mut self, clock: f64, target: u32) -> bool {
        let Some(block) = self.kernel.as_ref().map(KernelBlock::get) else {
            return false;
        };
        // The kernel flags a datagram before it can be received, and never sees it again. So if
        // the same event goes on after a flag, the cause may have yet to reach the socket.
        let is_same_event =
            std::mem::replace(&mut self.watched, (clock, target)) == (clock, target);
        let is_unconfirmed = is_same_event && block.is_inconsistent();
        let started = block.start(clock, target);
        debug_assert!(started, "it has been settled");
        !is_unconfirmed
    }

    /// Has the card stop watching.
    #[inline]
    pub fn stop_checking(&mut self) {
        if std::mem::take(&mut self.checking) {
            self.block().stop();
            self.kernel.iter().for_each(|kernel| kernel.get().stop());
            if let Some(began) = self.began.take() {
                self.predictor
                    .end(began.elapsed(), self.check_causality_inconsistency());
            }
            if std::mem::take(&mut self.wants_wakeups) {
                self.card.want_wakeups(false);
            }
        }
    }

    /// Whether a message has doomed the event since checking last started. This is one load, or two
    /// if the kernel peeks.
    #[inline]
    pub fn check_causality_inconsistency(&self) -> bool {
        let kernel = self.kernel.as_ref();
        self.block().is_inconsistent()
            || kernel.is_some_and(|kernel| kernel.get().is_inconsistent())
    }

    /// Fails the run on every node, with `reason`.
    pub fn abort(&self, reason: &str) {
        self.card.abort(reason);
    }

    #[inline]
    fn block(&self) -> &ControlBlock<AtomicU32> {
        self.sram.control_block(layout::port::address(self.index))
    }
}

impl Drop for Port {
    fn drop(&mut self) {
        self.stop_checking();
    }
}

impl fmt::Debug for Port {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        f.debug_tuple("Port").field(&self.address()).finish()
    }
}

#[cold]
fn wrong_size(size: usize, least: usize) -> Error {
    Error::input(format!(
        "a message of this type has {least} to {MAX_MESSAGE} bytes, not {size}"
    ))
}

#[cfg(test)]
mod kernel_peek {
    use std::io::Write;

    use super::*;
    use crate::{Link, Node, Options, Peek};

    #[test]
    fn packets_wake_the_thread_only_after_a_flag_that_the_event_outlived() {
        let link = Link::loopback(1).unwrap().remove(0);
        let (node, mut ports) = match Node::open(link, &Options::new().peek(Peek::Kernel)) {
            Ok(opened) => opened,
            // Past the harness, which hides what a passing test prints.
            Err(why) => {
                return writeln!(std::io::stderr(), "skipped a test of wake-ups: {why}").unwrap();
            }
        };
        let port = &mut ports[0];
        let mut wakes = |clock, is_flagged| {
            port.stop_checking();
            port.predictor = CheckPredictor::default();
            // Waiting for the card lets it settle.
            port.card.wait_and_drive();
            assert!(port.start_checking(clock, 7));
            if is_flagged {
                port.kernel.as_ref().unwrap().get().peek(Stamp::new(0.0, 7));
            }
            port.wants_wakeups
        };
        assert!(!wakes(1.0, true));
        assert!(wakes(1.0, true));
        assert!(!wakes(2.0, false));
        assert!(!wakes(2.0, false));
        node.close(ports).unwrap();
    }
}
