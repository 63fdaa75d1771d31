//! `peek` in the Linux kernel, as a BPF filter on the node's UDP socket.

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
