//! The few things that the runtime asks of the processor and the C library.
#![allow(unsafe_code)]

use std::fs::File;

/// Starts loading `value`, or its first 256 bytes, into the cache.
#[inline(always)]
pub fn prefetch<T>(value: &T) {
    #[cfg(target_arch = "x86_64")]
    // SAFETY: a prefetch has no effect on the program, and every x86-64 processor has it.
    unsafe {
        use std::arch::x86_64::{_MM_HINT_T0, _mm_prefetch};
        let (start, last) = (
            std::ptr::from_ref(value).cast::<i8>(),
            size_of::<T>().clamp(1, 256) - 1,
        );
        for offset in (0..last).step_by(64).chain([last]) {
            _mm_prefetch::<_MM_HINT_T0>(start.wrapping_add(offset));
        }
    }
    let _ = value;
}

/// Asks for huge pages behind a vector's capacity. Random access to a large one otherwise misses the
/// TLB nearly every time.
pub fn prefer_huge_pages<T>(vector: &Vec<T>) {
    #[cfg(target_os = "linux")]
    {
        const HUGE_PAGE: usize = 2 << 20;
        let start = vector.as_ptr().addr();
        let end = (start + vector.capacity() * size_of::<T>()) / HUGE_PAGE * HUGE_PAGE;
        let first = vector.as_ptr().with_addr(start.next_multiple_of(HUGE_PAGE));
        if let Some(length @ 1..) = end.checked_sub(first.addr()) {
            // SAFETY: the range is within the vector's allocation, and the advice changes no content.
            unsafe { libc::madvise(first.cast_mut().cast(), length, libc::MADV_HUGEPAGE) };
        }
    }
    let _ = vector;
}

/// The core that this thread is on, or `usize::MAX` if that is not known.
pub fn this_core() -> usize {
    #[cfg(target_os = "linux")]
    if let Ok(core) = nix::sched::sched_getcpu() {
        return core;
    }
    usize::MAX
}

/// Moves this thread to an allowed core other than these, if one is idle. It stays free to move.
pub fn move_off(cores: impl Iterator<Item = usize>) {
    #[cfg(target_os = "linux")]
    {
        use nix::sched::{CpuSet, sched_getaffinity, sched_setaffinity};
        let this_thread = nix::unistd::Pid::from_raw(0);
        let Ok(allowed) = sched_getaffinity(this_thread) else {
            return;
        };
        // A thread that is pushed onto a busy core can starve there for seconds.
        let is_allowed = |core: &usize| allowed.is_set(*core) == Ok(true);
        if runnable_threads()
            .is_none_or(|threads| threads > (0..CpuSet::count()).filter(is_allowed).count())
        {
            return;
        }
        let mut others = allowed;
        for core in cores {
            // An unknown core is out of range.
            let _ = others.unset(core);
        }
        if sched_setaffinity(this_thread, &others).is_ok() {
            let _ = sched_setaffinity(this_thread, &allowed);
        }
    }
    #[cfg(not(target_os = "linux"))]
    drop(cores);
}

/// Over the whole machine, at this instant.
#[cfg(target_os = "linux")]
fn runnable_threads() -> Option<usize> {
    let load = std::fs::read_to_string("/proc/loadavg").ok()?;
    load.split([' ', '/']).nth(3)?.parse().ok()
}

/// Gives freed heap memory back to the system, which glibc does not do by itself.
pub fn trim_heap() {
    #[cfg(all(target_os = "linux", target_env = "gnu"))]
    // SAFETY: it has no precondition, and takes the allocator's own locks.
    unsafe {
        libc::malloc_trim(0);
    }
}

/// Brings a folder's names to the disk, where the system has a way to.
pub fn sync_folder(folder: &std::path::Path) -> std::io::Result<()> {
    use std::io::ErrorKind::{InvalidInput, PermissionDenied, Unsupported};
    match File::open(folder).and_then(|folder| folder.sync_all()) {
        Err(error) if matches!(error.kind(), InvalidInput | PermissionDenied | Unsupported) => {
            Ok(())
        }
        result => result,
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
