//! Brings the states to a sample with no clone. Those of node 0 are borrowed, and the others are encoded.

use super::shard::{AT_REST, Object, Shard};
use crate::codec::{self, Payload, Values};
use crate::control::protocol::States;
use crate::error::RunError;
use crate::model::Model;

/// Shows objects, each with its id.
pub type Visit<'a, S> = &'a mut dyn FnMut(u32, &mut Object<S>);

/// The states of the objects that `for_each` shows. If it `lends` them, they must be put back.
pub fn states_of<M: Model>(
    lends: bool,
    for_each: impl FnOnce(Visit<M::State>),
) -> Result<States, RunError> {
    let (mut ids, mut states, mut bytes, mut encoded) =
        (Vec::new(), Vec::new(), Vec::new(), Ok(()));
    for_each(&mut |id, object| {
        ids.push(id);
        if lends {
            states.push(object.state.take().expect(AT_REST));
        } else if encoded.is_ok() {
            encoded = codec::encode(object.state.as_ref().expect(AT_REST), &mut bytes);
        }
    });
    encoded.map_err(|error| codec::lost_between_nodes("a state", error))?;
    let count = ids.len();
    let values = match lends {
        true => Payload::Moved(Box::new(states)),
        false => Payload::Encoded { count, bytes },
    };
    Ok(States { ids, values })
}

impl<M: Model> Shard<M> {
    /// Has the next report carry the states.
    pub(super) fn lend_states(&mut self) -> Result<(), RunError> {
        let states = states_of::<M>(self.is_on_node_of(0), |visit| {
            for (slot, object) in self.objects.iter_mut().enumerate() {
                visit(self.share.object_in(slot), object);
            }
        })?;
        self.report_later(states);
        Ok(())
    }

    /// On the first worker: takes back the states of all objects by id, and leaves the node's other workers theirs.
    pub fn take_back(&mut self, states: Box<dyn Values>) {
        let mut others: Vec<Vec<_>> = self.status.heartbeats.iter().map(|_| Vec::new()).collect();
        for (id, state) in (0..).zip(states.into_vec::<M::State>()) {
            if let Some(object) = self.objects.get_mut(self.share.slot_of(id)) {
                object.state = Some(state);
            } else if let Some(other) = others.get_mut(self.share.map.worker_of(id) as usize) {
                other.push((id, state));
            }
        }
        for (worker, states) in (0..).zip(others).filter(|(_, states)| !states.is_empty()) {
            self.status.leave_for(worker, Box::new(states));
        }
    }

    /// On any other, before it does anything after a sample.
    pub fn reclaim_states(&mut self) {
        if self
            .objects
            .first()
            .is_some_and(|first| first.state.is_none())
            && let Some(states) = self.status.take_left(self.share.worker)
        {
            for (id, state) in states.into_vec::<(u32, M::State)>() {
                self.objects[self.share.slot_of(id)].state = Some(state);
            }
        }
    }
}
