//! A run between two events, from which a check can start.

use std::sync::Arc;

use super::step::Value;
use crate::codec::Values;
use crate::control::config::NodeConfig;
use crate::error::RunError;
use crate::event::message::{Body, Message};
use crate::event::order::{Key, Time};
use crate::event::queue::PendingSet;
use crate::lp::shard::{AT_REST, Shard};
use crate::model::Model;
use crate::model::meta::ObjectMeta;
use crate::snapshot::manifest::SnapshotPosition;
use crate::snapshot::part::Source;

pub struct Standing {
    pub states: Box<dyn Values>,
    pub metas: Vec<ObjectMeta>,
    pub events: Vec<Message<Value>>,
    pub time: Time,
    /// Those that have been taken.
    pub samples: u64,
    pub is_stopped: bool,
}

/// A copy of the events that have not been retracted.
pub fn live_events<E>(pending: &PendingSet<E>, copy: impl Fn(&E) -> Value) -> Vec<Message<Value>> {
    let mut events = Vec::new();
    pending.for_each_live(&mut |message| {
        if let Body::Event(event) = &message.body {
            events.push(Message::new(
                message.key,
                message.target,
                Body::Event(copy(event)),
            ));
        }
    });
    events
}

/// That of a snapshot. The `node` has one worker.
pub fn restore<M: Model>(
    model: Arc<M>,
    node: &NodeConfig,
    source: &Source,
    position: SnapshotPosition,
) -> Result<Standing, RunError> {
    let mut shard = Shard::new(model, node, 0);
    shard.restore(source)?;
    let states = shard
        .objects
        .iter_mut()
        .map(|object| object.state.take().expect(AT_REST));
    Ok(Standing {
        states: Box::new(states.collect::<Vec<_>>()),
        metas: shard
            .objects
            .iter()
            .map(|object| object.meta.clone())
            .collect(),
        events: live_events(&shard.pending, |event| Box::new(vec![event.clone()])),
        time: if position.cut == Key::NEVER {
            position.latest
        } else {
            position.cut.time
        },
        samples: position.samples,
        is_stopped: position.ended.is_some(),
    })
}
