//! Prepares a model and its twins, and has `verify` check them.

use std::sync::Arc;
use std::time::{Duration, Instant};

use super::launch::run_alone;
use super::settings::{Settings, start_time};
use crate::control::config::{NodeConfig, Origin};
use crate::control::status::NodeStatus;
use crate::engines::Runnable;
use crate::error::{RunError, panics};
use crate::os::budget::default_budget;
use crate::os::memory::{Bytes, MemoryMonitor};
use crate::placement::{Layout, Placement, Sites};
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
    let layout = Layout {
        nodes: 1,
        workers_per_node: 1,
    };
    let config = settings.coordinator_config(&*model, layout)?;
    let origin = settings.branch_origin(&*model, &config)?;
    if settings.verify_from.is_nan() {
        return Err(RunError::Input("the time to verify from is NaN".to_owned()));
    }
    let status = Arc::new(NodeStatus::new(1));
    let node = NodeConfig {
        constants: settings.constants(&*model)?,
        handover: None,
        start: start_time(&*model)?,
        layout,
        sites: Sites::one(1),
        map: Placement::Blocks.map(&*model, layout)?,
        budget,
        status: status.clone(),
        own_sinks: None,
        node_files: None,
    };
    let scope = Scope {
        seed: settings.seed,
        warm_up: node.constants.warm_up,
        start: node.start,
        from: settings.verify_from,
        end: config.end,
        max_wall: settings.supervisor.max_wall,
    };
    let model = Arc::<dyn Runnable>::from(model);
    run_alone(&status.clone(), &mut settings, move || {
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
        let restore =
            |Origin { position, source }| Some(model.clone().restore(&node, &source?, position));
        let snapshot = origin.and_then(restore).transpose()?;
        verify::verify(&*model, &twins, scope, snapshot, &status).map(Some)
    })
}
