//! What all wires of a process share, since it has only one MPI: the right to call it, and its end.

#![allow(unsafe_code)]

use std::ffi::{c_int, c_void};
use std::ptr;
use std::sync::{Mutex, MutexGuard, Once, PoisonError};
use std::time::{Duration, Instant};

use mpi::environment::{self, Threading};
use mpi::ffi;

use super::channel::Channel;
use crate::{Error, Result};

/// How long finalising waits for the other ranks to drop their wires.
const PATIENCE: Duration = Duration::from_secs(120);

static CALLS: Mutex<()> = Mutex::new(());
/// The channels of wires that were dropped before those of other ranks.
static UNCLOSED: Mutex<Vec<Channel>> = Mutex::new(Vec::new());

/// The right to call MPI, which at `MPI_THREAD_SERIALIZED` only one thread may have at a time.
pub struct Library {
    _calls: Option<MutexGuard<'static, ()>>,
}

impl Library {
    pub fn lock() -> Self {
        Self {
            _calls: Some(CALLS.lock().unwrap_or_else(PoisonError::into_inner)),
        }
    }

    pub(super) fn check_threading(&self) -> Result<()> {
        match environment::threading_support() < Threading::Serialized {
            true => Err(Error::input(
                "MPI must be initialised with MPI_THREAD_SERIALIZED or above",
            )),
            false => Ok(()),
        }
    }

    /// Whether MPI has been initialised and not yet finalised.
    pub fn is_running(&self) -> bool {
        let (mut initialised, mut finalised) = (0, 0);
        // SAFETY: both may be called at any time.
        unsafe {
            ffi::MPI_Initialized(&mut initialised);
            ffi::MPI_Finalized(&mut finalised);
        }
        initialised != 0 && finalised == 0
    }

    /// Has `MPI_Finalize` close the channel first, whoever calls it: no message may be left unreceived.
    pub(super) fn close_before_finalizing(&self, channel: Channel) {
        static REGISTERED: Once = Once::new();
        REGISTERED.call_once(|| {
            let (mut key, none) = (0, ptr::null_mut());
            // SAFETY: the callbacks have the types that MPI asks for, and read no pointer but `copied`.
            // The standard has `MPI_Finalize` begin by deleting the attributes of `MPI_COMM_SELF`.
            unsafe {
                ffi::MPI_Comm_create_keyval(Some(copy_nothing), Some(close_all), &mut key, none);
                ffi::MPI_Comm_set_attr(ffi::RSMPI_COMM_SELF, key, none);
                ffi::MPI_Comm_free_keyval(&mut key);
            }
        });
        let mut unclosed = unclosed();
        unclosed.retain_mut(|channel| !channel.try_close(self));
        unclosed.push(channel);
    }
}

fn unclosed() -> MutexGuard<'static, Vec<Channel>> {
    UNCLOSED.lock().unwrap_or_else(PoisonError::into_inner)
}

unsafe extern "C" fn copy_nothing(
    _: ffi::MPI_Comm,
    _: c_int,
    _: *mut c_void,
    _: *mut c_void,
    _: *mut c_void,
    copied: *mut c_int,
) -> c_int {
    // SAFETY: MPI passes a flag to be set.
    unsafe { *copied = 0 };
    ffi::MPI_SUCCESS as c_int
}

extern "C" fn close_all(_: ffi::MPI_Comm, _: c_int, _: *mut c_void, _: *mut c_void) -> c_int {
    // No other thread may call MPI while it is finalised, and this one may hold the lock already.
    let library = Library { _calls: None };
    let (mut unclosed, started) = (unclosed(), Instant::now());
    while !unclosed.is_empty() && started.elapsed() < PATIENCE {
        unclosed.retain_mut(|channel| !channel.try_close(&library));
        std::thread::sleep(Duration::from_micros(100));
    }
    ffi::MPI_SUCCESS as c_int
}
