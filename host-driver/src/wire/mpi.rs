//! A wire of MPI messages.
//!
//! Requests stay open between calls, which the `mpi` crate's scoped requests cannot express, so
//! this uses its raw bindings. MPI's default error handler ends the job on any failure.

#![allow(unsafe_code)]

use std::collections::VecDeque;
use std::ffi::c_int;
use std::mem::MaybeUninit;
use std::time::{Duration, Instant};

use mpi::environment::{self, Threading};
use mpi::ffi;
use mpi::raw::AsRaw;
use mpi::traits::Communicator;

use super::mpi_world::MpiWorld;
use super::{MAX_FRAME, Wire};
use crate::{Error, Result};

/// With this many sends unfinished, further packets are dropped, to be sent again.
const MAX_SENDING: usize = 1024;
const TAG: c_int = 0;
/// How long a wire that is dropped waits for the others to be, so as to free its communicator.
const LINGER: Duration = Duration::from_secs(2);

/// An open request and the buffer that MPI is using for it. A `Vec` stays put when it moves.
struct Request {
    handle: ffi::MPI_Request,
    buffer: Vec<u8>,
}

impl Request {
    /// The status, if the request has finished.
    fn test(&mut self) -> Option<ffi::MPI_Status> {
        let (mut done, mut status) = (0, MaybeUninit::zeroed());
        // SAFETY: the handle came from MPI, and all zeros is a valid status.
        unsafe {
            ffi::MPI_Test(&mut self.handle, &mut done, status.as_mut_ptr());
            (done != 0).then(|| status.assume_init())
        }
    }
}

pub struct MpiWire {
    communicator: ffi::MPI_Comm,
    pub rank: u32,
    pub nodes: u32,
    receiving: Option<Request>,
    sending: VecDeque<Request>,
    spare: Vec<Vec<u8>>,
    /// Whether the communicator must be freed, since MPI goes on.
    must_free: bool,
    /// How many nodes have sent their last packet, which is an empty one.
    finished: u32,
    world: Option<MpiWorld>,
}

// SAFETY: `check_threading` shows that MPI allows calls from any thread, and `&mut self` serialises ours.
unsafe impl Send for MpiWire {}

impl MpiWire {
    /// A wire that finalises MPI when it is dropped.
    pub fn owning(world: MpiWorld) -> Self {
        let mut wire = Self::in_world(&world);
        wire.world = Some(world);
        wire
    }

    pub fn in_world(world: &MpiWorld) -> Self {
        Self::new(&world.communicator(), false)
    }

    pub fn duplicating(communicator: &impl Communicator) -> Result<Self> {
        check_threading()?;
        Ok(Self::new(communicator, true))
    }

    fn new(communicator: &impl Communicator, must_free: bool) -> Self {
        let own = std::mem::ManuallyDrop::new(communicator.duplicate());
        Self {
            communicator: own.as_raw(),
            rank: own.rank() as u32,
            nodes: own.size() as u32,
            receiving: None,
            sending: VecDeque::new(),
            spare: Vec::new(),
            must_free,
            finished: 0,
            world: None,
        }
    }

    /// Receives until every node has finished, and says whether all have. MPI would hand a late packet
    /// to the next communicator that took this one's id.
    fn drain(&mut self) -> bool {
        (0..self.nodes).for_each(|to| self.start_send(to, &[]));
        let started = Instant::now();
        while self.finished < self.nodes && started.elapsed() < LINGER {
            if !matches!(self.receive(&mut [0; MAX_FRAME]), Ok(Some(_))) {
                std::thread::yield_now();
            }
        }
        self.finished == self.nodes
    }

