//! The typed side of the lock. It is compiled for every model, so all that does not need the
//! type is in [`Ownership`].
#![allow(unsafe_code)]

use std::cell::UnsafeCell;
use std::io;
use std::marker::PhantomData;
use std::ops::{Deref, DerefMut};
use std::sync::Arc;

use crate::abandoned::AbandonedThread;
use crate::barrier::Barrier;
use crate::owner_thread::{GRACE, Ownership};
use crate::park;
use crate::state::LockState;

/// The value. It is `Some` until the lock is consumed, and no thread can enter after that.
#[repr(align(128))]
struct Slot<T>(UnsafeCell<Option<T>>);

// SAFETY: as for a mutex. The lock admits one thread at a time, and orders their accesses.
unsafe impl<T: Send> Sync for Slot<T> {}

impl<T> Slot<T> {
    /// # Safety
    /// The lock is not consumed, or the caller entered before it was.
    /// Nobody else accesses the slot while the result lives.
    #[inline]
    unsafe fn value(&self) -> *mut T {
        // SAFETY: by the caller's promise the slot is full and ours.
        unsafe { (*self.0.get()).as_mut().unwrap_unchecked() }
    }
}

/// The supervisor's handle on a value and on the thread that owns it.
///
/// Dropping a lock evicts a thread that still runs, and does not wait for it. If that thread is
/// inside the lock, the value goes with the thread.
pub struct BiasedLock<T: Send + 'static> {
    slot: Arc<Slot<T>>,
    ownership: Ownership,
}

impl<T: Send + 'static> BiasedLock<T> {
    /// A lock with no owner yet.
    ///
    /// With `signals` off, the process's signals are left alone, evicted threads are not parked,
    /// and each entry costs a fence.
    pub fn new(value: T, signals: bool) -> Self {
        Self {
            slot: Arc::new(Slot(UnsafeCell::new(Some(value)))),
            ownership: Ownership::new(signals),
        }
    }

    /// Starts the owning thread. If it is evicted before it starts, `body` is dropped unrun.
    ///
    /// # Errors
    /// If an earlier owner is neither finished nor evicted, or the system refuses a thread.
    pub fn spawn(
        &mut self,
        name: String,
        body: impl FnOnce(Owner<T>) + Send + 'static,
    ) -> io::Result<()> {
        let slot = self.slot.clone();
        let run = move |state| {
            body(Owner {
                slot,
                state,
                one_thread: PhantomData,
            });
        };
        self.ownership.spawn(name, Box::new(run))
    }

    /// A counter that grows whenever an owner enters, or tries to.
    pub fn entries(&self) -> u64 {
        self.ownership.entries()
    }

    /// Whether the owner's body has returned or panicked. Also true while there is no owner.
    pub fn is_finished(&self) -> bool {
        self.ownership.is_finished()
    }

    /// Borrows the value, or returns `None` if the owner is inside the lock.
    ///
    /// This sends no signal, and needs no help from the owner, which may be descheduled.
    pub fn borrow(&mut self) -> Option<Guard<'_, T>> {
        if !self.ownership.claim() {
            return None;
        }
        // SAFETY: there is no owner, or the claim keeps it out until the guard is dropped.
        // Earlier owners have ended or were evicted. `&mut self` excludes a second guard.
        let value = unsafe { self.slot.value() };
        Some(Guard { lock: self, value })
    }

    /// Waits for the owner, if there is one, and returns the value. `None` if the owner panicked.
    pub fn join(mut self) -> Option<T> {
        if !self.ownership.join() {
            return None;
        }
        // SAFETY: every owner has ended or was evicted.
        unsafe { (*self.slot.0.get()).take() }
    }
}

impl<T: Send + 'static> Drop for BiasedLock<T> {
    fn drop(&mut self) {
        if !self.ownership.close() {
            return;
        }
        // A parked thread never lets go of the slot, so empty it.
        // SAFETY: every owner has ended or was evicted.
        drop(unsafe { (*self.slot.0.get()).take() });
    }
}

/// The owning thread's handle on the value. It cannot leave that thread:
///
/// ```compile_fail,E0277
/// fn share(owner: &peekwarp_alarm::Owner<u32>) {
///     std::thread::scope(|scope| drop(scope.spawn(|| owner.with(|_| ()))));
/// }
/// ```
pub struct Owner<T> {
    slot: Arc<Slot<T>>,
    state: Arc<LockState>,
    one_thread: PhantomData<*const ()>,
}

impl<T> Owner<T> {
    /// The owner of a value that has no supervisor, on the calling thread. It is never evicted.
    pub fn unsupervised(value: T) -> Self {
        Self {
            slot: Arc::new(Slot(UnsafeCell::new(Some(value)))),
            // Nobody else has the lock, so the supervisor's half of this barrier is never needed.
            state: Arc::new(LockState::new(Barrier::Asymmetric)),
            one_thread: PhantomData,
        }
    }

    /// Runs `f` inside the lock, after waiting for any guard to be dropped. The thread is never
    /// evicted through a guard or parked while inside.
    ///
    /// Returns `None` once the thread is evicted. It should then return, and has 50 ms for that
    /// before it is parked after all.
    ///
    /// # Panics
    /// If called from inside `f`. A panic in `f` releases the lock.
    #[inline(always)]
    pub fn with<R>(&self, f: impl FnOnce(&mut T) -> R) -> Option<R> {
        let Some(_inside) = self.state.enter() else {
            park::defer_parking_this_thread(GRACE);
            return None;
        };
        // SAFETY: the lock refuses guards, re-entry and the emptying of the slot until `_inside`
        // is dropped, and the reference cannot outlive `f`.
        Some(f(unsafe { &mut *self.slot.value() }))
    }
}

impl<T> Drop for Owner<T> {
    fn drop(&mut self) {
        self.state.finish();
    }
}

/// The value, borrowed by the supervisor. The owner cannot enter until this is dropped.
pub struct Guard<'a, T: Send + 'static> {
    lock: &'a mut BiasedLock<T>,
    value: *mut T,
}

impl<T: Send + 'static> Guard<'_, T> {
    /// Revokes the owner's access for good and starts to park it, without waiting for that.
    /// The lock keeps the value, and is ready for [`BiasedLock::spawn`].
    pub fn evict(self) -> AbandonedThread {
        self.lock.ownership.evict()
    }
}

impl<T: Send + 'static> Deref for Guard<'_, T> {
    type Target = T;

    fn deref(&self) -> &T {
        // SAFETY: the guard has sole access (see `BiasedLock::borrow`).
        unsafe { &*self.value }
    }
}

impl<T: Send + 'static> DerefMut for Guard<'_, T> {
    fn deref_mut(&mut self) -> &mut T {
        // SAFETY: the guard has sole access (see `BiasedLock::borrow`).
        unsafe { &mut *self.value }
    }
}

impl<T: Send + 'static> Drop for Guard<'_, T> {
    fn drop(&mut self) {
        self.lock.ownership.release();
    }
}
