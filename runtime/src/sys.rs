//! The few things that the runtime asks of the processor and the C library.
#![allow(unsafe_code)]

use std::fs::File;

/// Starts loading `value` into the cache.
#[inline(always)]
pub fn prefetch<T>(value: &T) {
    #[cfg(target_arch = "x86_64")]
    // SAFETY: a prefetch has no effect on the program, and every x86-64 processor has it.
    unsafe {
        use std::arch::x86_64::{_MM_HINT_T0, _mm_prefetch};
        _mm_prefetch::<_MM_HINT_T0>(std::ptr::from_ref(value).cast());
    }
    let _ = value;
}

/// Gives freed heap memory back to the system, which glibc does not do by itself.
pub fn trim_heap() {
    #[cfg(all(target_os = "linux", target_env = "gnu"))]
    // SAFETY: it has no precondition, and takes the allocator's own locks.
    unsafe {
        libc::malloc_trim(0);
    }
}

/// The resident size that an open `/proc/self/statm` gives now.
#[cfg(target_os = "linux")]
pub fn resident_bytes(statm: &File) -> Option<u64> {
    let mut buffer = [0; 96];
    let length = std::os::unix::fs::FileExt::read_at(statm, &mut buffer, 0).ok()?;
    let pages: u64 = str::from_utf8(&buffer[..length])
        .ok()?
        .split(' ')
        .nth(1)?
        .parse()
        .ok()?;
    // SAFETY: it only reads a constant of the system.
    Some(pages * u64::try_from(unsafe { libc::sysconf(libc::_SC_PAGESIZE) }).ok()?)
}

#[cfg(not(target_os = "linux"))]
pub fn resident_bytes(_statm: &File) -> Option<u64> {
    None
}
