//! A worker's part in accesses to other objects' states.

use super::Worker;
use crate::codec::Payload;
use crate::control::protocol::{Access, Lent};
use crate::error::{RunError, panics};
use crate::event::message::EventId;

use crate::model::Model;

impl<M: Model> Worker<M> {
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
