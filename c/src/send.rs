//! Sends and retractions.
#![allow(unsafe_code)]

use std::ffi::{c_int, c_void};

use peekwarp::{Error, Result};

use crate::arguments::{self, null};
use crate::call::{Call, attempt};
use crate::event::{Event, INLINE, PW_MAX_EVENT};
use crate::pointers;

/// An `Option<Handle>` as snapshots store it, since a state may hold it. So zeros are `None`.
#[repr(C)]
struct StoredHandle {
    opaque: [u8; 40],
}

/// # Safety
/// As for [`arguments::bytes`].
unsafe fn new_event(event: *const c_void, size: usize, priority: u32) -> Result<Event> {
    // SAFETY: by the caller's promise.
    let bytes = unsafe { arguments::bytes("the event", event, size, PW_MAX_EVENT) }?;
    if pointers::is_on() {
        pointers::refuse_in("the event", bytes, "Send an index, or the data itself")?;
    }
    match u8::try_from(priority) {
        Ok(priority) => Ok(Event::new(priority, bytes)),
        Err(_) => Err(bad_priority(priority)),
    }
}

#[cold]
fn bad_priority(priority: u32) -> Error {
    Error::new(format_args!(
        "the priority is {priority}, and must be from 0 to 255"
    ))
}

/// # Safety
/// `handle` is null or valid. It is no reference, since it may lie within the event.
unsafe fn send_at(
    call: &mut Call,
    to: u32,
    time: f64,
    event: Event,
    handle: *mut StoredHandle,
) -> Result<()> {
    let sent = call.cx.send_at(to, time, event)?;
    // SAFETY: by the caller's promise.
    if let Some(StoredHandle { opaque }) = unsafe { handle.as_mut() } {
        opaque.fill(0);
        postcard::to_slice(&Some(sent), opaque).map_err(Error::new)?;
    }
    Ok(())
}

/// # Safety
/// As for [`send_at`].
unsafe fn send_after(
    call: &mut Call,
    to: u32,
    delay: f64,
    event: Event,
    handle: *mut StoredHandle,
) -> Result<()> {
    if !(0.0..f64::INFINITY).contains(&delay) {
        return Err(Error::new(format_args!(
            "bad send: the delay is {delay:?}, and must be finite and not negative"
        )));
    }
    let time = call.cx.now() + delay;
    // SAFETY: by the caller's promise.
    unsafe { send_at(call, to, time, event, handle) }
}

/// The usual send makes no call: it is the only user of the runtime's `send`, which is therefore inlined. So the
/// delay and the event stay in registers.
#[unsafe(no_mangle)]
unsafe extern "C" fn pw_send(
    cx: Option<&mut Call>,
    to: u32,
    delay: f64,
    event: *const c_void,
    size: usize,
) -> c_int {
    let is_small = size == 0 || size <= INLINE && !event.is_null();
    match cx {
        Some(call) if is_small && !call.may_have_failed() && !pointers::is_on() => call.catch(
            "pw_send",
            #[inline(always)]
            move |call| {
                // SAFETY: by the header's promise.
                let event = Event::new(0, unsafe {
                    arguments::bytes("the event", event, size, INLINE)
                }?);
                call.cx.send(to, delay, event).map(drop)
            },
        ),
        // SAFETY: likewise.
        cx => unsafe { send_unusual(cx, to, delay, event, size) },
    }
}

/// # Safety
/// As for [`new_event`].
#[inline(never)]
unsafe extern "C" fn send_unusual(
    cx: Option<&mut Call>,
    to: u32,
    delay: f64,
    event: *const c_void,
    size: usize,
) -> c_int {
    // SAFETY: by the caller's promise.
    attempt("pw_send", cx, |call| unsafe {
        send_after(
            call,
            to,
            delay,
            new_event(event, size, 0)?,
            std::ptr::null_mut(),
        )
    })
}

#[unsafe(no_mangle)]
unsafe extern "C" fn pw_send_with(
    cx: Option<&mut Call>,
    to: u32,
    delay: f64,
    event: *const c_void,
    size: usize,
    priority: u32,
    handle: *mut StoredHandle,
) -> c_int {
    // SAFETY: by the header's promise.
    attempt("pw_send_with", cx, |call| unsafe {
        send_after(call, to, delay, new_event(event, size, priority)?, handle)
    })
}

#[unsafe(no_mangle)]
unsafe extern "C" fn pw_send_at(
    cx: Option<&mut Call>,
    to: u32,
    time: f64,
    event: *const c_void,
    size: usize,
    priority: u32,
    handle: *mut StoredHandle,
) -> c_int {
    // SAFETY: by the header's promise.
    attempt("pw_send_at", cx, |call| unsafe {
        send_at(call, to, time, new_event(event, size, priority)?, handle)
    })
}

#[unsafe(no_mangle)]
extern "C" fn pw_retract(cx: Option<&mut Call>, handle: Option<&StoredHandle>) -> c_int {
    attempt("pw_retract", cx, |call| {
        let stored = handle.ok_or_else(|| null("the handle"))?;
        match postcard::from_bytes(&stored.opaque) {
            Ok(Some(handle)) => call.cx.retract(handle),
            Ok(None) => call.cx.check(),
            Err(_) => Err(Error::new("the handle did not come from a send")),
        }
    })
}
