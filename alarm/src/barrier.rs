//! The two halves of a store-load barrier between an owner and its supervisor.
#![allow(unsafe_code)]

#[cfg(loom)]
use loom::sync::atomic::fence;
#[cfg(not(loom))]
use std::sync::atomic::fence;
use std::sync::atomic::{Ordering::SeqCst, compiler_fence};

/// If each side stores, passes its half, and loads, at least one sees the other's store.
#[derive(Clone, Copy, PartialEq)]
pub(crate) enum Barrier {
    /// Both sides execute a fence.
    Symmetric,
    /// The supervisor has the kernel execute the owner's fence, by `membarrier`.
    Asymmetric,
}

impl Barrier {
    /// The barrier that costs the owner least on this system.
    pub(crate) fn cheapest() -> Self {
        if membarrier::available() {
            Self::Asymmetric
        } else {
            Self::Symmetric
        }
    }

    /// The owner's half.
    #[inline]
    pub(crate) fn light(self) {
        match self {
            Self::Symmetric => fence(SeqCst),
            Self::Asymmetric => compiler_fence(SeqCst),
        }
    }

    /// The supervisor's half. False if the kernel refused, and then nothing is ordered.
    #[must_use]
    pub(crate) fn heavy(self) -> bool {
        fence(SeqCst);
        self == Self::Symmetric || membarrier::fence_all_threads()
    }
}

#[cfg(all(target_os = "linux", not(miri)))]
mod membarrier {
    use libc::{
        MEMBARRIER_CMD_PRIVATE_EXPEDITED as FENCE, MEMBARRIER_CMD_QUERY as QUERY,
        MEMBARRIER_CMD_REGISTER_PRIVATE_EXPEDITED as REGISTER, c_int, c_long,
    };

    fn call(command: c_int) -> c_long {
        // SAFETY: the call takes no pointer.
        unsafe { libc::syscall(libc::SYS_membarrier, command, 0, 0) }
    }

    pub(super) fn available() -> bool {
        let commands = call(QUERY);
        commands > 0 && commands & c_long::from(FENCE) != 0
    }

    /// Registers on first use: that takes milliseconds, and most runs never get here.
    pub(super) fn fence_all_threads() -> bool {
        call(FENCE) == 0 || (call(REGISTER) == 0 && call(FENCE) == 0)
    }
}

#[cfg(not(all(target_os = "linux", not(miri))))]
mod membarrier {
    pub(super) fn available() -> bool {
        false
    }

    pub(super) fn fence_all_threads() -> bool {
        false
    }
}
