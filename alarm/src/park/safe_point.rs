//! Judges, from an interrupted thread's registers, whether it may hold a lock of the C library,
//! the loader or the unwinder. A wrong answer can cost progress, but never memory safety.
//!
//! A thread that is not panicking may stop at these points:
//!
//! - the program's own code, outside the biased lock;
//! - `memcpy`, `memmove`, `memset` or `sched_yield`, called from the program;
//! - a sleep or other interrupted wait, a join, or a wait or wake-up of a Rust lock, but no wait for one of the C
//!   library's own locks.
//!
//! C code or a custom allocator that is linked into the program counts as its own, so a lock of theirs is like a
//! model's mutex. A wait deep inside the C library, as in a name look-up, can be taken for a sleep.
#![allow(unsafe_code)]

use std::ops::Range;
use std::sync::OnceLock;
use std::{ptr, slice};

use libc::{
    FUTEX_CLOCK_REALTIME, FUTEX_PRIVATE_FLAG, FUTEX_WAIT, FUTEX_WAIT_BITSET, FUTEX_WAKE, c_int,
    c_void, dl_phdr_info, ucontext_t,
};

/// How the standard library's locks wait and wake, and how `pthread_join` waits.
const STD_WAIT: c_int = FUTEX_WAIT_BITSET | FUTEX_PRIVATE_FLAG;
const STD_WAKE: c_int = FUTEX_WAKE | FUTEX_PRIVATE_FLAG;
const JOIN_WAIT: c_int = FUTEX_WAIT_BITSET | FUTEX_CLOCK_REALTIME;

/// Where the code is.
struct Map {
    /// What this crate is linked into, and the executable. They differ if a model in C uses a shared library.
    program: [Range<usize>; 2],
    libc: Range<usize>,
    /// Functions that take no lock and make no stack frame. A loop that fills memory or yields
    /// is hardly ever anywhere else. The lengths are estimates, which for the string functions
    /// may reach into other string functions.
    leaves: [Range<usize>; 4],
    /// The function `syscall`, through which the standard library reaches a futex.
    syscall: Range<usize>,
}

static MAP: OnceLock<Option<Map>> = OnceLock::new();

/// Maps the process's code. False if the C library cannot be told from the program.
pub(super) fn map_code() -> bool {
    MAP.get_or_init(Map::new).is_some()
}

/// Whether the thread that was interrupted in `context` may stop there. Async-signal-safe.
///
/// # Safety
/// `context` was given to a signal handler that is still running.
pub(super) unsafe fn is_safe(context: &ucontext_t) -> bool {
    let Some(Some(map)) = MAP.get() else {
        return false;
    };
    let at = Registers::of(context);
    if !map.libc.contains(&at.pc) {
        return map.is_in_program(at.pc);
    }
    if map.leaves.iter().any(|leaf| leaf.contains(&at.pc)) {
        // SAFETY: by the caller's promise.
        return map.is_in_program(unsafe { leaf_caller(context) });
    }
    if map.is_system_call(at.pc) {
        // About to wait, or to wait again once the handler returns.
        return at.call == libc::SYS_futex && matches!(at.futex_operation, STD_WAIT | JOIN_WAIT);
    }
    if map.is_system_call(at.pc - SYSTEM_CALL.len()) {
        let on_libc_lock =
            at.futex_operation & !FUTEX_PRIVATE_FLAG == FUTEX_WAIT && at.futex_value == 2;
        let was_waiting = at.result == -i64::from(libc::EINTR) && !on_libc_lock;
        // The safest point: a lock was just released, and its waiter woken.
        let has_unlocked = map.syscall.contains(&at.pc) && at.futex_operation == STD_WAKE;
        return was_waiting || has_unlocked;
    }
    false
}

