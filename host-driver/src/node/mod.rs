//! A node of a cluster: its card, the card's thread, and the start and end of a run.

mod delivery;
mod join;
mod service;

use std::fmt;
use std::sync::atomic::{AtomicBool, Ordering::Relaxed};
use std::sync::{Arc, Mutex, MutexGuard, PoisonError};
use std::thread::{self, JoinHandle};
use std::time::{Duration, Instant};

use self::service::Service;
use crate::card::Card;
use crate::emulation::Engine;
use crate::error::OrCannot;
use crate::{Counters, Link, Options, Peek, Port, Result};

/// How often the card's thread runs, when no packet wakes it.
const TICK: Duration = Duration::from_millis(2);
/// How long a caller who waits for other nodes sleeps between polls.
const POLL_INTERVAL: Duration = Duration::from_micros(100);

/// A member of a cluster. Dropping it without [`close`](Self::close) aborts the run.
///
/// It has one thread, which sends heartbeats and drives an emulated card whenever the workers do
/// not.
pub struct Node {
    shared: Arc<Shared>,
    thread: Option<JoinHandle<()>>,
    /// The shape of the sites, if there are several. All nodes must agree on it.
    sites: Option<String>,
}

struct Shared {
    card: Arc<Card>,
    service: Mutex<Service>,
    interrupt: Option<fn()>,
    /// Relaxed, as joining the thread orders the rest.
    stop: AtomicBool,
}

impl Node {
    /// Starts the card on `link`, and waits until every node has joined and agrees.
    pub fn open(link: Link, options: &Options) -> Result<(Self, Vec<Port>)> {
        let (node, mut ports) = Self::start(link, options)?;
        node.join(&mut ports[0], options, &mut || Ok(()))?;
        Ok((node, ports))
    }

    /// The first half of [`open`](Self::open).
    #[doc(hidden)]
    pub fn start(link: Link, options: &Options) -> Result<(Self, Vec<Port>)> {
        let sites = link.shape_of_sites();
        let card = Arc::new(link.into_card(options)?);
        let ports = Port::all(&card);
        let service = Mutex::new(Service::new(&card, options));
        let shared = Arc::new(Shared {
            card,
            service,
            interrupt: options.interrupt,
            stop: AtomicBool::new(false),
        });
        let thread = thread::Builder::new().name("peekwarp-card".into()).spawn({
            let shared = shared.clone();
            move || shared.run_thread()
        });
        let thread = Some(thread.or_cannot("start the card's thread")?);
        Ok((
            Self {
                shared,
                thread,
                sites,
            },
            ports,
        ))
    }

    /// The second half, on the first port. It may be repeated, to agree on more. An error from
    /// `on_wait` ends the wait.
    #[doc(hidden)]
    pub fn join(
        &self,
        port: &mut Port,
        options: &Options,
        on_wait: &mut dyn FnMut() -> Result<()>,
    ) -> Result<()> {
        let agree = |options: Options, sites| options.agree("each site's nodes+gateways", sites);
        let options = self.sites.iter().fold(options.clone(), agree);
        join::join(port, self.nodes(), &options, on_wait)
            .inspect_err(|error| self.shared.card.fail(error.clone()))?;
        self.shared.service().joined();
        Ok(())
    }

    /// In place of the second half: tells the other nodes why this one will not join. Those that
    /// have yet to start are waited for, as long as a silent node would be.
    #[doc(hidden)]
    pub fn refuse(&self, reason: &str, on_wait: &mut dyn FnMut()) {
        self.shared.service().refuse(reason);
        while self.shared.service().tick().is_none() {
            on_wait();
            thread::sleep(TICK);
        }
    }

    /// Of the nodes whose heartbeats this one gets, that which has been silent longest, and for how long.
    #[doc(hidden)]
    pub fn longest_silence(&self) -> Option<(u32, Duration)> {
        self.shared.service().longest_silence()
    }

    /// The failure that every port's `poll` would report.
    #[doc(hidden)]
    pub fn health(&self) -> Result<()> {
        self.shared.card.health()
    }

