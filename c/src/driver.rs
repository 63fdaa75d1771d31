//! The communication layer alone.
#![allow(unsafe_code)]

use std::ffi::{c_int, c_void};
use std::time::{Duration, Instant};

use peekwarp::driver::{Address, Key, Kind, Link, MAX_MESSAGE, Node, Options, Peek, Peers, Port};
use peekwarp::{Error, Result};

use crate::aligned::Aligned;
use crate::arguments::{self, Text, null};
use crate::failure::noting;

const PW_PEEK_THREAD: u32 = 0;
const PW_PEEK_KERNEL: u32 = 1;
const PW_PEEK_AUTO: u32 = 2;

const MOST_ON_LOOPBACK: u32 = 256;
/// A card lets go of a clock within microseconds.
const START_PATIENCE: Duration = Duration::from_secs(10);

/// New members go at the end, with no padding, and zero must be their default.
#[repr(C)]
struct GivenLink<'a> {
    struct_size: usize,
    rank: u32,
    peek: u32,
    patience: f64,
    peers: Text<'a>,
    key_file: Text<'a>,
    routes: Text<'a>,
    device: Text<'a>,
    sysfs: Text<'a>,
}

impl GivenLink<'_> {
    fn link(&self) -> Result<Link> {
        match (self.peers.for_system(), self.routes.for_system()) {
            (Some(peers), None) => {
                let key = (self.key_file.for_system()).ok_or_else(|| null("`key_file`"))?;
                Ok(Link::udp(
                    &Peers::read(peers)?,
                    self.rank,
                    &Key::read(key)?,
                )?)
            }
            #[cfg(target_os = "linux")]
            (None, Some(routes)) => {
                use peekwarp::driver::pci::{Device, Routes};

                let sysfs = self.sysfs.for_system().unwrap_or("/sys".into());
                let routes = Routes::read(routes)?;
                let device = Device::find(sysfs, self.device.optional("`device`")?)?;
                Ok(Link::card(
                    device,
                    peekwarp_lanai::image(),
                    routes,
                    self.rank,
                )?)
            }
            #[cfg(not(target_os = "linux"))]
            (None, Some(_)) => Err(Error::new("a card needs Linux")),
            _ => Err(Error::new("a link needs either `peers` or `routes`")),
        }
    }

    fn options(&self) -> Result<Options> {
        const LONGEST: f64 = 1e9;
        let options = with_peek(self.peek)?;
        match self.patience {
            0.0 => Ok(options),
            seconds @ 0.0..=LONGEST => Ok(options.patience(Duration::from_secs_f64(seconds))),
            seconds => Err(Error::new(format_args!(
                "`patience` is {seconds}, and must be from 0 to {LONGEST} seconds"
            ))),
        }
    }
}

fn with_peek(peek: u32) -> Result<Options> {
    Ok(Options::new().peek(match peek {
        PW_PEEK_THREAD => Peek::Thread,
        PW_PEEK_KERNEL => Peek::Kernel,
        PW_PEEK_AUTO => Peek::Auto,
        _ => {
            return Err(Error::new(format_args!(
                "`peek` is {peek}, and no PW_PEEK_ is"
            )));
        }
    }))
}

fn kind(number: u32) -> Result<Kind> {
    match number {
        0..256 => Ok(Kind::plain(number as u8)),
        256..512 => Ok(Kind::timestamped(number as u8)),
        _ => Err(Error::new(format_args!(
            "the type is {number}, and must be from 0 to 255, or PW_TIMESTAMPED of such a number"
        ))),
    }
}

/// A node with its one port.
struct Joined {
    port: Port,
    node: Node,
    /// The last message received, and perhaps more room.
    received: Aligned,
}

impl Joined {
    fn open(link: Link, options: &Options) -> Result<Box<Self>> {
        let (node, mut ports) = Node::open(link, options)?;
        Ok(Box::new(Self {
            port: ports.remove(0),
            node,
            received: Aligned::zeros(0),
        }))
    }
}

/// Does the work of an exported `function` on a node.
#[inline]
fn on<N>(function: &str, node: Option<N>, work: impl FnOnce(N) -> Result<c_int>) -> c_int {
    noting(function, || work(node.ok_or_else(|| null("the node"))?))
}

#[unsafe(no_mangle)]
unsafe extern "C" fn pw_join(link: *const GivenLink, node: Option<&mut *mut Joined>) -> c_int {
    on("pw_join", node, |node| {
        *node = std::ptr::null_mut();
        // SAFETY: by the header's promise, and all its members may be zero.
        let given = unsafe { arguments::sized(link, "PW_LINK") }?;
        let options = given.options()?;
        *node = Box::into_raw(Joined::open(given.link()?, &options)?);
        Ok(0)
    })
}

