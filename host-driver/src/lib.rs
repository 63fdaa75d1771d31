//! The host's side of Peekwarp's network card: reliable messages, and a flag that the card raises
//! when one of them dooms the event that the host is running.
//!
//! A [`Link`] says how a node connects. [`Node::open`] starts a card on it, joins the other
//! nodes, and gives each worker a [`Port`].
//!
//! ```
//! use peekwarp_driver::{Address, Kind, Link, Node, Options};
//!
//! const NOTE: Kind = Kind::plain(0);
//!
//! let link = Link::loopback(1)?.remove(0);
//! let (node, mut ports) = Node::open(link, &Options::new().ports(2))?;
//! ports[0].send(NOTE, Address { machine: 0, port: 1 }, b"hello")?;
//! ports[0].flush()?;
//! loop {
//!     ports[1].poll()?;
//!     if let Some(message) = ports[1].receive(NOTE) {
//!         assert_eq!(message.bytes, b"hello");
//!         break;
//!     }
//! }
//! node.close(ports)?;
//! # Ok::<(), peekwarp_driver::Error>(())
//! ```

mod card;
#[doc(hidden)]
pub mod emulation;
mod error;
mod filter;
#[doc(hidden)]
pub mod gateway;
mod image;
mod link;
#[cfg(target_os = "linux")]
mod linux;
mod local;
mod memory;
mod message;
mod node;
mod options;
#[cfg(target_os = "linux")]
pub mod pci;
mod plan;
mod polling;
mod port;
mod stepped;
mod text;
mod wire;

pub use card::Counters;
pub use error::{Error, ErrorKind, Result};
pub use filter::Peek;
#[doc(inline)]
pub use gateway::{Gateway, Traffic};
pub use image::{Function, Image, ImageError};
pub use link::Link;
pub use local::LocalCard;
pub use message::{Address, Kind, MAX_MESSAGE, Message};
pub use node::Node;
pub use options::Options;
pub use plan::MAX_NODES;
#[doc(hidden)]
pub use polling::{Latency, Polling, measure_polling};
pub use port::Port;
#[doc(hidden)]
pub use stepped::SteppedCard;
#[doc(hidden)]
pub use text::decode_text;
#[cfg(feature = "mpi")]
#[doc(hidden)]
pub use wire::mpi::MpiWorld;
pub use wire::{Faults, Key, Peers, Wire};
