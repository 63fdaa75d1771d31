//! Prepares a model and its twins, and has `verify` check them.

use std::sync::Arc;
use std::time::{Duration, Instant};

use super::launch::run_alone;
use super::settings::{Settings, start_time};
use crate::control::status::NodeStatus;
use crate::engines::Runnable;
use crate::error::{RunError, panics};
use crate::os::budget::default_budget;
use crate::os::memory::{Bytes, MemoryMonitor};
use crate::verify::{self, Scope, Verified};

/// So many models with the same parameters are enough to show the order of a map of two keys.
pub const TWINS: usize = 8;
/// No further twin is prepared after this long.
const PREPARING: Duration = Duration::from_secs(1);

pub fn verify(
    mut model: Box<dyn Runnable>,
    mut twins: Vec<Box<dyn Runnable>>,
    mut settings: Settings,
) -> Result<Verified, RunError> {
    let budget = settings.memory.unwrap_or_else(|| default_budget(1));
    let inputs = settings.inputs();
    let setup = inputs.prepare(&mut *model, budget, 1)?;
    (setup.warnings()).for_each(|warning| settings.supervisor.warn(&warning));
    if setup.has_read_pipe() {
        twins.clear();
    }
    let scope = Scope {
        seed: settings.seed,
        warm_up: settings.constants(&*model)?.warm_up,
        start: start_time(&*model)?,
        end: settings
            .coordinator_config(&*model, settings.layout(1, 1)?)?
            .end,
        max_wall: settings.supervisor.max_wall,
    };
    let status = Arc::new(NodeStatus::new(1));
    run_alone(&status.clone(), &mut settings.supervisor, move || {
        let (started, mut monitor) = (Instant::now(), MemoryMonitor::new(budget));
        twins.retain_mut(|twin| {
            monitor.read();
            // A model may count on being prepared only once, and then has no twins.
            started.elapsed() < PREPARING
                && monitor.has_room_to_copy(Bytes(0))
                && panics::catch(|| inputs.prepare(&mut **twin, budget, 1))
                    .is_ok_and(|setup| setup.is_ok())
        });
        let twins: Vec<_> = twins.iter().map(|twin| &**twin as _).collect();
        verify::verify(&*model, &twins, scope, &status).map(Some)
    })
}
