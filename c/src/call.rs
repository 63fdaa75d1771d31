//! A `pw_context`, and how failures and panics get past the C code.

use std::any::Any;
use std::ffi::c_int;
use std::panic::{self, AssertUnwindSafe};

use peekwarp::{Context, Error, Result};

use crate::arguments::null;
use crate::event::{AnyEvent, Event, SmallEvent};
use crate::failure::{self, FAILED};
use crate::model::CModel;
use crate::statistics::Statistics;

/// One call of `init`, `handle` or `finish`.
pub struct Call<'a> {
    pub cx: AnyContext<'a>,
    pub statistics: &'a mut Statistics,
    /// The first. It waits here, since only the C code can leave its own frames.
    exit: Option<Box<Exit>>,
}

pub enum AnyContext<'a> {
    Small(&'a mut Context<CModel<SmallEvent>>),
    Any(&'a mut Context<CModel<AnyEvent>>),
}

/// Gives `$work` the call's context, whichever type that has.
macro_rules! with_context {
    ($call:expr, |$cx:ident| $work:expr) => {
        match &mut $call.cx {
            $crate::call::AnyContext::Small($cx) => $work,
            $crate::call::AnyContext::Any($cx) => $work,
        }
    };
}
pub(crate) use with_context;

enum Exit {
    Error(Error),
    Panic(Box<dyn Any + Send>),
}

impl<'a> Call<'a> {
    /// Runs the model's `function` of this name, and gives its failure to the runtime.
    #[inline(always)]
    pub fn make<E: Event>(
        name: &str,
        cx: &'a mut Context<CModel<E>>,
        statistics: &'a mut Statistics,
        function: impl FnOnce(&mut Call) -> c_int,
    ) -> Result<()> {
        let (cx, exit) = (E::erase(cx), None);
        let mut call = Self {
            cx,
            statistics,
            exit,
        };
        let status = function(&mut call);
        match call.exit {
            None if status == 0 && !failure::is_possible() => Ok(()),
            exit => conclude(name, status, exit),
        }
    }

    #[inline(always)]
    pub fn may_have_failed(&self) -> bool {
        self.exit.is_some() || failure::is_possible()
    }

    /// Does the work of an exported `function`, and keeps its error or panic.
    #[inline(always)]
    pub fn catch(&mut self, function: &str, work: impl FnOnce(&mut Self) -> Result<()>) -> c_int {
        match panic::catch_unwind(AssertUnwindSafe(
            #[inline(always)]
            || work(self),
        )) {
            Ok(Ok(())) => 0,
            Ok(Err(error)) => self.fail(function, error),
            Err(payload) => self.leave(Exit::Panic(payload)),
        }
    }

    #[cold]
    fn leave(&mut self, exit: Exit) -> c_int {
        self.exit.get_or_insert_with(|| Box::new(exit));
        FAILED
    }

    #[cold]
    fn fail(&mut self, function: &str, error: Error) -> c_int {
        self.leave(Exit::Error(error.at(format_args!("in {function}"))))
    }

    /// It takes the thread's failure, since on a simulated cluster another handler may run there during a check.
    #[inline(never)]
    fn has_failed(&mut self, function: &str) -> bool {
        if let Some(error) = failure::take() {
            self.leave(Exit::Error(error.at(format_args!("before {function}"))));
        }
        self.exit.is_some()
    }
}

#[inline(never)]
fn conclude(name: &str, status: c_int, exit: Option<Box<Exit>>) -> Result<()> {
    let outcome = failure::outcome(name, status);
    match exit.map(|exit| *exit) {
        None => outcome,
        Some(Exit::Error(error)) => Err(error),
        Some(Exit::Panic(payload)) => panic::resume_unwind(payload),
    }
}

#[cold]
pub fn no_context(function: &str) -> c_int {
    failure::note(null("the context").context(function))
}

/// Does the work of an exported `function` that can fail, unless the event has failed already.
#[inline(always)]
pub fn attempt(
    function: &str,
    cx: Option<&mut Call>,
    work: impl FnOnce(&mut Call) -> Result<()>,
) -> c_int {
    let Some(call) = cx else {
        return no_context(function);
    };
    if call.may_have_failed() && call.has_failed(function) {
        return FAILED;
    }
    call.catch(function, work)
}
