//! Finds, before a run, the parts of a type that `postcard` cannot read back.
//!
//! A type shows its shape only by deserializing, and then only one variant of each enum. So it is
//! deserialized many times from made-up values, until each way at each fork has been taken once.

use std::any::{TypeId, type_name};
use std::collections::{HashMap, VecDeque};
use std::sync::{Mutex, PoisonError};

use serde::Serialize;
use serde::de::DeserializeOwned;

use super::tracer::{Fork, TraceError, Tracer};
use crate::error::panics;

/// Bounds the search. What it has not reached by then passes.
const MOST_STEPS: u64 = 1 << 21;
const STACK: usize = 8 << 20;

/// Refuses a state or an event type that could not travel between nodes, and says why.
pub fn check_types<S, E>() -> Result<(), String>
where
    S: Serialize + DeserializeOwned + 'static,
    E: Serialize + DeserializeOwned + 'static,
{
    search_once(
        TypeId::of::<(S, E)>(),
        &[(type_name::<S>(), walk::<S>), (type_name::<E>(), walk::<E>)],
    )
}

/// The search can take longer than a short run.
fn search_once(id: TypeId, types: &[(&str, Walk)]) -> Result<(), String> {
    static PASSED: Mutex<Vec<TypeId>> = Mutex::new(Vec::new());
    let passed = || PASSED.lock().unwrap_or_else(PoisonError::into_inner);
    if !passed().contains(&id) {
        search_quietly(types)?;
        passed().push(id);
    }
    Ok(())
}

type Walk = fn(&mut Tracer) -> Result<(), TraceError>;

fn walk<T: Serialize + DeserializeOwned>(tracer: &mut Tracer) -> Result<(), TraceError> {
    use postcard::Error::{DeserializeUnexpectedEnd, SerializeSeqLengthUnknown};

    let value = T::deserialize(tracer)?;
    let copy = super::round_trip(&value);
    match copy {
        Err(DeserializeUnexpectedEnd) => Err(TraceError::unreadable(
            "it leaves out a field when written, as `skip_serializing_if` does",
        )),
        Err(SerializeSeqLengthUnknown) => Err(TraceError::unreadable(
            "it writes a map or a list without first giving its length, as serde's `flatten` does",
        )),
        _ => Ok(()),
    }
}

/// A type's own code may panic on a made-up value, so the search has a thread that prints none.
fn search_quietly(types: &[(&str, Walk)]) -> Result<(), String> {
    let search_all = || {
        panics::silence_this_thread();
        for (name, walk) in types {
            // Some types refuse zero, and some refuse anything else.
            [1, 0].into_iter().try_for_each(|filler| search(*walk, filler)).map_err(|why| {
                format!(
                    "`{name}` cannot be read back once serialized: {why}. Nodes exchange states and \
                     events in a compact format that holds neither names nor types"
                )
            })?;
        }
        Ok(())
    };
    std::thread::scope(|scope| {
        let thread = std::thread::Builder::new().stack_size(STACK);
        // Without a thread the run cannot start either, and will say so.
        let thread = thread.spawn_scoped(scope, search_all).ok();
        thread
            .and_then(|thread| thread.join().ok())
            .unwrap_or(Ok(()))
    })
}

fn search(walk: Walk, filler: u8) -> Result<(), TraceError> {
    // For each fork met so far, the way to take where no route says otherwise.
    let mut usual = HashMap::new();
    let mut routes = VecDeque::from([Vec::new()]);
    let mut steps = 0;
    while let Some(route) = routes.pop_front().filter(|_| steps < MOST_STEPS) {
        let mut tracer = Tracer::new(route.clone(), usual, filler);
        let result = panics::catch(|| walk(&mut tracer)).unwrap_or(Err(TraceError::Refused));
        steps += tracer.steps;
        usual = tracer.usual;
        for (place, fork) in tracer
            .taken
            .iter()
            .enumerate()
            .filter(|(_, fork)| fork.is_new)
        {
            let before = tracer.taken[..place].iter().map(|fork| fork.way);
            routes.extend((1..fork.ways).map(|way| before.clone().chain([way]).collect()));
        }
        match result {
            Ok(()) => {}
            Err(halt @ TraceError::Unreadable { .. }) => return Err(halt),
            // The usual way recurses or is refused, and hides what comes after it: try the next.
            Err(TraceError::Refused) => {
                let free = tracer
                    .open
                    .iter()
                    .rev()
                    .filter(|place| **place >= route.len());
                let has_next = |fork: &&Fork| fork.way + 1 < fork.ways;
                if let Some(fork) = free.map(|place| &tracer.taken[*place]).find(has_next) {
                    usual.insert(fork.name, fork.way + 1);
                    routes.push_front(route);
                }
            }
        }
    }
    Ok(())
}

