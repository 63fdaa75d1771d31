//! How a handler reads and writes other objects' states.

use std::ops::Range;
use std::rc::Rc;

use super::context::{Context, Exit};
use super::definition::Model;
use super::object::{AT_REST, Object};
use crate::error::{Error, Result};

/// Gives a running event its own copy of another object's state.
pub trait Lender<S> {
    /// `None` if it is not to be had now. The event must then stop, and will be run again.
    fn copy(&self, object: u32) -> Option<S>;
}

/// The other objects, as the running event sees them.
pub struct Others<S> {
    is_open: bool,
    /// All objects by id, or those of a block, while an event runs with no log. Otherwise the `lender` gives copies.
    pub objects: Vec<Object<S>>,
    /// Those of a block that the event may touch.
    pub group: Option<Group>,
    pub lender: Option<Rc<dyn Lender<S>>>,
    /// In order of id.
    pub copies: Vec<Borrowed<S>>,
    /// The object of each access.
    pub touched: Vec<u32>,
}

/// Objects that run in one order within a window.
pub struct Group {
    /// An object's slot in the block. Another block's gets one past them.
    pub slot_of: Box<dyn Fn(u32) -> u32>,
    pub slots: Range<u32>,
}

pub struct Borrowed<S> {
    pub object: u32,
    pub state: S,
    pub is_written: bool,
}

impl<S> Others<S> {
    pub fn new() -> Self {
        Self {
            is_open: false,
            objects: Vec::new(),
            group: None,
            lender: None,
            copies: Vec::new(),
            touched: Vec::new(),
        }
    }

    /// A handler begins.
    #[inline(always)]
    pub fn open(&mut self) {
        self.is_open = true;
        self.touched.clear();
    }

    #[inline(always)]
    pub fn close(&mut self) {
        self.is_open = false;
    }

    #[inline(always)]
    fn find(&mut self, object: u32, writes: bool) -> Option<&mut S> {
        if self.objects.is_empty() {
            return self.copy(object, writes);
        }
        let slot = match &self.group {
            None => object,
            Some(group) => {
                Some((group.slot_of)(object)).filter(|slot| group.slots.contains(slot))?
            }
        };
        Some(self.objects[slot as usize].state.as_mut().expect(AT_REST))
    }

    #[inline(never)]
    fn copy(&mut self, object: u32, writes: bool) -> Option<&mut S> {
        let index = match self
            .copies
            .binary_search_by_key(&object, |copy| copy.object)
        {
            Ok(index) => index,
            Err(index) => {
                let state = self.lender.as_ref()?.copy(object)?;
                self.copies.insert(
                    index,
                    Borrowed {
                        object,
                        state,
                        is_written: false,
                    },
                );
                index
            }
        };
        self.copies[index].is_written |= writes;
        Some(&mut self.copies[index].state)
    }
}

impl<M: Model> Context<M> {
    /// Looks at the state of another object, as it is after exactly the events before this one, and this
    /// event's own writes. It begins with a [`check`](Self::check).
    ///
    /// The model must set [`SHARES_STATE`](Model::SHARES_STATE), and only [`handle`](Model::handle) may call it.
    /// Misuse fails the event, as a bad send does. Pass any error on with `?`: if the state is on another
    /// worker, the handler leaves, and is run again once a copy has come.
    #[inline]
    #[track_caller]
    pub fn read<R>(&mut self, object: u32, look: impl FnOnce(&M::State) -> R) -> Result<R> {
        self.access(object, false).map(|state| look(state))
    }

    /// As [`read`](Self::read), and every later event sees what `change` does.
    ///
    /// ```
    /// use peekwarp::{Context, Model, Result, Simulation};
    ///
    /// /// Each account pays the next half of what it has, if that one has less.
    /// struct Bank;
    ///
    /// impl Model for Bank {
    ///     type State = u64;
    ///     type Event = ();
    ///     const SHARES_STATE: bool = true;
    ///
    ///     fn objects(&self) -> u32 { 3 }
    ///
    ///     fn init(&self, cx: &mut Context<Self>) -> Result<u64> {
    ///         cx.send(cx.id(), f64::from(cx.id()), ())?;
    ///         Ok([80, 0, 10][cx.id() as usize])
    ///     }
    ///
    ///     fn handle(&self, money: &mut u64, _: &(), cx: &mut Context<Self>) -> Result<()> {
    ///         let (next, half) = ((cx.id() + 1) % 3, *money / 2);
    ///         if cx.read(next, |theirs| *theirs < *money)? {
    ///             cx.write(next, |theirs| *theirs += half)?;
    ///             *money -= half;
    ///         }
    ///         Ok(())
    ///     }
    /// }
    ///
    /// assert_eq!(Simulation::new(Bank).run()?.states(), [40, 20, 30]);
    /// # Ok::<(), peekwarp::RunError>(())
    /// ```
    #[inline]
    #[track_caller]
    pub fn write<R>(&mut self, object: u32, change: impl FnOnce(&mut M::State) -> R) -> Result<R> {
        self.access(object, true).map(change)
    }

    #[inline(always)]
    #[track_caller]
    fn access(&mut self, object: u32, writes: bool) -> Result<&mut M::State> {
        self.check()?;
        if !self.others.is_open || object == self.id || object >= self.objects() {
            return Err(self.refuse_access(object));
        }
        self.others.touched.push(object);
        self.others.find(object, writes).ok_or_else(|| {
            self.exit = Exit::Doomed;
            Error::doomed()
        })
    }

    #[cold]
    #[track_caller]
    fn refuse_access(&mut self, object: u32) -> Error {
        let objects = self.objects();
        match object {
            _ if !M::SHARES_STATE => self.refuse(format_args!(
                "bad access: the model must set `const SHARES_STATE: bool = true`"
            )),
            _ if !self.others.is_open => self.refuse(format_args!(
                "bad access: only `handle` may touch another object"
            )),
            _ if object == self.id => self.refuse(format_args!(
                "bad access: object {object} is the one that is running, and has its own state"
            )),
            _ => self.refuse(format_args!(
                "bad access: there is no object {object}: the model has {objects}, counted from 0"
            )),
        }
    }
}
