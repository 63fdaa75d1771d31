//! The few things that the runtime asks of the system and the C library.
#![allow(unsafe_code)]

use std::fs::File;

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

/// Gives the system the whole pages among so many items, whose allocation will never be freed.
///
/// # Safety
/// The items are within one allocation, and nothing reads or writes them any more.
pub unsafe fn release_pages<T>(items: *mut T, count: usize) {
    #[cfg(target_os = "linux")]
    {
        // A multiple of every page size.
        const PAGES: usize = 64 << 10;
        let end = (items.addr() + count * size_of::<T>()) / PAGES * PAGES;
        let first = items.with_addr(items.addr().next_multiple_of(PAGES));
        if let Some(length @ 1..) = end.checked_sub(first.addr()) {
            // SAFETY: the range is within the items, whose content nobody needs.
            unsafe { libc::madvise(first.cast(), length, libc::MADV_DONTNEED) };
        }
    }
    let _ = (items, count);
}

/// The core that this thread is on, or `usize::MAX` if that is not known.
pub fn this_core() -> usize {
    #[cfg(target_os = "linux")]
    if let Ok(core) = nix::sched::sched_getcpu() {
        return core;
    }
    usize::MAX
}

/// The cores that this thread may use, or none if that is not known.
pub fn allowed_cores() -> Vec<usize> {
    #[cfg(target_os = "linux")]
    if let Ok(set) = nix::sched::sched_getaffinity(nix::unistd::Pid::from_raw(0)) {
        let cores = 0..nix::sched::CpuSet::count();
        return cores.filter(|core| set.is_set(*core) == Ok(true)).collect();
    }
    Vec::new()
}

/// Keeps this thread to these cores, if the system lets it.
pub fn keep_to(cores: &[usize]) {
    set_affinity(0, cores);
}

fn set_affinity(thread: i32, cores: &[usize]) {
    #[cfg(target_os = "linux")]
    {
        let mut set = nix::sched::CpuSet::new();
        if cores.iter().all(|core| set.set(*core).is_ok()) {
            let _ = nix::sched::sched_setaffinity(nix::unistd::Pid::from_raw(thread), &set);
        }
    }
    let _ = (thread, cores);
}

/// A thread of this process, as the scheduler knows it.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Thread {
    id: i32,
    clock: i32,
}

impl Thread {
    pub fn current() -> Option<Self> {
        #[cfg(target_os = "linux")]
        {
            let (id, mut clock) = (nix::unistd::gettid().as_raw(), 0);
            // SAFETY: the calling thread is alive, and `clock` is a place for the answer.
            if unsafe { libc::pthread_getcpuclockid(libc::pthread_self(), &mut clock) } == 0 {
                return Some(Self { id, clock });
            }
        }
        None
    }

    /// The time for which it has run, unless it has ended.
    pub fn time_on_core(self) -> Option<std::time::Duration> {
        #[cfg(target_os = "linux")]
        if let Ok(time) = nix::time::ClockId::from_raw(self.clock).now() {
            return Some(time.into());
        }
        None
    }

    /// Whether it waits as it would for a lock, and not in a sleep or for a file. `None` if the system does not say.
    pub fn waits_on_futex(self) -> Option<bool> {
        #[cfg(target_os = "linux")]
        if let Ok(call) = std::fs::read_to_string(format!("/proc/self/task/{}/syscall", self.id)) {
            return Some(call.split(' ').next()?.parse() == Ok(libc::SYS_futex));
        }
        None
    }

    /// How often it has touched a page that was not resident.
    pub fn page_faults(self) -> Option<u64> {
        page_faults_in(&format!("/proc/self/task/{}/stat", self.id))
    }

    /// Keeps it to these cores. It must not have ended, since its id may then be another's.
    pub fn keep_to(self, cores: &[usize]) {
        set_affinity(self.id, cores);
    }
}

/// The same for all threads that the process has had.
pub fn page_faults() -> Option<u64> {
    page_faults_in("/proc/self/stat")
}

fn page_faults_in(stat: &str) -> Option<u64> {
    let stat = std::fs::read_to_string(stat).ok()?;
    // The name before the bracket may have spaces.
    stat.rsplit_once(") ")?.1.split(' ').nth(7)?.parse().ok()
}

/// How many threads of the whole machine want a core at this instant.
pub fn runnable_threads() -> Option<usize> {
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
