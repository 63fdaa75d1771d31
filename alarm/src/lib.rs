//! Takes a worker's data from a thread that is stuck, and parks the thread.
//!
//! This crate serves `peekwarp`, and its API may change in any release.
//!
//! A [`Seat`] keeps a value behind a biased lock. One thread, its [`Owner`], enters the lock for
//! the price of a few plain loads and stores, and runs code that may never return *outside* it.
//! A supervisor can then [borrow](Seat::borrow) the value, [evict](Loan::evict) the thread, and
//! give the value to a new one.
//!
//! The old thread can never enter again, so soundness does not depend on where it stops, or
//! whether it does. Parking it (see [`Stray`]) only keeps it from burning time and memory.
//!
//! ```
//! use peekwarp_alarm::Seat;
//!
//! let mut seat = Seat::new(0, true);
//! seat.spawn("stuck".into(), |owner| {
//!     owner.with(|count| *count += 1);
//!     loop {
//!         std::hint::spin_loop();
//!     }
//! })?;
//!
//! let stray = loop {
//!     match seat.borrow() {
//!         Some(count) if *count == 1 => break count.evict(),
//!         _ => std::thread::yield_now(),
//!     }
//! };
//!
//! seat.spawn("fresh".into(), |owner| {
//!     owner.with(|count| *count += 1);
//! })?;
//! assert_eq!(seat.join(), Some(2));
//! drop(stray);
//! # Ok::<(), std::io::Error>(())
//! ```

mod barrier;
mod gate;
mod seat;
mod stray;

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

pub use seat::{Loan, Owner, Seat};
pub use stray::Stray;
