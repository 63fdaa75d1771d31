//! Loads the filter, and maps the control blocks that it shares with the ports.

use std::io;
use std::net::UdpSocket;
use std::os::fd::AsFd;
use std::sync::atomic::AtomicU32;
use std::sync::{LazyLock, Mutex, PoisonError};

use aya::maps::{Array, Map, MapData, ProgramArray};
use aya::programs::SocketFilter;
use aya::{Ebpf, EbpfLoader};
use peekwarp_firmware::ControlBlock;
use peekwarp_firmware::filter::{SLOTS, Slot, datagram};
use rustix::thread::{self, CapabilitySet, CapabilitySets};

use crate::gateway::hop;
use crate::memory::Memory;
use crate::wire::envelope;
use crate::{Error, Result};

/// `nic-firmware/bpf/build.sh` makes it.
const OBJECT: &[u8] = aya::include_bytes_aligned!("../../peek.bpf.o");
const PROGRAM: &str = "peekwarp_peek";
const SLOT_ARRAY: &str = "peekwarp_slots";
/// Through this map the program calls itself.
const AGAIN: &str = "peekwarp_again";
const SLOT_BYTES: u32 = size_of::<Slot<AtomicU32>>() as u32;

// The filter reads the formats that these modules write.
const _: () = assert!(
    datagram::ENVELOPE_HEADER as usize == envelope::HEADER
        && datagram::ENVELOPE_TAG as usize == envelope::TAG
        && datagram::BATCH == hop::kind::BATCH
        && datagram::BATCH_HEADER as usize == hop::HEADER
        && datagram::BATCH_PACKET_HEADER as usize == hop::PACKET_HEADER
);

type Cause = Box<dyn std::error::Error>;

/// Nothing is pinned, so the kernel frees the program and its maps however the process ends.
pub struct Filter {
    slots: Memory,
    /// The kernel empties it when its descriptor is closed.
    _again: ProgramArray<MapData>,
    /// Its descriptors show an administrator whose program this is.
    _loaded: Ebpf,
}

impl Filter {
    pub fn attach(socket: &UdpSocket) -> Result<Self> {
        with_capability(|| Self::load(socket)).map_err(|cause| explain(&*cause))
    }

    fn load(socket: &UdpSocket) -> Result<Self, Cause> {
        // Making a loader reads megabytes of the kernel's types. Neither a refusal nor a second link should cost that.
        static LOADER: LazyLock<Mutex<EbpfLoader>> = LazyLock::new(Mutex::default);
        Array::<_, u32>::create(1, 0)?;
        let loader = LOADER.lock();
        let mut loaded = loader
            .unwrap_or_else(PoisonError::into_inner)
            .btf(None)
            .load(OBJECT)?;
        let Some(Map::Array(map)) = loaded.map(SLOT_ARRAY) else {
            return Err("the object has no slots".into());
        };
        let slots = Memory::map_descriptor(map.fd().as_fd(), (SLOTS * SLOT_BYTES) as usize)?;
        let again = loaded
            .take_map(AGAIN)
            .ok_or("the object has no tail call")?;
        let mut again = ProgramArray::try_from(again)?;
        let program = loaded.program_mut(PROGRAM);
        let program: &mut SocketFilter = program.ok_or("the object has no filter")?.try_into()?;
        program.load()?;
        again.set(0, program.fd()?, 0)?;
        program.attach(socket)?;
        Ok(Self {
            slots,
            _again: again,
            _loaded: loaded,
        })
    }

    /// That of the port which the card knows as `index`.
    pub fn block(&self, index: u32) -> KernelBlock {
        KernelBlock {
            slots: self.slots.clone(),
            address: index * SLOT_BYTES,
        }
    }
}

