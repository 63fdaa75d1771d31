//! The system calls that the standard library lacks.

#![allow(unsafe_code)]

use std::fs::File;
use std::io;
use std::os::fd::{AsRawFd, FromRawFd, OwnedFd, RawFd};
use std::os::unix::process::CommandExt;
use std::process::Command;
use std::sync::atomic::AtomicU32;
use std::time::Duration;

use nix::fcntl::{FcntlArg, FdFlag, fcntl};
use nix::sys::memfd::{MFdFlags, memfd_create};
use rustix::thread::futex;

/// A file of zeros that is in no directory, and so goes with the last process that holds it.
pub fn unnamed_file(bytes: usize) -> io::Result<File> {
    let file = File::from(memfd_create("peekwarp", MFdFlags::MFD_CLOEXEC)?);
    file.set_len(bytes as u64)?;
    Ok(file)
}

/// Lets the child of `command`, and no other, inherit `file` under the number returned.
pub fn pass_to_child(file: OwnedFd, command: &mut Command) -> RawFd {
    let number = file.as_raw_fd();
    let keep_open = move || Ok(fcntl(&file, FcntlArg::F_SETFD(FdFlag::empty())).map(drop)?);
    // SAFETY: the closure makes one system call, which is safe between fork and exec.
    unsafe { command.pre_exec(keep_open) };
    number
}

/// A duplicate of an inherited descriptor. The original is closed to this process's children.
pub fn inherit(number: RawFd) -> io::Result<OwnedFd> {
    // SAFETY: these calls touch no memory and close nothing. A bad number only makes them fail.
    let copy = unsafe {
        libc::fcntl(number, libc::F_SETFD, libc::FD_CLOEXEC);
        libc::fcntl(number, libc::F_DUPFD_CLOEXEC, 3)
    };
    if copy < 0 {
        return Err(io::Error::last_os_error());
    }
    // SAFETY: the descriptor is new, so nothing else owns it.
    Ok(unsafe { OwnedFd::from_raw_fd(copy) })
}

/// Sleeps while `word` is zero, until any process wakes it or `timeout` has passed.
pub fn futex_wait(word: &AtomicU32, timeout: Duration) {
    // The caller looks again, whatever ended the wait.
    let _ = futex::wait(
        word,
        futex::Flags::empty(),
        0,
        timeout.try_into().ok().as_ref(),
    );
}

/// Wakes the thread that sleeps on `word`.
pub fn futex_wake(word: &AtomicU32) {
    // This fails only for a bad address.
    let _ = futex::wake(word, futex::Flags::empty(), 1);
}

/// Asks for short time slices, with which Linux 6.12 and later let this thread displace a busy
/// one as soon as it wakes. It needs no privilege, and other kernels ignore it.
pub fn prefer_short_slices() {
    // SAFETY: all zeros is a valid `sched_attr`, and the kernel is told its size.
    unsafe {
        let mut attributes: libc::sched_attr = std::mem::zeroed();
        let size = size_of::<libc::sched_attr>();
        let known = libc::syscall(libc::SYS_sched_getattr, 0, &raw mut attributes, size, 0) == 0;
        if known && attributes.sched_policy == libc::SCHED_OTHER as u32 {
            attributes.sched_runtime = 100_000;
            libc::syscall(libc::SYS_sched_setattr, 0, &raw const attributes, 0);
        }
    }
}
