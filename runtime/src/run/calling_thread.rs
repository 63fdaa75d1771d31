//! Runs an engine on the thread that has started the run, and supervises it from another.

use std::sync::atomic::{AtomicBool, Ordering};
use std::sync::{Arc, mpsc};
use std::time::Duration;

use super::supervisor::Supervisor;
use crate::control::status::NodeStatus;
use crate::error::{RunError, panics};
use crate::model::Model;
use crate::model::context::Context;
use crate::os::sys;

/// How a run [on the calling thread](crate::Simulation::on_calling_thread) reaches a handler that lasts. It cannot
/// stop one by force.
#[derive(Clone, Debug, Default)]
#[non_exhaustive]
pub struct CallingThread {
    /// It is set if the run fails from outside, as by its [`event_timeout`](crate::Simulation::event_timeout). The
    /// running handler must then return.
    pub given_up: Arc<AtomicBool>,
    /// Another thread calls it when an emulated card has seen a message that may doom the running event, if that
    /// has made a check. It should prompt the handler to [check again](crate::Context::check_now).
    pub interrupt: Option<fn()>,
}

impl CallingThread {
    /// `on_tick` is that of [`Supervisor::watch`].
    pub(super) fn run<T: Send>(
        &self,
        status: &NodeStatus,
        supervisor: &mut Supervisor,
        on_tick: impl FnMut() -> Result<Duration, RunError> + Send,
        engine: impl FnOnce() -> Result<Option<T>, RunError>,
    ) -> Result<T, RunError> {
        let (sender, conclusions) = mpsc::channel();
        let watch = move || {
            // Relaxed: the flag guards no other data.
            let give_up = |_: &RunError| self.given_up.store(true, Ordering::Relaxed);
            supervisor
                .watch(status, &conclusions, on_tick)
                .inspect_err(give_up)
        };
        std::thread::scope(|scope| {
            let watching = std::thread::Builder::new()
                .name("supervisor".to_owned())
                .spawn_scoped(scope, watch)
                .map_err(|error| RunError::System(format!("cannot start a thread: {error}")))?;
            // Nobody listens once the run has failed.
            let _ = sender.send(panics::run_as_guest(engine).flatten());
            watching
                .join()
                .unwrap_or_else(|payload| std::panic::resume_unwind(payload))
        })
    }
}

impl<M: Model> Context<M> {
    /// A [`check`](Self::check) that always looks, where most only count down. It is for a handler that checks
    /// seldom, as when an [`interrupt`](CallingThread::interrupt) prompts it.
    pub fn check_now(&mut self) -> crate::error::Result<()> {
        self.grace = 0;
        self.check()
    }
}

/// Does `work`, and then lets this thread use all the cores that it could before.
pub(super) fn unpinned_after<T>(work: impl FnOnce() -> T) -> T {
    let cores = sys::allowed_cores();
    let result = work();
    sys::keep_to(&cores);
    result
}
