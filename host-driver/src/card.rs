//! What the ports of a node share: the card's memory and, if it is emulated, the means to drive it.

use std::sync::atomic::Ordering::{Relaxed, SeqCst};
use std::sync::atomic::{AtomicBool, AtomicU32};
use std::sync::{Arc, Mutex, MutexGuard, OnceLock, PoisonError};
use std::time::Duration;

use peekwarp_firmware::layout::{self, buffer, peer};
use peekwarp_firmware::packet;

use crate::emulation::Engine;
use crate::filter::Filter;
use crate::memory::Memory;
use crate::plan::Plan;
use crate::wire::Doorbell;
use crate::{Error, ErrorKind, Result};

/// What a card has done with packets since it started. The counts wrap.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, serde::Serialize)]
#[non_exhaustive]
pub struct Counters {
    /// Sent, with acknowledgements and repeats.
    pub sent: u32,
    /// Sent again.
    pub resent: u32,
    /// Dropped for a bad checksum, size or address.
    pub damaged: u32,
    /// Dropped, to be sent again, because a receive queue was full.
    pub refused: u32,
}

pub(crate) struct Card {
    pub plan: Plan,
    pub sram: Memory,
    pub queues: Memory,
    /// Wakes the card's thread. A real or stepped card has none.
    pub doorbell: Option<Arc<dyn Doorbell>>,
    /// Peeks in the kernel, so that a port that is checking needs no doorbell.
    pub filter: Option<Filter>,
    failure: OnceLock<Error>,
    driving: Driving,
    #[cfg(target_os = "linux")]
    device: Option<crate::pci::Loaded>,
}

/// Kept off the cache lines that every check reads.
///
/// The flags are relaxed, since one that is missed only leaves work to the card's thread.
#[repr(align(128))]
struct Driving {
    /// Whoever holds the lock is the card's processor, and so the one peeker.
    engine: Mutex<Option<Engine>>,
    /// Someone had work for the card while the lock was held.
    again: AtomicBool,
    /// A worker has polled the card since its thread last asked.
    polled: AtomicBool,
    wakeup_requests: AtomicU32,
}

impl Card {
    pub fn new(
        plan: Plan,
        sram: Memory,
        queues: Memory,
        engine: Option<Engine>,
        doorbell: Option<Arc<dyn Doorbell>>,
    ) -> Self {
        let driving = Driving {
            engine: Mutex::new(engine),
            again: AtomicBool::new(false),
            polled: AtomicBool::new(false),
            wakeup_requests: AtomicU32::new(0),
        };
        Self {
            plan,
            sram,
            queues,
            doorbell,
            filter: None,
            failure: OnceLock::new(),
            driving,
            #[cfg(target_os = "linux")]
            device: None,
        }
    }

    #[cfg(target_os = "linux")]
    pub fn real(card: crate::pci::Started) -> Self {
        Self {
            device: Some(card.loaded),
            ..Self::new(card.plan, card.sram, card.queues, None, None)
        }
    }

    /// Stops the card for good, although ports may live on. An emulated card's wire goes now and on
    /// this thread, as MPI requires.
    pub fn stop(&self) {
        self.fail(Error::input("the node has been closed"));
        self.engine().take();
        #[cfg(target_os = "linux")]
        self.device.iter().for_each(crate::pci::Loaded::stop);
    }

    /// Records why the node has failed. The first reason stands.
    pub fn fail(&self, error: Error) {
        let _ = self.failure.set(error);
    }

    pub fn abort(&self, reason: &str) {
        let message = format!("node {} gave up: {reason}", self.plan.rank);
        self.fail(Error::new(ErrorKind::Aborted, message));
    }

    #[inline]
    pub fn health(&self) -> Result<()> {
        self.failure
            .get()
            .map_or(Ok(()), |error| Err(error.clone()))
    }

    /// Turns what the control program reports into a failure.
    pub fn read_reports(&self) {
        let foreign = self.sram.get(layout::FOREIGN_PEER);
        if foreign != 0 {
            let message = format!(
                "the nodes differ in protocol version: node {} has {} and node {} has {}",
                self.plan.rank,
                packet::VERSION,
                foreign >> 16,
                foreign & 0xFF,
            );
            self.fail(Error::new(ErrorKind::Refused, message));
        }
        if let Some(node) = self.sram.get(layout::SILENT_PEER).checked_sub(1) {
            self.give_up_on(node);
        }
    }

    /// Fails because `node` is silent.
    pub fn give_up_on(&self, node: u32) {
        let blame = self
            .engine()
            .as_ref()
            .and_then(|engine| engine.wire().blame(node));
        let message = blame.unwrap_or_else(|| {
            format!(
                "node {node} does not answer node {}: it has died, never started, or is out of reach{}",
                self.plan.rank,
                self.describe(node),
            )
        });
        self.fail(Error::new(ErrorKind::Silent, message));
    }

