//! What carries an emulated card's packets.

pub(crate) mod envelope;
mod faults;
#[cfg(feature = "mpi")]
pub(crate) mod mpi;
mod peers;
#[cfg(target_os = "linux")]
pub(crate) mod shared;
pub(crate) mod sites;
mod socket;
pub(crate) mod udp;

use std::sync::atomic::{AtomicBool, Ordering::Relaxed};
use std::time::Duration;

pub use self::envelope::Key;
pub(crate) use self::envelope::{Envelopes, random};
pub use self::faults::Faults;
pub use self::peers::Peers;
use crate::Result;

/// The most bytes that a wire carries at once: a packet and its checksum, with some to spare.
pub(crate) const MAX_FRAME: usize = 1536;

/// What carries an emulated card's packets. It may lose, repeat, reorder and damage them.
pub trait Wire: Send {
    /// Sends a packet of at most 1,536 bytes to node `to`, or drops it. It must not wait.
    fn send(&mut self, to: u32, packet: &[u8]) -> Result<()>;

    /// Copies the next packet, if any, into `buffer`, and returns its length. It must not wait.
    fn receive(&mut self, buffer: &mut [u8]) -> Result<Option<usize>>;

    /// Anything that helps a user to see why `node` is silent, such as its address.
    fn describe(&self, node: u32) -> Option<String> {
        let _ = node;
        None
    }

    /// Called before the wire is dropped, if another node may be gone or know nothing of the end.
    fn abandon(&mut self) {}

    /// Called whenever the card pauses, so that a wire may hold packets back until then.
    #[doc(hidden)]
    fn flush(&mut self) {}

    /// The whole reason why `node` is silent, if the fault lies on the way to it.
    #[doc(hidden)]
    fn blame(&self, node: u32) -> Option<String> {
        let _ = node;
        None
    }
}

impl Wire for Box<dyn Wire> {
    fn send(&mut self, to: u32, packet: &[u8]) -> Result<()> {
        (**self).send(to, packet)
    }

    fn receive(&mut self, buffer: &mut [u8]) -> Result<Option<usize>> {
        (**self).receive(buffer)
    }

    fn describe(&self, node: u32) -> Option<String> {
        (**self).describe(node)
    }

    fn abandon(&mut self) {
        (**self).abandon();
    }

    fn flush(&mut self) {
        (**self).flush();
    }

    fn blame(&self, node: u32) -> Option<String> {
        (**self).blame(node)
    }
}

/// How a wire wakes the card's thread. While the doorbell is not armed, packets cost no wake-up.
pub(crate) trait Doorbell: Send + Sync {
    fn arm(&self, armed: bool);

    /// Sleeps for at most `timeout`, and says whether a packet may have come.
    fn wait(&self, timeout: Duration) -> bool;
}

/// For a wire that cannot wake a thread: while armed, it rings at short intervals.
///
/// The flags are relaxed, since they only choose how long to sleep.
#[derive(Default)]
pub(crate) struct IntervalDoorbell {
    armed: AtomicBool,
    armed_lately: AtomicBool,
}

impl Doorbell for IntervalDoorbell {
    fn arm(&self, armed: bool) {
        self.armed.store(armed, Relaxed);
        self.armed_lately.store(true, Relaxed);
    }

    fn wait(&self, timeout: Duration) -> bool {
        let eager = self.armed_lately.swap(false, Relaxed) || self.armed.load(Relaxed);
        std::thread::sleep(if eager {
            Duration::from_micros(100)
        } else {
            timeout
        });
        self.armed.load(Relaxed)
    }
}