#[unsafe(no_mangle)]
unsafe extern "C" fn pw_join_loopback(count: u32, peek: u32, nodes: *mut *mut Joined) -> c_int {
    noting("pw_join_loopback", || {
        if nodes.is_null() {
            return Err(null("`nodes`"));
        }
        if !(1..=MOST_ON_LOOPBACK).contains(&count) {
            return Err(Error::new(format_args!(
                "`count` is {count}, and must be from 1 to {MOST_ON_LOOPBACK}"
            )));
        }
        let (options, links) = (with_peek(peek)?, Link::loopback(count)?.into_iter());
        // Each waits for the others.
        let joined = std::thread::scope(|scope| {
            let threads = links.map(|link| scope.spawn(|| Joined::open(link, &options)));
            let threads = threads.collect::<Vec<_>>().into_iter();
            let panicked = |_| Err(Error::new("a node panicked"));
            let joined = threads.map(|thread| thread.join().unwrap_or_else(panicked));
            joined.collect::<Result<Vec<_>>>()
        })?;
        for (rank, node) in joined.into_iter().enumerate() {
            // SAFETY: by the header's promise it has room for `count`.
            unsafe { nodes.add(rank).write(Box::into_raw(node)) };
        }
        Ok(0)
    })
}

#[unsafe(no_mangle)]
extern "C" fn pw_leave(node: Option<Box<Joined>>) -> c_int {
    on("pw_leave", node, |joined| {
        joined.node.close([joined.port])?;
        Ok(0)
    })
}

#[unsafe(no_mangle)]
extern "C" fn pw_abort(node: Option<Box<Joined>>, reason: Text) -> c_int {
    on("pw_abort", node, |joined| {
        joined.node.abort(reason.get("the reason")?);
        Ok(0)
    })
}

#[unsafe(no_mangle)]
extern "C" fn pw_rank(node: Option<&Joined>) -> u32 {
    on("pw_rank", node, |joined| Ok(joined.node.rank() as c_int)) as u32
}

#[unsafe(no_mangle)]
extern "C" fn pw_nodes(node: Option<&Joined>) -> u32 {
    on("pw_nodes", node, |joined| Ok(joined.node.nodes() as c_int)).max(0) as u32
}

#[unsafe(no_mangle)]
unsafe extern "C" fn pw_send_message(
    node: Option<&mut Joined>,
    r#type: u32,
    to: u32,
    message: *const c_void,
    size: usize,
) -> c_int {
    on("pw_send_message", node, |Joined { port, .. }| {
        // SAFETY: by the header's promise.
        let bytes = unsafe { arguments::bytes("the message", message, size, MAX_MESSAGE) }?;
        let to = Address {
            machine: to,
            port: 0,
        };
        port.send(kind(r#type)?, to, bytes)?;
        port.flush()?;
        Ok(0)
    })
}

#[unsafe(no_mangle)]
extern "C" fn pw_receive_message(
    node: Option<&mut Joined>,
    r#type: u32,
    message: Option<&mut *const c_void>,
    size: Option<&mut usize>,
    from: Option<&mut u32>,
) -> c_int {
    on(
        "pw_receive_message",
        node,
        |Joined { port, received, .. }| {
            let (kind, message) = (kind(r#type)?, message.ok_or_else(|| null("`message`"))?);
            port.poll()?;
            let Some(next) = port.receive(kind) else {
                return Ok(0);
            };
            match received.get_mut(..next.bytes.len()) {
                Some(room) => room.copy_from_slice(next.bytes),
                None => *received = Aligned::copy_of(next.bytes),
            }
            *message = received.for_c();
            *size.unwrap_or(&mut 0) = next.bytes.len();
            *from.unwrap_or(&mut 0) = next.from.machine;
            Ok(1)
        },
    )
}

#[unsafe(no_mangle)]
extern "C" fn pw_start_checking(node: Option<&mut Joined>, clock: f64, target: u32) -> c_int {
    on("pw_start_checking", node, |Joined { port, .. }| {
        if clock.is_nan() {
            return Err(Error::new("the clock is NaN"));
        }
        let mut began = None;
        while !port.start_checking(clock, target) {
            port.poll()?;
            if began.get_or_insert_with(Instant::now).elapsed() > START_PATIENCE {
                return Err(Error::new("the card does not let go of the last clock"));
            }
        }
        Ok(0)
    })
}

#[unsafe(no_mangle)]
extern "C" fn pw_check_causality_inconsistency(node: Option<&Joined>) -> c_int {
    on("pw_check_causality_inconsistency", node, |joined| {
        Ok(joined.port.check_causality_inconsistency().into())
    })
}

#[unsafe(no_mangle)]
extern "C" fn pw_stop_checking(node: Option<&mut Joined>) -> c_int {
    on("pw_stop_checking", node, |joined| {
        joined.port.stop_checking();
        Ok(0)
    })
}