    /// What the wire knows of `node`, in parentheses after a space, or nothing.
    pub fn describe(&self, node: u32) -> String {
        let detail = self
            .engine()
            .as_ref()
            .and_then(|engine| engine.wire().describe(node));
        detail.map_or(String::new(), |detail| format!(" ({detail})"))
    }

    /// The number of the oldest packet that `node` has not acknowledged. If that is just changing,
    /// it may be another's.
    pub fn oldest_unacknowledged(&self, node: u32) -> Option<u32> {
        let oldest = self.sram.get(self.plan.peer(node) + peer::OLDEST);
        (1..=self.plan.card_bytes - buffer::BYTES)
            .contains(&oldest)
            .then(|| self.sram.get(oldest + buffer::PACKET + packet::SEQUENCE))
    }

    /// Whether the packets of `node` are dropped because their queue is full.
    pub fn is_full_for(&self, node: u32) -> bool {
        self.sram.get(self.plan.peer(node) + peer::BLOCKED_ON) != 0
    }

    /// Whether a port is checking, and its flag is up.
    pub fn has_flag(&self) -> bool {
        (0..self.plan.ports)
            .map(|port| self.sram.control_block(layout::port::address(port)))
            .any(|block| block.is_on() && block.is_inconsistent())
    }

    pub fn counters(&self) -> Counters {
        Counters {
            sent: self.sram.get(layout::SENT),
            resent: self.sram.get(layout::RESENT),
            damaged: self.sram.get(layout::DAMAGED),
            refused: self.sram.get(layout::REFUSED),
        }
    }

    /// Waits for the emulated card, if there is one.
    pub fn engine(&self) -> MutexGuard<'_, Option<Engine>> {
        self.driving
            .engine
            .lock()
            .unwrap_or_else(PoisonError::into_inner)
    }

    /// Runs an emulated card for a moment, unless someone else is doing so.
    pub fn drive(&self) {
        // Bounded, so that others cannot keep one worker driving for ever.
        for _ in 0..3 {
            if self.try_run(Engine::run).is_none() || !self.take_again() {
                return;
            }
        }
    }

    /// Like `drive`, but whoever is already driving it makes one more pass.
    pub fn drive_urgently(&self) {
        if self.try_run(Engine::run).is_none() {
            self.driving.again.store(true, Relaxed);
            self.try_run(Engine::run);
        } else if self.take_again() {
            self.drive();
        }
    }

    /// Lets an emulated card take SHUT-DOWN to OFF, without the cost of its clock and its wire.
    pub fn settle(&self) {
        self.try_run(Engine::resume);
    }

    /// Waits for an emulated card and runs it for a moment. Says whether it has more to do.
    pub fn wait_and_drive(&self) -> bool {
        let more = self.run(&mut self.engine(), Engine::run);
        more | self.take_again()
    }

    fn try_run(&self, how: impl Fn(&mut Engine) -> Result<bool>) -> Option<bool> {
        match self.driving.engine.try_lock() {
            Ok(mut engine) => Some(self.run(&mut engine, how)),
            Err(std::sync::TryLockError::WouldBlock) => None,
            Err(std::sync::TryLockError::Poisoned(_)) => {
                self.fail(Error::system("the emulated card panicked"));
                None
            }
        }
    }

    fn run(&self, engine: &mut Option<Engine>, how: impl Fn(&mut Engine) -> Result<bool>) -> bool {
        engine
            .as_mut()
            .map_or(Ok(false), how)
            .unwrap_or_else(|error| {
                self.fail(error);
                false
            })
    }

    fn take_again(&self) -> bool {
        self.driving.again.load(Relaxed) && self.driving.again.swap(false, Relaxed)
    }

    /// Tells the card's thread that a worker is polling the card.
    pub fn mark_polled(&self) {
        self.driving.polled.store(true, Relaxed);
    }

    pub fn take_polled(&self) -> bool {
        self.driving.polled.swap(false, Relaxed)
    }

    /// Adds or removes one reason for packets to wake the card's thread.
    pub fn want_wakeups(&self, on: bool) {
        let (Some(doorbell), wakeup_requests) = (&self.doorbell, &self.driving.wakeup_requests)
        else {
            return;
        };
        // SeqCst: whoever arms the doorbell last must also see the last count.
        if on {
            wakeup_requests.fetch_add(1, SeqCst);
        } else {
            wakeup_requests.fetch_sub(1, SeqCst);
        }
        loop {
            let wanted = wakeup_requests.load(SeqCst) > 0;
            doorbell.arm(wanted);
            if wanted == (wakeup_requests.load(SeqCst) > 0) {
                return;
            }
        }
    }

    /// When the emulated card's timer next runs out, on its own clock.
    pub fn deadline(&self) -> Option<Duration> {
        self.engine().as_ref()?.deadline()
    }
}
