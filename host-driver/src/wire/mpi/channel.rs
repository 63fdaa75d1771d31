//! Packets on a communicator of their own, and an end that leaves none unreceived.
//!
//! Requests stay open between calls, which the `mpi` crate's scoped requests cannot express, so
//! this uses its raw bindings. MPI's default error handler ends the job on any failure.

#![allow(unsafe_code)]

use std::collections::VecDeque;
use std::ffi::c_int;
use std::mem::MaybeUninit;

use mpi::ffi;
use mpi::traits::Communicator;

use super::library::Library;

/// With this many sends unfinished, further packets are dropped, to be sent again.
const MAX_SENDING: usize = 1024;
const TAG: c_int = 0;

/// An open request and the buffer that MPI is using for it. A `Vec` stays put when it moves.
struct Request {
    handle: ffi::MPI_Request,
    buffer: Vec<u8>,
}

impl Request {
    fn is_finished(&mut self, _: &Library) -> bool {
        let mut done = 0;
        // SAFETY: the handle came from MPI.
        unsafe { ffi::MPI_Test(&mut self.handle, &mut done, ffi::RSMPI_STATUS_IGNORE) };
        done != 0
    }
}

/// It may be dropped only once it is closed, or MPI finalised, since MPI uses its buffers.
pub struct Channel {
    communicator: ffi::MPI_Comm,
    pub rank: u32,
    pub nodes: u32,
    receiving: Option<Request>,
    sending: VecDeque<Request>,
    spare: Vec<Vec<u8>>,
    /// How many nodes have sent their last packet, which is an empty one.
    finished: u32,
}

// SAFETY: `check_threading` shows that MPI allows calls from any thread, and `Library` serialises ours.
unsafe impl Send for Channel {}

impl Channel {
    /// Waits for all members to call this. Meanwhile other channels go on.
    pub fn duplicate(original: &impl Communicator) -> Self {
        let library = Library::lock();
        let (rank, nodes) = (original.rank() as u32, original.size() as u32);
        // SAFETY: `communicator` stays put, and is not read, until the request has finished.
        let communicator = unsafe {
            let (mut communicator, mut handle) = (ffi::RSMPI_COMM_NULL, ffi::RSMPI_REQUEST_NULL);
            ffi::MPI_Comm_idup(original.as_raw(), &raw mut communicator, &mut handle);
            drop(library);
            let buffer = Vec::new();
            let mut request = Request { handle, buffer };
            while !request.is_finished(&Library::lock()) {
                std::thread::yield_now();
            }
            communicator
        };
        Self {
            communicator,
            rank,
            nodes,
            receiving: None,
            sending: VecDeque::new(),
            spare: Vec::new(),
            finished: 0,
        }
    }

    pub fn send(&mut self, library: &Library, to: u32, packet: &[u8]) {
        self.reap(library);
        if self.sending.len() == MAX_SENDING {
            // One stalled node must not hide that the sends to others have finished.
            self.sending
                .retain_mut(|request| !request.is_finished(library));
        }
        if to < self.nodes && self.sending.len() < MAX_SENDING && !packet.is_empty() {
            self.start_send(library, to, packet);
        }
    }

    /// Copies as much of the next packet as fits, and returns that length.
    pub fn receive(&mut self, library: &Library, packet: &mut [u8]) -> Option<usize> {
        loop {
            if self.receiving.is_none() {
                self.receiving = self.start_receive(library);
            }
            let Request { buffer, .. } =
                (self.receiving).take_if(|request| request.is_finished(library))?;
            let (is_last, length) = (buffer.is_empty(), buffer.len().min(packet.len()));
            packet[..length].copy_from_slice(&buffer[..length]);
            self.spare.push(buffer);
            if !is_last {
                return Some(length);
            }
            self.finished += 1;
        }
    }

    /// Sends every node the last packet. MPI lets it overtake no other.
    pub fn finish_sending(&mut self, library: &Library) {
        (0..self.nodes).for_each(|to| self.start_send(library, to, &[]));
    }

    /// Discards what has come. Once every node has finished sending, and all that this one sent has
    /// left, it frees the communicator and says so. It must then not be used again.
    pub fn try_close(&mut self, library: &Library) -> bool {
        // Bounded, since a node that knows nothing of the end goes on sending.
        for _ in 0..MAX_SENDING {
            if self.receive(library, &mut []).is_none() {
                break;
            }
        }
        self.reap(library);
        let is_quiet = self.finished == self.nodes && self.sending.is_empty();
        if is_quiet {
            // SAFETY: the communicator is this channel's own, and no request on it is open.
            unsafe { ffi::MPI_Comm_free(&mut self.communicator) };
        }
        is_quiet
    }

    fn start_send(&mut self, _: &Library, to: u32, packet: &[u8]) {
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

    /// Asks only for a message that has come. In MPICH 5.0 over UCX, a receive from any source that
    /// is posted ahead may never finish.
    fn start_receive(&mut self, _: &Library) -> Option<Request> {
        let (mut found, mut length, mut status) = (0, 0, MaybeUninit::zeroed());
        // SAFETY: a probe that finds a message fills in `message` and `status`. The buffer has the
        // message's length, and is kept, untouched, until the request has finished.
        unsafe {
            let (mut message, mut handle) = (ffi::RSMPI_MESSAGE_NULL, ffi::RSMPI_REQUEST_NULL);
            let (kind, from, status) = (
                ffi::RSMPI_UINT8_T,
                ffi::RSMPI_ANY_SOURCE,
                status.as_mut_ptr(),
            );
            ffi::MPI_Improbe(
                from,
                TAG,
                self.communicator,
                &mut found,
                &mut message,
                status,
            );
            if found == 0 {
                return None;
            }
            ffi::MPI_Get_count(status, kind, &mut length);
            let mut buffer = self.spare.pop().unwrap_or_default();
            buffer.resize(length as usize, 0);
            let bytes = buffer.as_mut_ptr().cast();
            ffi::MPI_Imrecv(bytes, length, kind, &mut message, &mut handle);
            Some(Request { handle, buffer })
        }
    }

    fn reap(&mut self, library: &Library) {
        while let Some(sent) = (self.sending).pop_front_if(|request| request.is_finished(library)) {
            self.spare.push(sent.buffer);
        }
    }
}