/// Does `action` with `CAP_BPF` in effect on this thread, if that is permitted. A program whose file had it
/// in effect from the start (`+ep`) would not start at all where it is withheld, as in most containers.
fn with_capability<T>(action: impl FnOnce() -> T) -> T {
    let Ok(before) = thread::capabilities(None) else {
        return action();
    };
    let effective = before.effective | before.permitted & CapabilitySet::BPF;
    if effective == before.effective {
        return action();
    }
    // If this fails, so does the action, which says why.
    let _ = thread::set_capabilities(
        None,
        CapabilitySets {
            effective,
            ..before
        },
    );
    let result = action();
    let _ = thread::set_capabilities(None, before);
    result
}

fn explain(cause: &(dyn std::error::Error + 'static)) -> Error {
    let chain = std::iter::successors(Some(cause), |cause| cause.source());
    let root = chain.last().unwrap_or(cause);
    // The verifier's own refusal is EACCES, which no capability mends.
    let remedy = match root.downcast_ref().and_then(io::Error::raw_os_error) {
        Some(libc::EPERM)
            if thread::capability_is_in_bounding_set(CapabilitySet::BPF) == Ok(false) =>
        {
            "it needs CAP_BPF, which this container or service withholds even from root: allow it there, as by \
             `docker run --cap-add BPF`, and then run as root or after `setcap cap_bpf+p PROGRAM`"
        }
        Some(libc::EPERM) => {
            "it needs CAP_BPF, which root has and `setcap cap_bpf+p PROGRAM` grants"
        }
        _ => "it needs Linux 5.8 or later with BPF, and CAP_BPF",
    };
    Error::system(format!(
        "cannot peek in the kernel: {root}; {remedy}; or let the thread peek"
    ))
}

/// One port's control block in the kernel.
pub struct KernelBlock {
    slots: Memory,
    address: u32,
}

impl KernelBlock {
    #[inline]
    pub fn get(&self) -> &ControlBlock<AtomicU32> {
        &self.slots.slot(self.address).block
    }

    /// Takes a block that has been stopped to OFF, unless a core is still peeking.
    pub fn settle(&self) -> bool {
        self.slots.slot(self.address).settle()
    }
}

#[cfg(test)]
mod kernel_peek {
    use std::io::Write;
    use std::thread;
    use std::time::{Duration, Instant};

    use peekwarp_firmware::packet::{self, record};

    use super::*;

    /// A port does so much between two events that it seldom meets a peeker. A bare block often does.
    #[test]
    fn a_block_that_has_settled_gets_no_stale_flag() {
        let socket = UdpSocket::bind("127.0.0.1:0").unwrap();
        let filter = match Filter::attach(&socket) {
            Ok(filter) => filter,
            // Past the harness, which hides what a passing test prints.
            Err(why) => {
                return writeln!(io::stderr(), "skipped a test of stale flags: {why}").unwrap();
            }
        };
        let word = (record::STAMPED | 12).to_be_bytes();
        let payload = [&word[..], &4f64.to_le_bytes(), &7u32.to_le_bytes()]
            .concat()
            .repeat(80);
        let tag = packet::TYPE << 16 | packet::VERSION << 8;
        let header = [tag, 0, 0, 0, 1 << 16 | payload.len() as u32].map(u32::to_be_bytes);
        let datagram = [
            &[0; envelope::HEADER],
            header.as_flattened(),
            &payload,
            &[0; envelope::TAG],
        ]
        .concat();

        let (block, begun) = (filter.block(1), Instant::now());
        let check_deadline = || assert!(begun.elapsed() < Duration::from_secs(60));
        let is_flagged_at = |clock| {
            block.get().stop();
            while !block.settle() {
                check_deadline();
            }
            assert!(block.get().start(clock, 7));
            (0..20).any(|_| block.get().is_inconsistent())
        };
        thread::scope(|scope| {
            let host = scope.spawn(|| {
                let (mut rounds, mut flags) = (0, 0);
                while rounds < 500_000 || flags < 10 {
                    check_deadline();
                    rounds += 1;
                    flags += u32::from(is_flagged_at(5.0));
                    assert!(!is_flagged_at(3.0), "in round {rounds}");
                }
            });
            while !host.is_finished() {
                socket
                    .send_to(&datagram, socket.local_addr().unwrap())
                    .unwrap();
            }
        });
    }
}
