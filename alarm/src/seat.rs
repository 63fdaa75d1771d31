//! A value behind a [`Gate`], and the thread that owns it.
#![allow(unsafe_code)]

use std::cell::UnsafeCell;
use std::io;
use std::marker::PhantomData;
use std::ops::{Deref, DerefMut};
use std::sync::Arc;
use std::thread::{self, JoinHandle};
use std::time::Duration;

use crate::barrier::Barrier;
use crate::gate::Gate;
use crate::park::{self, Berth};
use crate::stray::Stray;

/// As much as a main thread usually has, so that code which runs there runs here.
const STACK_SIZE: usize = 8 << 20;

/// How long a thread has to return before it is parked, once it is refused or its seat is dropped.
const GRACE: Duration = Duration::from_millis(50);

/// The value. It is `Some` until the seat is consumed, and no thread can enter after that.
#[repr(align(128))]
struct Slot<T>(UnsafeCell<Option<T>>);

// SAFETY: as for a mutex. The gate admits one thread at a time, and orders their accesses.
unsafe impl<T: Send> Sync for Slot<T> {}

impl<T> Slot<T> {
    /// # Safety
    /// The seat is not consumed, or the caller entered before it was.
    /// Nobody else accesses the slot while the result lives.
    #[inline]
    unsafe fn value(&self) -> *mut T {
        // SAFETY: by the caller's promise the slot is full and ours.
        unsafe { (*self.0.get()).as_mut().unwrap_unchecked() }
    }
}

/// One thread's time as the owner.
struct Tenure {
    gate: Arc<Gate>,
    berth: Option<Arc<Berth>>,
    /// `None` once someone has tried to join it.
    thread: Option<JoinHandle<()>>,
}

/// The supervisor's handle on a value and on the thread that owns it.
///
/// Dropping a seat evicts a thread that still runs, and does not wait for it. If that thread is
/// inside the lock, the value goes with the thread.
pub struct Seat<T: Send + 'static> {
    slot: Arc<Slot<T>>,
    tenure: Option<Tenure>,
    past_entries: u64,
    signals: bool,
}

impl<T: Send + 'static> Seat<T> {
    /// A seat with no owner yet.
    ///
    /// With `signals` off, the process's signals are left alone, evicted threads are not parked,
    /// and each entry costs a fence.
    pub fn new(value: T, signals: bool) -> Self {
        Self {
            slot: Arc::new(Slot(UnsafeCell::new(Some(value)))),
            tenure: None,
            past_entries: 0,
            signals,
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
        if !self.is_finished() {
            let cause = format!("cannot start thread {name}: its seat still has an owner");
            return Err(io::Error::new(io::ErrorKind::ResourceBusy, cause));
        }
        // An `Owner` may live on in a thread-local, so wait for the very end of the thread.
        // Its panic, if any, was reported by the hook.
        let _ = self.join_owner();
        let gate = Arc::new(Gate::new(if self.signals {
            Barrier::cheapest()
        } else {
            Barrier::Symmetric
        }));
        let berth = self.signals.then(|| Berth::new(gate.clone()));
        let run = {
            let (slot, gate, berth) = (self.slot.clone(), gate.clone(), berth.clone());
            move || {
                let _parkable = berth.map(Berth::occupy);
                // An eviction before `occupy` found no timer to arm.
                if !gate.is_shut() {
                    body(Owner {
                        slot,
                        gate,
                        one_thread: PhantomData,
                    });
                }
            }
        };
        let builder = thread::Builder::new().name(name).stack_size(STACK_SIZE);
        self.tenure = Some(Tenure {
            thread: Some(builder.spawn(run)?),
            gate,
            berth,
        });
        Ok(())
    }

    /// A counter that grows whenever an owner enters, or tries to.
    pub fn entries(&self) -> u64 {
        self.past_entries + self.tenure.as_ref().map_or(0, |t| t.gate.entries())
    }

    /// Whether the owner's body has returned or panicked. Also true while there is no owner.
    pub fn is_finished(&self) -> bool {
        let ended = |t: &Tenure| t.thread.as_ref().is_some_and(JoinHandle::is_finished);
        self.tenure.as_ref().is_none_or(ended)
    }

    /// Borrows the value, or returns `None` if the owner is inside the lock.
    ///
    /// This sends no signal, and needs no help from the owner, which may be descheduled.
    pub fn borrow(&mut self) -> Option<Loan<'_, T>> {
        if self.tenure.as_ref().is_some_and(|t| !t.gate.claim()) {
            return None;
        }
        // SAFETY: there is no owner, or the claim keeps it out until the loan ends. Earlier
        // owners have ended or were shut out. `&mut self` excludes a second loan.
        let value = unsafe { self.slot.value() };
        Some(Loan { seat: self, value })
    }

    /// Waits for the owner, if there is one, and returns the value. `None` if the owner panicked.
    pub fn join(mut self) -> Option<T> {
        self.join_owner().ok()?;
        // SAFETY: every owner has ended or was shut out.
        unsafe { (*self.slot.0.get()).take() }
    }

    /// Joining panics if the owner joins itself, so the tenure must last until the join returns.
    fn join_owner(&mut self) -> thread::Result<()> {
        let Some(tenure) = &mut self.tenure else {
            return Ok(());
        };
        let outcome = tenure
            .thread
            .take()
            .expect("an owner tried to join itself")
            .join();
        self.end_tenure();
        outcome
    }

    fn end_tenure(&mut self) -> Option<Tenure> {
        self.past_entries = self.entries();
        self.tenure.take()
    }
}

