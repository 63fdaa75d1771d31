//! The socket filter's entry, and its calls to the kernel. All else is in `peekwarp_firmware::filter`.

#![no_std]

use core::cell::UnsafeCell;
use core::mem::{offset_of, transmute};

use peekwarp_firmware::filter::datagram::{Arrival, Walk};
use peekwarp_firmware::filter::{SLOTS, Slot};
use volatile_register::RW;

/// What a socket filter sees begins with it, over IPv4 and IPv6 alike.
const UDP_HEADER: u32 = 8;
/// A filter returns the number of bytes to keep.
const KEEP_ALL: u32 = u32::MAX;
/// The program takes so many steps, and then calls itself, which Linux allows 32 times. One long
/// loop would do the same, but with only `CAP_BPF` the verifier takes seconds to accept it.
const STEPS: u32 = 4;

// The numbers of `linux/bpf.h`.
const BPF_MAP_TYPE_ARRAY: u32 = 2;
const BPF_MAP_TYPE_PROG_ARRAY: u32 = 3;
const BPF_F_MMAPABLE: u32 = 1 << 10;
const BPF_FUNC_MAP_LOOKUP_ELEM: usize = 1;
const BPF_FUNC_TAIL_CALL: usize = 12;
const BPF_FUNC_SKB_LOAD_BYTES: usize = 26;

/// The start of the kernel's `struct __sk_buff`.
#[repr(C)]
struct SocketBuffer {
    len: u32,
    before: [u32; 11],
    /// The program's own 20 bytes, which start as zeros and last through tail calls.
    cb: UnsafeCell<Walk>,
    after: [u32; 27],
    gso_size: u32,
}

const _: () =
    assert!(offset_of!(SocketBuffer, cb) == 48 && offset_of!(SocketBuffer, gso_size) == 176);

/// The loader's `struct bpf_map_def`.
#[repr(C)]
struct MapDefinition {
    kind: u32,
    key_size: u32,
    value_size: u32,
    max_entries: u32,
    flags: u32,
    unused: [u32; 2],
}

// SAFETY: the object has no other symbol of this name, and only the loader reads the section.
#[unsafe(export_name = "peekwarp_slots")]
#[unsafe(link_section = "maps")]
static mut SLOT_ARRAY: MapDefinition = MapDefinition {
    kind: BPF_MAP_TYPE_ARRAY,
    key_size: size_of::<u32>() as u32,
    value_size: size_of::<Slot<RW<u32>>>() as u32,
    max_entries: SLOTS,
    flags: BPF_F_MMAPABLE,
    unused: [0; 2],
};

/// The driver puts the program in it.
// SAFETY: as for the slots.
#[unsafe(export_name = "peekwarp_again")]
#[unsafe(link_section = "maps")]
static mut AGAIN: MapDefinition = MapDefinition {
    kind: BPF_MAP_TYPE_PROG_ARRAY,
    key_size: size_of::<u32>() as u32,
    value_size: size_of::<u32>() as u32,
    max_entries: 1,
    flags: 0,
    unused: [0; 2],
};

// SAFETY: as for the slots.
#[unsafe(no_mangle)]
#[unsafe(link_section = "socket")]
extern "C" fn peekwarp_peek(buffer: &SocketBuffer) -> u32 {
    type TailCall = unsafe extern "C" fn(*const SocketBuffer, *mut MapDefinition, u32) -> i64;
    for _ in 0..STEPS {
        // SAFETY: nothing else uses these bytes while the program runs, and any are a valid `Walk`.
        // The verifier does not follow values through them, so it checks each step only once.
        let mut walk = unsafe { buffer.cb.get().read_volatile() };
        if walk.step(buffer).is_none() {
            return KEEP_ALL;
        }
        // SAFETY: as for the read.
        unsafe { buffer.cb.get().write_volatile(walk) };
    }
    // SAFETY: BPF calls a helper by its number. This one returns only if the calls are used up.
    unsafe { transmute::<usize, TailCall>(BPF_FUNC_TAIL_CALL)(buffer, &raw mut AGAIN, 0) };
    KEEP_ALL
}

impl Arrival for SocketBuffer {
    type Word = RW<u32>;

    #[inline(always)]
    fn length(&self) -> u32 {
        self.len.saturating_sub(UDP_HEADER)
    }

    #[inline(always)]
    fn datagram_bytes(&self) -> u32 {
        self.gso_size
    }

    #[inline(always)]
    fn read<const N: usize>(&self, offset: u32) -> Option<[u8; N]> {
        type LoadBytes = unsafe extern "C" fn(*const SocketBuffer, u32, *mut u8, u32) -> i64;
        /// The verifier refuses a load from the stack that is not aligned.
        #[repr(align(4))]
        struct Aligned<const N: usize>([u8; N]);

        // With only `CAP_BPF`, the stack must be written before a helper is given it.
        let mut bytes = Aligned([0; N]);
        // SAFETY: this helper checks the offset, and fills `N` bytes.
        let status = unsafe {
            let load = transmute::<usize, LoadBytes>(BPF_FUNC_SKB_LOAD_BYTES);
            load(self, UDP_HEADER + offset, bytes.0.as_mut_ptr(), N as u32)
        };
        (status == 0).then_some(bytes.0)
    }

    #[inline(always)]
    fn slot(&self, port: u32) -> Option<&Slot<RW<u32>>> {
        type Lookup = unsafe extern "C" fn(*mut MapDefinition, *const u32) -> *const Slot<RW<u32>>;
        // SAFETY: this helper gives null or a slot. Slots outlive the program, and a mappable
        // array starts on a page, so they are aligned.
        unsafe {
            transmute::<usize, Lookup>(BPF_FUNC_MAP_LOOKUP_ELEM)(&raw mut SLOT_ARRAY, &port)
                .as_ref()
        }
    }
}

/// Nothing calls it, or the object would not load.
#[panic_handler]
fn panic(_: &core::panic::PanicInfo) -> ! {
    loop {}
}
