//! `peek` in the Linux kernel, as a BPF filter on the node's UDP socket.
//!
//! Each port gets a second control block, in an array that Linux shares with the process. The card goes on peeking at
//! what it receives, and checking wakes its thread only after a flag that no message has confirmed. The filter differs
//! from a card in four ways:
//!
//! - It runs on any core, and has no loop that could acknowledge a stop. So its runs count themselves in and out, and
//!   `start_checking` returns `false` until none is left.
//! - It does not see what is in the socket already. So a start drives the card once, if the predictor allows.
//! - It may flag a datagram before that can be received. So if checking starts again for the same clock and target
//!   after a flag, packets wake the card's thread for that period, again if the predictor allows.
//! - It peeks before tags and sequence numbers are checked. So a repeated or forged packet may raise the flag, though
//!   it is never delivered.
//!
//! The filter takes 132 steps through one arrival: one for each datagram, packet and message. That covers any one
//! packet of timestamped messages. What lies beyond, or enters the socket just as checking starts, is flagged when the
//! card is next driven. Loading it reads Linux's type information, which slows a node's start.

#[cfg_attr(
    not(all(target_os = "linux", target_arch = "x86_64")),
    path = "unsupported.rs"
)]
mod loaded;

use std::fmt;
use std::net::UdpSocket;

pub(crate) use self::loaded::{Filter, KernelBlock};
use crate::{Error, Result};

/// What peeks at a node's incoming messages while a port is checking.
#[derive(Clone, Copy, Debug, PartialEq, Eq, serde::Serialize, serde::Deserialize)]
#[serde(rename_all = "snake_case")]
#[non_exhaustive]
pub enum Peek {
    /// The kernel where it may, and else the thread.
    Auto,
    /// A BPF filter on the socket, which wakes no thread. It needs a UDP link, Linux on x86-64
    /// and `CAP_BPF`. It also flags repeated and forged packets, which are never delivered.
    Kernel,
    /// The card's thread, which each packet wakes.
    Thread,
}

impl Peek {
    /// Attaches the filter to the `socket` of a UDP link, if that is asked for.
    pub(crate) fn attach(self, socket: Option<&UdpSocket>) -> Result<Option<Filter>> {
        let attach = || match socket {
            Some(socket) => Filter::attach(socket),
            None => Err(Error::input(
                "cannot peek in the kernel: it sees only the packets of a UDP link",
            )),
        };
        match self {
            Self::Auto => Ok(attach().ok()),
            Self::Kernel => attach().map(Some),
            Self::Thread => Ok(None),
        }
    }
}

impl fmt::Display for Peek {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        f.write_str(match self {
            Self::Auto => "auto",
            Self::Kernel => "kernel",
            Self::Thread => "thread",
        })
    }
}
