//! The second pass: runs every event once more, in order. That finds a static which one rare event
//! writes and another reads.

use super::diagnosis::{self, Difference};
use super::standing::Standing;
use super::step::{Step, Trace};
use super::walk::{Inspector, Walk};
use crate::error::{Cause, Method, RunError, Unrepeatable};

/// The fingerprints of the steps that are yet to come.
struct Replay<'f>(std::slice::Iter<'f, u32>);

impl<'a> Inspector<'a> for Replay<'_> {
    fn run(&mut self, step: Step<'a>) -> Result<Trace, RunError> {
        let copy = step.clone();
        let trace = step.run(None);
        if self.0.next() == Some(&trace.fingerprint()) {
            return Ok(trace);
        }
        let difference =
            "it sent, emitted or drew something else when the whole run was repeated".to_owned();
        Err(Difference {
            difference,
            cause: Cause::SharedState,
        }
        .at(&copy))
    }
}

pub fn check(
    first: &Walk,
    later_start: Option<Standing>,
    fingerprints: &[u32],
) -> Result<(), RunError> {
    let mut replay = Replay(fingerprints.iter());
    let mut second = match later_start {
        Some(standing) => Walk::resume(first.model, first.scope, first.heartbeat, standing),
        None => Walk::start(first.model, first.scope, first.heartbeat, &mut replay)?,
    };
    while second.events < first.events && second.advance(&mut replay)?.is_none() {}
    for object in 0..first.states.count() {
        if let (Ok(before), Ok(now)) = (first.states.json(object), second.states.json(object))
            && before != now
        {
            let [before, now] = [before, now].map(|state| format!(r#"{{"state":{state}}}"#));
            return Err(RunError::Unrepeatable(Box::new(Unrepeatable {
                method: Method::Handle,
                time: first.time.get(),
                object: Some(object as u32),
                sender: None,
                event: None,
                difference: diagnosis::difference(&before, &now).1,
                cause: Cause::SharedState,
            })));
        }
    }
    Ok(())
}