impl Map {
    fn new() -> Option<Self> {
        let span = |function: *const (), length| function.addr()..function.addr() + length;
        let segments = code_segments();
        let around = |function: *const ()| segments.iter().find(|s| s.contains(&function.addr()));
        let program = around(map_code as _)?.clone();
        let libc = around(libc::gnu_get_libc_version as _)?.clone();
        // SAFETY: it only reads what the kernel gave the process.
        let entry = unsafe { libc::getauxval(libc::AT_ENTRY) };
        let executable = around(ptr::without_provenance(entry as usize)).unwrap_or(&program);
        let program = [executable.clone(), program];
        (!program.contains(&libc)).then(|| Self {
            program,
            libc,
            leaves: [
                span(libc::memcpy as _, 2048),
                span(libc::memmove as _, 2048),
                span(libc::memset as _, 512),
                span(libc::sched_yield as _, 16),
            ],
            syscall: span(libc::syscall as _, 64),
        })
    }

    fn is_in_program(&self, address: usize) -> bool {
        self.program.iter().any(|code| code.contains(&address))
    }

    fn is_system_call(&self, address: usize) -> bool {
        self.libc.start <= address
            && address + SYSTEM_CALL.len() <= self.libc.end
            // SAFETY: the bytes lie in a readable segment of the C library, which stays loaded.
            && unsafe { *ptr::with_exposed_provenance::<Instruction>(address) } == SYSTEM_CALL
    }
}

type Segments = Vec<Range<usize>>;

/// Asks the loader for all readable, executable segments.
pub(super) fn code_segments() -> Segments {
    unsafe extern "C" fn collect(object: *mut dl_phdr_info, _: usize, all: *mut c_void) -> c_int {
        const CODE: u32 = libc::PF_R | libc::PF_X;
        // SAFETY: the loader describes a loaded object, and passes our pointer through.
        let (base, headers, all) = unsafe {
            let object = &*object;
            let headers = slice::from_raw_parts(object.dlpi_phdr, object.dlpi_phnum.into());
            (object.dlpi_addr, headers, &mut *all.cast::<Segments>())
        };
        for header in headers {
            if header.p_type == libc::PT_LOAD && header.p_flags & CODE == CODE {
                let start = base.wrapping_add(header.p_vaddr) as usize;
                all.push(start..start + header.p_memsz as usize);
            }
        }
        0
    }

    let mut all = Segments::new();
    // SAFETY: `collect` gets the type that it expects, and only during this call.
    unsafe { libc::dl_iterate_phdr(Some(collect), (&raw mut all).cast()) };
    all
}

/// The program counter, and what the registers mean if a system call is next to it.
struct Registers {
    pc: usize,
    /// Before the call.
    call: i64,
    /// After the call.
    result: i64,
    futex_operation: c_int,
    futex_value: u32,
}

type Instruction = [u8; SYSTEM_CALL.len()];

#[cfg(target_arch = "x86_64")]
const SYSTEM_CALL: [u8; 2] = [0x0f, 0x05];
#[cfg(target_arch = "aarch64")]
const SYSTEM_CALL: [u8; 4] = 0xd400_0001_u32.to_le_bytes();

impl Registers {
    #[cfg(target_arch = "x86_64")]
    fn of(context: &ucontext_t) -> Self {
        let register = |name: c_int| context.uc_mcontext.gregs[name as usize];
        Self {
            pc: register(libc::REG_RIP) as usize,
            call: register(libc::REG_RAX),
            result: register(libc::REG_RAX),
            futex_operation: register(libc::REG_RSI) as c_int,
            futex_value: register(libc::REG_RDX) as u32,
        }
    }

    #[cfg(target_arch = "aarch64")]
    fn of(context: &ucontext_t) -> Self {
        let x = &context.uc_mcontext.regs;
        Self {
            pc: context.uc_mcontext.pc as usize,
            call: x[8] as i64,
            result: x[0] as i64,
            futex_operation: x[1] as c_int,
            futex_value: x[2] as u32,
        }
    }
}

/// The return address of a function that has no stack frame.
///
/// # Safety
/// `context` was given to a signal handler that is still running.
unsafe fn leaf_caller(context: &ucontext_t) -> usize {
    #[cfg(target_arch = "x86_64")]
    {
        let top = context.uc_mcontext.gregs[libc::REG_RSP as usize] as usize;
        // SAFETY: the top of this thread's stack, which is frozen until the handler returns.
        unsafe { ptr::with_exposed_provenance::<usize>(top).read_volatile() }
    }
    #[cfg(target_arch = "aarch64")]
    {
        context.uc_mcontext.regs[30] as usize
    }
}
