//! Takes a worker's data from a thread that is stuck, and parks the thread.
//!
//! This crate serves `peekwarp`, and its API may change in any release.
//!
//! One thread, the [`Owner`], enters a [`BiasedLock`] for the price of a few plain loads and
//! stores, and runs code that may never return *outside* it. A supervisor can then
//! [borrow](BiasedLock::borrow) the value, [evict](Guard::evict) the thread, and give the value
//! to a new one.
//!
//! The old thread can never enter again, so soundness does not depend on where it stops, or
//! whether it does. Parking it (see [`AbandonedThread`]) only saves time and memory.
//!
//! ```
//! use peekwarp_alarm::BiasedLock;
//!
//! let mut lock = BiasedLock::new(0, true);
//! lock.spawn("stuck".into(), |owner| {
//!     owner.with(|count| *count += 1);
//!     loop {
//!         std::hint::spin_loop();
//!     }
//! })?;
//!
//! let abandoned = loop {
//!     match lock.borrow() {
//!         Some(count) if *count == 1 => break count.evict(),
//!         _ => std::thread::yield_now(),
//!     }
//! };
//!
//! lock.spawn("fresh".into(), |owner| {
//!     owner.with(|count| *count += 1);
//! })?;
//! assert_eq!(lock.join(), Some(2));
//! drop(abandoned);
//! # Ok::<(), std::io::Error>(())
//! ```

mod abandoned;
mod barrier;
mod lock;
mod owner_thread;
mod state;

cfg_select! {
    all(
        target_os = "linux",
        target_env = "gnu",
        target_pointer_width = "64",
        any(target_arch = "x86_64", target_arch = "aarch64"),
        not(miri),
    ) => {
        mod park;
    }
    _ => {
        #[path = "park/unsupported.rs"]
        mod park;
    }
}

pub use abandoned::AbandonedThread;
pub use lock::{BiasedLock, Guard, Owner};
