//! Stacks that take turns on one thread, so that a handler can wait part-way for its time to come.
#![allow(unsafe_code)]

use std::cell::Cell;
use std::{io, ptr};

use corosensei::stack::DefaultStack;
use corosensei::{Coroutine, Yielder};

/// As much as a worker's thread has.
const STACK: usize = 8 << 20;

thread_local! {
    /// The running fiber's way out, or null outside any fiber.
    static YIELDER: Cell<*const Yielder<(), ()>> = const { Cell::new(ptr::null()) };
}

pub struct Fiber<T>(Coroutine<(), (), Box<T>>);

impl<T: 'static> Fiber<T> {
    pub fn new(body: impl FnOnce() -> T + 'static) -> io::Result<Self> {
        // Only small values can pass between stacks.
        let (stack, body) = (DefaultStack::new(STACK)?, Box::new(body));
        Ok(Self(Coroutine::with_stack(stack, |yielder, ()| {
            let _inside = Inside::enter(yielder);
            Box::new(body())
        })))
    }

    /// Runs it until it calls [`suspend`], or to its end.
    pub fn resume(&mut self) -> Option<T> {
        self.0.resume(()).as_return().map(|value| *value)
    }

    pub fn is_done(&self) -> bool {
        self.0.done()
    }
}

/// Leaves the running fiber until it is resumed. Outside any fiber it does nothing.
pub fn suspend() {
    let yielder = YIELDER.replace(ptr::null());
    // SAFETY: the pointer is set only while its fiber runs, and a yielder outlives its fiber's body.
    if let Some(yielder) = unsafe { yielder.as_ref() } {
        yielder.suspend(());
        YIELDER.set(yielder);
    }
}

/// Clears the pointer however a fiber ends.
struct Inside;

impl Inside {
    fn enter(yielder: &Yielder<(), ()>) -> Self {
        YIELDER.set(yielder);
        Self
    }
}

impl Drop for Inside {
    fn drop(&mut self) {
        YIELDER.set(ptr::null());
    }
}
