//! Sends and retractions.
#![allow(unsafe_code)]

use std::ffi::{c_int, c_void};

use peekwarp::{Error, Result};

use crate::arguments::{self, null};
use crate::call::{Call, attempt, with_context};
use crate::event::{Event, PW_MAX_EVENT, PW_SMALL_EVENT};
use crate::pointers;

/// An `Option<Handle>` as snapshots store it, since a state may hold it. So zeros are `None`.
#[repr(C)]
struct StoredHandle {
    opaque: [u8; 40],
}

enum When {
    After(f64),
    At(f64),
}

/// Any send but the usual one.
///
/// # Safety
/// `event` is as for [`arguments::bytes`]. `handle` is null or valid, and may lie within the event.
unsafe fn schedule(
    call: &mut Call,
    to: u32,
    when: When,
    event: *const c_void,
    size: usize,
    priority: u32,
    handle: *mut StoredHandle,
) -> Result<()> {
    // SAFETY: by the caller's promise.
    let bytes = unsafe { arguments::bytes("the event", event, size, PW_MAX_EVENT) }?;
    if pointers::is_on() {
        pointers::refuse_in("the event", bytes, "Send an index, or the data itself")?;
    }
    let priority = u8::try_from(priority).map_err(|_| {
        Error::new(format_args!(
            "the priority is {priority}, and must be from 0 to 255"
        ))
    })?;
    let time = match when {
        When::At(time) => time,
        When::After(delay @ 0.0..f64::INFINITY) => with_context!(call, |cx| cx.now()) + delay,
        When::After(delay) => {
            return Err(Error::new(format_args!(
                "bad send: the delay is {delay:?}, and must be finite and not negative"
            )));
        }
    };
    let sent = with_context!(call, |cx| cx.send_at(
        to,
        time,
        Event::new(priority, bytes)?
    ))?;
    // SAFETY: by the caller's promise, and `bytes` is no longer used.
    if let Some(StoredHandle { opaque }) = unsafe { handle.as_mut() } {
        opaque.fill(0);
        postcard::to_slice(&Some(sent), opaque).map_err(Error::new)?;
    }
    Ok(())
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
    let is_small = size == 0 || size <= PW_SMALL_EVENT && !event.is_null();
    match cx {
        Some(call) if is_small && !call.may_have_failed() && !pointers::is_on() => call.catch(
            "pw_send",
            #[inline(always)]
            move |call| {
                // SAFETY: by the header's promise.
                let bytes = unsafe { arguments::bytes("the event", event, size, PW_SMALL_EVENT) }?;
                with_context!(call, |cx| cx
                    .send(to, delay, Event::new(0, bytes)?)
                    .map(drop))
            },
        ),
        // SAFETY: likewise.
        cx => unsafe { send_unusual(cx, to, delay, event, size) },
    }
}

/// # Safety
/// As for [`schedule`].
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
        schedule(
            call,
            to,
            When::After(delay),
            event,
            size,
            0,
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
        schedule(call, to, When::After(delay), event, size, priority, handle)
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
        schedule(call, to, When::At(time), event, size, priority, handle)
    })
}

#[unsafe(no_mangle)]
extern "C" fn pw_retract(cx: Option<&mut Call>, handle: Option<&StoredHandle>) -> c_int {
    attempt("pw_retract", cx, |call| {
        let stored = handle.ok_or_else(|| null("the handle"))?;
        match postcard::from_bytes(&stored.opaque) {
            Ok(Some(handle)) => with_context!(call, |cx| cx.retract(handle)),
            Ok(None) => with_context!(call, |cx| cx.check()),
            Err(_) => Err(Error::new("the handle did not come from a send")),
        }
    })
}
