//! The socket filter's entry, and its calls to the kernel. All else is in `peekwarp_firmware::filter`.

#![no_std]

use core::cell::UnsafeCell;
use core::mem::{MaybeUninit, offset_of, transmute};
use core::sync::atomic::{Ordering::SeqCst, compiler_fence};

use peekwarp_firmware::filter::datagram::{Arrival, Walk};
use peekwarp_firmware::filter::{SLOTS, Slot};
use volatile_register::RW;

/// What a socket filter sees begins with it, over IPv4 and IPv6 alike.
const UDP_HEADER: u32 = 8;
/// A filter returns the number of bytes to keep.
const KEEP_ALL: u32 = u32::MAX;

// The numbers of `linux/bpf.h`.
const BPF_MAP_TYPE_ARRAY: u32 = 2;
const BPF_MAP_TYPE_PROG_ARRAY: u32 = 3;
const BPF_F_MMAPABLE: u32 = 1 << 10;
const BPF_FUNC_MAP_LOOKUP_ELEM: usize = 1;
const BPF_FUNC_TAIL_CALL: usize = 12;
const BPF_FUNC_SKB_LOAD_BYTES: usize = 26;

/// With only `CAP_BPF`, Linux 6.1 lets a word of the stack be overwritten only whole.
type Scratch = [u64; 3];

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
    // Linux allows 32 tail calls, which makes 132 steps. A loop of that length would be plainer,
    // but with only `CAP_BPF` the verifier takes seconds to accept it.
    if step(buffer) && step(buffer) && step(buffer) && step(buffer) {
        // SAFETY: BPF calls a helper by its number. This one returns only if the calls are used up.
        unsafe { transmute::<usize, TailCall>(BPF_FUNC_TAIL_CALL)(buffer, &raw mut AGAIN, 0) };
    }
    KEEP_ALL
}

/// Says whether there is more to look at.
#[inline(always)]
fn step(buffer: &SocketBuffer) -> bool {
    // This keeps the walk in `cb`, through which the verifier follows no value. So it checks
    // each step once, and not once for each path that leads there.
    compiler_fence(SeqCst);
    // SAFETY: nothing else uses these bytes while the program runs, and any are a valid `Walk`.
    unsafe { &mut *buffer.cb.get() }.step(buffer).is_some()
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
        const { assert!(N <= size_of::<Scratch>()) };
        let mut scratch = MaybeUninit::<Scratch>::uninit();
        let words = scratch.as_mut_ptr().cast::<u64>();
        // SAFETY: `N` bytes fit, and are written before they are read. The helper checks the offset.
        unsafe {
            // With only `CAP_BPF`, the stack must be written before a helper is given it.
            (0..N.div_ceil(8)).for_each(|word| words.add(word).write_volatile(0));
            let load = transmute::<usize, LoadBytes>(BPF_FUNC_SKB_LOAD_BYTES);
            let status = load(self, UDP_HEADER + offset, words.cast(), N as u32);
            (status == 0).then(|| words.cast::<[u8; N]>().read())
        }
    }

    #[inline(always)]
    fn slot(&self, port: u32) -> Option<&Slot<RW<u32>>> {
        type Lookup = unsafe extern "C" fn(*mut MapDefinition, *const u64) -> *const Slot<RW<u32>>;
        // A whole word, as for `Scratch`. The helper reads its low half.
        let key = u64::from(port);
        // SAFETY: this helper gives null or a slot. Slots outlive the program, and a mappable
        // array starts on a page, so they are aligned.
        unsafe {
            transmute::<usize, Lookup>(BPF_FUNC_MAP_LOOKUP_ELEM)(&raw mut SLOT_ARRAY, &key).as_ref()
        }
    }
}

/// Nothing calls it, or the object would not load.
#[panic_handler]
fn panic(_: &core::panic::PanicInfo) -> ! {
    loop {}
}
