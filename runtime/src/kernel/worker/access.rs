//! A worker's part in accesses to other objects' states.

use super::Worker;
use crate::codec::Payload;
use crate::control::protocol::{Access, Lent};
use crate::error::{RunError, panics};
use crate::event::message::EventId;
use crate::kernel::preemption::EventStatus;
use crate::model::Model;

impl<M: Model> Worker<M> {
    /// Gives the running handler a copy of an object's state, or stops its event until there is one.
    pub fn lend(&mut self, object: u32) -> Option<M::State> {
        let running = self
            .history
            .running(&self.shard)
            .expect("an event is running");
        let copy = self.copy_for(running, object);
        if copy.is_none()
            && self
                .watch()
                .is_some_and(|(_, status)| status == EventStatus::Open)
        {
            self.preemption.set_status(EventStatus::Waiting);
        }
        copy
    }

    /// A copy of an object's state for a `running` event, unless it must first be asked for.
    pub(super) fn copy_for(&mut self, running: EventId, object: u32) -> Option<M::State> {
        let access = Access {
            key: running.key,
            by: running.object,
            of: object,
        };
        // A panic, as of the state's `Clone`, must not pass for the handler's.
        panics::outside_model(|| self.history.lend(access, &self.shard, &mut self.outbox))
            .unwrap_or_else(|error| {
                self.conclusion = Some(Err(error));
                None
            })
    }

    pub(super) fn receive_state(
        &mut self,
        Lent {
            access,
            is_written,
            state,
        }: Lent<Payload>,
    ) -> Result<(), RunError> {
        self.outbox.counts().receive_control();
        if M::SHARES_STATE {
            let mut states = Vec::new();
            state.append_to(&mut states)?;
            let state = states.pop().expect("one was sent");
            self.history.accesses.receive(
                Lent {
                    access,
                    is_written,
                    state,
                },
                &mut self.inbox,
            );
        }
        Ok(())
    }
}
