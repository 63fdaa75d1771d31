//! The boundary of type erasure. What these methods reach is compiled for each model: the event loops,
//! and what touches a state or an event. The layers above are compiled once.

use std::rc::Rc;
use std::sync::Arc;

use crate::control::config::NodeConfig;
use crate::control::coordinator::Coordinator;
use crate::error::RunError;
use crate::kernel::{self, AnyWorker, WorkerConfig};
use crate::lp::shard::Object;
use crate::model::Model;
use crate::model::context::VirtualClock;
use crate::outcome::Conclusion;
use crate::sequential;
use crate::verify::Verifiable;

/// A model, with both engines compiled for it.
pub trait Runnable: Verifiable {
    /// The bytes that an object takes, without what its state has on the heap.
    fn object_size(&self) -> usize;

    fn run_sequentially(
        self: Arc<Self>,
        node: &NodeConfig,
        coordinator: &mut Coordinator,
        clock: Option<Rc<dyn VirtualClock>>,
    ) -> Conclusion;

    fn worker(self: Arc<Self>, config: WorkerConfig) -> Result<Box<dyn AnyWorker>, RunError>;
}

// Never inlined, so that a crate uses the engines that its dependencies have compiled.
impl<M: Model> Runnable for M {
    fn object_size(&self) -> usize {
        size_of::<Object<M::State>>()
    }

    #[inline(never)]
    fn run_sequentially(
        self: Arc<Self>,
        node: &NodeConfig,
        coordinator: &mut Coordinator,
        clock: Option<Rc<dyn VirtualClock>>,
    ) -> Conclusion {
        sequential::run(self, node, coordinator, clock)
    }

    #[inline(never)]
    fn worker(self: Arc<Self>, config: WorkerConfig) -> Result<Box<dyn AnyWorker>, RunError> {
        kernel::new_worker(self, config)
    }
}