    fn start_send(&mut self, to: u32, packet: &[u8]) {
        let mut buffer = self.spare.pop().unwrap_or_default();
        packet.clone_into(&mut buffer);
        // SAFETY: the buffer is kept, untouched, until the request has finished.
        let handle = unsafe {
            let mut handle = ffi::RSMPI_REQUEST_NULL;
            let (bytes, length) = (buffer.as_ptr().cast(), buffer.len() as c_int);
            let (kind, to) = (ffi::RSMPI_UINT8_T, to as c_int);
            ffi::MPI_Isend(bytes, length, kind, to, TAG, self.communicator, &mut handle);
            handle
        };
        self.sending.push_back(Request { handle, buffer });
    }

    fn reap(&mut self) {
        while let Some(sent) = self
            .sending
            .pop_front_if(|request| request.test().is_some())
        {
            self.spare.push(sent.buffer);
        }
    }
}

impl Wire for MpiWire {
    fn send(&mut self, to: u32, packet: &[u8]) -> Result<()> {
        self.reap();
        if self.sending.len() == MAX_SENDING {
            // One stalled node must not hide that the sends to others have finished.
            self.sending.retain_mut(|request| request.test().is_none());
        }
        if to < self.nodes && self.sending.len() < MAX_SENDING {
            self.start_send(to, packet);
        }
        Ok(())
    }

    fn receive(&mut self, packet: &mut [u8]) -> Result<Option<usize>> {
        let request = self.receiving.get_or_insert_with(|| {
            let mut buffer = self.spare.pop().unwrap_or_default();
            buffer.resize(MAX_FRAME, 0);
            // SAFETY: the buffer is kept, untouched, until the request has finished.
            let handle = unsafe {
                let mut handle = ffi::RSMPI_REQUEST_NULL;
                let (bytes, length) = (buffer.as_mut_ptr().cast(), MAX_FRAME as c_int);
                let (kind, from) = (ffi::RSMPI_UINT8_T, ffi::RSMPI_ANY_SOURCE);
                ffi::MPI_Irecv(
                    bytes,
                    length,
                    kind,
                    from,
                    TAG,
                    self.communicator,
                    &mut handle,
                );
                handle
            };
            Request { handle, buffer }
        });
        let Some(status) = request.test() else {
            return Ok(None);
        };
        let mut length = 0;
        // SAFETY: the status is that of a finished receive of this type.
        unsafe { ffi::MPI_Get_count(&status, ffi::RSMPI_UINT8_T, &mut length) };
        let length = (length as usize).min(packet.len());
        self.finished += u32::from(length == 0);
        packet[..length].copy_from_slice(&request.buffer[..length]);
        self.spare
            .extend(self.receiving.take().map(|request| request.buffer));
        Ok((length > 0).then_some(length))
    }

    fn abandon(&mut self) {
        self.must_free = false;
        std::mem::forget(self.world.take());
    }
}

impl Drop for MpiWire {
    fn drop(&mut self) {
        if !is_running() {
            return;
        }
        let may_free = self.must_free && self.drain();
        if let Some(request) = &mut self.receiving {
            // SAFETY: the request is open.
            unsafe { ffi::MPI_Cancel(&mut request.handle) };
        }
        for mut request in self.sending.drain(..).chain(self.receiving.take()) {
            if request.test().is_none() {
                // SAFETY: the request is open. MPI may go on using the buffer, so it is leaked.
                unsafe { ffi::MPI_Request_free(&mut request.handle) };
                request.buffer.leak();
            }
        }
        if may_free {
            // SAFETY: the communicator is this wire's own, and is not used again.
            unsafe { ffi::MPI_Comm_free(&mut self.communicator) };
        }
    }
}

pub fn check_threading() -> Result<()> {
    match environment::threading_support() < Threading::Serialized {
        true => Err(Error::input(
            "MPI must be initialised with MPI_THREAD_SERIALIZED or above",
        )),
        false => Ok(()),
    }
}

/// Whether MPI has been initialised and not yet finalised.
pub fn is_running() -> bool {
    let (mut initialised, mut finalised) = (0, 0);
    // SAFETY: both may be called at any time.
    unsafe {
        ffi::MPI_Initialized(&mut initialised);
        ffi::MPI_Finalized(&mut finalised);
    }
    initialised != 0 && finalised == 0
}