impl<T: Send + 'static> Drop for Seat<T> {
    fn drop(&mut self) {
        if let Some(tenure) = self.end_tenure() {
            tenure.gate.shut();
            if let Some(berth) = &tenure.berth {
                berth.start_parking(GRACE);
                berth.dismiss_warden();
            }
            if !tenure.gate.owner_is_out() {
                return;
            }
        }
        // A parked thread never lets go of the slot, so empty it.
        // SAFETY: every owner has ended or was shut out.
        drop(unsafe { (*self.slot.0.get()).take() });
    }
}

/// The owning thread's key to the value. It cannot leave that thread:
///
/// ```compile_fail,E0277
/// fn share(owner: &peekwarp_alarm::Owner<u32>) {
///     std::thread::scope(|scope| drop(scope.spawn(|| owner.with(|_| ()))));
/// }
/// ```
pub struct Owner<T> {
    slot: Arc<Slot<T>>,
    gate: Arc<Gate>,
    one_thread: PhantomData<*const ()>,
}

impl<T> Owner<T> {
    /// Runs `f` inside the lock, after waiting for any loan to end. The thread is never evicted
    /// by a loan or parked while inside.
    ///
    /// Returns `None` once the thread is evicted. It should then return, and has 50 ms for that
    /// before it is parked after all.
    ///
    /// # Panics
    /// If called from inside `f`. A panic in `f` releases the lock.
    #[inline(always)]
    pub fn with<R>(&self, f: impl FnOnce(&mut T) -> R) -> Option<R> {
        let Some(_inside) = self.gate.enter() else {
            park::reprieve_this_thread(GRACE);
            return None;
        };
        // SAFETY: the gate refuses loans, re-entry and the emptying of the slot until `_inside`
        // is dropped, and the reference cannot outlive `f`.
        Some(f(unsafe { &mut *self.slot.value() }))
    }
}

impl<T> Drop for Owner<T> {
    fn drop(&mut self) {
        self.gate.vacate();
    }
}

/// The value, on loan to the supervisor. The owner cannot enter until this is dropped.
pub struct Loan<'a, T: Send + 'static> {
    seat: &'a mut Seat<T>,
    value: *mut T,
}

impl<T: Send + 'static> Loan<'_, T> {
    /// Shuts the owner out for good and starts to park it, without waiting for that.
    /// The seat keeps the value, and is ready for [`Seat::spawn`].
    pub fn evict(self) -> Stray {
        let berth = self.seat.end_tenure().and_then(|tenure| {
            tenure.gate.shut();
            tenure.berth
        });
        Stray::new(berth)
    }
}

impl<T: Send + 'static> Deref for Loan<'_, T> {
    type Target = T;

    fn deref(&self) -> &T {
        // SAFETY: the loan has sole access (see `Seat::borrow`).
        unsafe { &*self.value }
    }
}

impl<T: Send + 'static> DerefMut for Loan<'_, T> {
    fn deref_mut(&mut self) -> &mut T {
        // SAFETY: the loan has sole access (see `Seat::borrow`).
        unsafe { &mut *self.value }
    }
}

impl<T: Send + 'static> Drop for Loan<'_, T> {
    fn drop(&mut self) {
        if let Some(tenure) = &self.seat.tenure {
            tenure.gate.reopen();
        }
    }
}