#[cfg(test)]
mod tests {
    use std::collections::BTreeMap;
    use std::num::NonZero;

    use serde::Deserialize;

    use super::*;

    fn check<T: Serialize + DeserializeOwned + 'static>() -> Result<(), String> {
        check_types::<(), T>()
    }

    #[derive(Serialize, Deserialize)]
    #[serde(untagged)]
    enum Untagged {
        Number(u8),
    }

    #[derive(Serialize, Deserialize)]
    enum Tree<T> {
        Pair(Box<Tree<T>>, Box<Tree<T>>),
        Many {
            first: Box<Tree<T>>,
            rest: Vec<Tree<T>>,
        },
        Leaf,
        Last(Option<T>),
    }

    #[test]
    fn tags_and_flattening_are_refused() {
        #[derive(Serialize, Deserialize)]
        #[serde(tag = "kind")]
        enum Inside {
            A { x: u8 },
        }
        #[derive(Serialize, Deserialize)]
        #[serde(tag = "kind", content = "body")]
        enum Beside {
            A(u8),
            B { x: u8 },
        }
        #[derive(Serialize, Deserialize)]
        struct Flat {
            #[serde(flatten)]
            rest: BTreeMap<String, u8>,
        }
        assert!(check::<Inside>().unwrap_err().contains("`tag`"));
        assert!(check::<Beside>().unwrap_err().contains("`tag`"));
        assert!(check::<Flat>().unwrap_err().contains("`flatten`"));
        assert!(check_types::<serde_json::Value, ()>().is_err());
    }

    #[test]
    fn a_fault_is_found_wherever_it_hides() {
        #[derive(Serialize, Deserialize)]
        struct State {
            count: NonZero<u8>,
            tree: Tree<u8>,
            late: BTreeMap<u8, Vec<Tree<Untagged>>>,
        }
        let why = check::<State>().unwrap_err();
        assert!(why.contains("at `late") && why.contains("Last`"), "{why}");
    }

    #[test]
    fn a_field_that_is_sometimes_left_out_is_refused() {
        #[derive(Serialize, Deserialize)]
        struct Sparse {
            #[serde(skip_serializing_if = "Option::is_none")]
            note: Option<u8>,
        }
        assert!(
            check::<Vec<Sparse>>()
                .unwrap_err()
                .contains("skip_serializing_if")
        );
    }

    #[test]
    fn types_that_work_pass() {
        #[derive(Serialize, Deserialize)]
        struct List(Option<Box<List>>);
        #[derive(Serialize, Deserialize)]
        struct Cached {
            #[serde(skip)]
            _cache: Option<Untagged>,
            address: std::net::IpAddr,
        }
        #[derive(Serialize, Deserialize)]
        #[serde(from = "u8")]
        struct Touchy(u8);
        impl From<u8> for Touchy {
            fn from(number: u8) -> Self {
                assert!(number > 5);
                Self(number)
            }
        }
        #[derive(Serialize, Deserialize)]
        enum Never {}

        assert_eq!(
            check::<(List, Tree<Tree<String>>, Cached, Option<Never>)>(),
            Ok(())
        );
        assert_eq!(
            check::<(crate::Handle, crate::CowVec<char>, Result<i128, f32>)>(),
            Ok(())
        );
        assert_eq!(check::<Touchy>(), Ok(()));
    }
}
