//! The two halves of a store-load barrier between an owner and its supervisor.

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
    use rustix::thread::MembarrierCommand::{PrivateExpedited, RegisterPrivateExpedited};
    use rustix::thread::{membarrier, membarrier_query};

    pub(super) fn available() -> bool {
        membarrier_query().contains_command(PrivateExpedited)
    }

    /// Registers on first use: that takes milliseconds, and most runs never get here.
    pub(super) fn fence_all_threads() -> bool {
        let fence = || membarrier(PrivateExpedited).is_ok();
        fence() || (membarrier(RegisterPrivateExpedited).is_ok() && fence())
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
