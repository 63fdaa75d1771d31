//! Generated programs, each run through the macro and as a real `async fn`.

use std::any::Any;
use std::pin::Pin;
use std::task::{Context, Poll, Waker};

use peekwarp::Result;
use peekwarp_process::__private::Await;
use peekwarp_process::{Call, Env, Wait, process};
use serde::{Deserialize, Serialize};

use crate::lab::{Lab, Note, simulation};

const INPUTS: u64 = 12;

type Process = fn(u64, u64) -> Call<Lab, Result<u64>>;
type RealFunction = fn(u64, u64) -> Pin<Box<dyn Future<Output = Result<u64>>>>;

fn mix(a: u64, b: u64) -> u64 {
    (a ^ b.rotate_left(17) ^ 0x55).wrapping_mul(0x9e37_79b9_7f4a_7c15) >> 7
}

fn half(number: u64) -> Option<u64> {
    number.is_multiple_of(2).then_some(number / 2)
}

#[derive(Clone, Serialize, Deserialize)]
struct Pair {
    left: u64,
    right: u64,
}

impl Pair {
    fn mixed(self, other: u64) -> u64 {
        mix(mix(self.left, self.right), other)
    }
}

/// Defines the functions twice, with `echo` and `fickle` for them to call.
macro_rules! both_ways {
    ([$($listed:ident,)*] $($functions:tt)*) => {
        both_ways! {
            @define [$($listed,)*]
            async fn echo(env, number: u64) -> Result<u64> {
                env.note(number);
                hold(1.0).await;
                match number % 61 {
                    7 => Err(peekwarp::Error::new(number)),
                    _ => Ok(mix(number, 1)),
                }
            }
            async fn fickle(env, number: u64) -> Result<u64> {
                match number % 8 {
                    0 => Err(peekwarp::Error::new(number)),
                    1 | 2 => Ok(number),
                    _ => echo(number).await,
                }
            }
            $($functions)*
        }
    };
    (@define [$($listed:ident,)*] $(async fn $name:ident($env:ident, $($($parameter:ident)+: $kind:ty),*) -> $output:ty $body:block)*) => {
        #[allow(dead_code)] // A program may assign a local to itself.
        mod translated {
            use peekwarp_process::hold;

            use super::*;

            $(#[process] async fn $name($env: &mut Env<Lab>, $($($parameter)+: $kind),*) -> $output $body)*

            pub const ALL: &[(&str, Process)] = &[$((stringify!($listed), $listed),)*];
        }

        #[allow(warnings, clippy::all)]
        mod real {
            use super::world::{World, hold};
            use super::*;

            $(async fn $name($($($parameter)+: $kind),*) -> $output {
                let $env = World;
                $body
            })*

            pub const ALL: &[RealFunction] = &[$(|a, b| Box::pin($listed(a, b)),)*];
        }
    };
}

include!(concat!(env!("OUT_DIR"), "/programs.rs"));

/// What the real functions run in.
mod world {
    use std::cell::{Cell, RefCell};
    use std::fmt::Debug;
    use std::task::Poll;

    thread_local! {
        pub static NOW: Cell<f64> = const { Cell::new(0.0) };
        pub static NOTES: RefCell<Vec<String>> = const { RefCell::new(Vec::new()) };
    }

    pub struct World;

    impl World {
        pub fn note(&self, what: impl Debug) {
            NOTES.with_borrow_mut(|notes| notes.push(crate::lab::noted(NOW.get(), what)));
        }
    }

    pub async fn hold(delay: f64) {
        let mut polls = [Poll::Pending, Poll::Ready(())].into_iter();
        std::future::poll_fn(|_| polls.next().unwrap()).await;
        NOW.set(NOW.get() + delay);
    }
}

fn run_real(function: RealFunction, a: u64, b: u64) -> Vec<String> {
    let (mut future, mut cx) = (function(a, b), Context::from_waker(Waker::noop()));
    world::NOW.set(0.0);
    loop {
        if let Poll::Ready(result) = future.as_mut().poll(&mut cx) {
            world::World.note(result.map_err(|error| error.to_string()));
            return world::NOTES.take();
        }
    }
}

/// Replaces a wait by what is read back from its bytes, before each resume.
#[derive(Clone, Serialize, Deserialize)]
struct ThroughBytes<W>(W);

impl<W: Wait> Wait for ThroughBytes<W> {
    type Output = W::Output;
}

impl<W: Await<Lab>> Await<Lab> for ThroughBytes<W> {
    fn poll(
        &mut self,
        env: &mut Env<Lab>,
        filters: &[&dyn Fn(&dyn Any) -> bool],
    ) -> Result<Poll<W::Output>> {
        self.0 = postcard::from_bytes(&postcard::to_stdvec(&self.0)?)?;
        self.0.poll(env, filters)
    }

    fn cancel(&mut self, env: &mut Env<Lab>) -> Result<()> {
        self.0.cancel(env)
    }
}

#[process]
async fn note_result(env: &mut Env<Lab>, call: Call<Lab, Result<u64>>) {
    let result = ThroughBytes(call).await;
    env.note(result.map_err(|error| error.to_string()));
}

#[test]
fn a_process_does_what_the_same_async_fn_does() {
    let inputs = |object: u32| (mix(object.into(), 2), mix(3, object.into()));
    let (mut waits, mut failures) = (0, 0);
    for (&(name, process), function) in translated::ALL.iter().zip(real::ALL) {
        let lab = Lab::new(INPUTS as u32, move |env, _| {
            let (a, b) = inputs(env.cx.id());
            env.spawn(note_result(process(a, b)));
            Ok(())
        });
        let outcome = simulation(lab).run().unwrap();
        for (number, object) in (0..).zip(outcome.states()) {
            let ((a, b), notes) = (inputs(number), &object.state.notes);
            assert_eq!(*notes, run_real(*function, a, b), "{name}({a}, {b})");
            failures += u64::from(notes.last().unwrap().contains("Err"));
        }
        waits += outcome.stats().committed;
    }
    let runs = INPUTS * real::ALL.len() as u64;
    assert!(
        waits > 5 * runs && (1..runs / 2).contains(&failures),
        "{waits} {failures}"
    );
}