    /// Names a node that has not yet been heard.
    #[doc(hidden)]
    pub fn awaited(&self) -> Option<String> {
        let node = self.shared.service().awaited()?;
        Some(format!("node {node}{}", self.shared.card.describe(node)))
    }

    /// A node whose full queue has held up this one's data for so `long`.
    #[doc(hidden)]
    pub fn held_up_by(&self, long: Duration) -> Option<u32> {
        self.shared.service().delivery.full_for(long)
    }

    /// This node's number, from zero.
    pub fn rank(&self) -> u32 {
        self.shared.card.plan.rank
    }

    /// The number of nodes.
    pub fn nodes(&self) -> u32 {
        self.shared.card.plan.nodes
    }

    /// What peeks on this node: the kernel or the thread. `None` with a real card, which does so itself.
    pub fn peek(&self) -> Option<Peek> {
        let card = &self.shared.card;
        match card.filter {
            Some(_) => Some(Peek::Kernel),
            None => card.doorbell.as_ref().map(|_| Peek::Thread),
        }
    }

    /// What the card has done so far.
    pub fn counters(&self) -> Counters {
        self.shared.card.counters()
    }

    /// Fails the run on every node, with `reason`.
    pub fn abort(&self, reason: &str) {
        self.shared.card.abort(reason);
    }

    /// Waits until every node has called this.
    ///
    /// Meanwhile it sends whatever is left in `ports`, and discards whatever reaches them.
    pub fn close(self, ports: impl IntoIterator<Item = Port>) -> Result<()> {
        let mut ports: Vec<Port> = ports.into_iter().collect();
        self.shared.service().close();
        loop {
            self.shared.card.drive();
            for port in &mut ports {
                // A failure comes back below, once the other nodes have been told.
                let _ = port.flush();
                while port.receive_any().is_some() {}
            }
            if let Some(outcome) = self.shared.service().tick() {
                return outcome;
            }
            if ports.iter().any(|port| port.backlog() > 0) {
                thread::yield_now();
            } else {
                thread::sleep(POLL_INTERVAL);
            }
        }
    }
}

impl Drop for Node {
    fn drop(&mut self) {
        let Shared { card, stop, .. } = &*self.shared;
        if self.shared.service().tick().is_none() {
            card.abort(if thread::panicking() {
                "it panicked"
            } else {
                "it left before the end"
            });
            while self.shared.service().tick().is_none() {
                card.drive();
                thread::sleep(POLL_INTERVAL);
            }
        }
        // The last messages may still be in the card.
        let deadline = Instant::now() + 50 * TICK;
        while !self.shared.service().has_sent_all() && Instant::now() < deadline {
            thread::sleep(POLL_INTERVAL);
        }
        stop.store(true, Relaxed);
        if let Some(thread) = self.thread.take() {
            let _ = thread.join();
        }
        if !self.shared.service().is_end_shared() {
            card.engine().iter_mut().for_each(Engine::abandon_wire);
        }
        card.stop();
    }
}

impl fmt::Debug for Node {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        write!(f, "Node({} of {})", self.rank(), self.nodes())
    }
}

impl Shared {
    fn service(&self) -> MutexGuard<'_, Service> {
        self.service.lock().unwrap_or_else(PoisonError::into_inner)
    }

    /// The card's thread.
    fn run_thread(&self) {
        #[cfg(target_os = "linux")]
        crate::linux::prefer_short_slices();
        let card = &self.card;
        let mut next_tick = Instant::now();
        // No worker has polled for a whole tick.
        let mut unpolled = false;
        let mut more = false;
        while !self.stop.load(Relaxed) {
            let now = Instant::now();
            if now >= next_tick {
                next_tick = now + TICK;
                if unpolled == card.take_polled() {
                    unpolled = !unpolled;
                    card.want_wakeups(unpolled);
                }
                more |= unpolled;
                self.service().tick();
            }
            match &card.doorbell {
                Some(_) if more => {
                    more = card.wait_and_drive();
                    if let Some(interrupt) = self.interrupt.filter(|_| card.has_flag()) {
                        interrupt();
                    }
                }
                Some(doorbell) => more = doorbell.wait(TICK),
                None => thread::sleep(TICK),
            }
        }
    }
}
