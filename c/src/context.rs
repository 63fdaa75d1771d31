//! What `init`, `handle` and `finish` can call, apart from sends.
#![allow(unsafe_code)]

use std::ffi::{c_int, c_void};

use peekwarp::Error;
use peekwarp::rand_core::RngCore;
use peekwarp::toolkit::Distribution;

use crate::arguments::{Text, null};
use crate::call::{Call, attempt, no_context, with_context};
use crate::field::{Field, Record};
use crate::statistics::{Measure, of_other_kind};

/// Does the work of an exported `$function` that cannot fail.
macro_rules! ask {
    ($function:literal, $call:ident, |$cx:ident| $work:expr) => {
        match $call {
            Some(call) => with_context!(call, |$cx| $work),
            None => {
                no_context($function);
                Default::default()
            }
        }
    };
}

#[unsafe(no_mangle)]
extern "C" fn pw_id(cx: Option<&mut Call>) -> u32 {
    ask!("pw_id", cx, |cx| cx.id())
}

#[unsafe(no_mangle)]
extern "C" fn pw_objects(cx: Option<&mut Call>) -> u32 {
    ask!("pw_objects", cx, |cx| cx.objects())
}

#[unsafe(no_mangle)]
extern "C" fn pw_now(cx: Option<&mut Call>) -> f64 {
    ask!("pw_now", cx, |cx| cx.now())
}

#[unsafe(no_mangle)]
extern "C" fn pw_check(cx: Option<&mut Call>) -> c_int {
    attempt("pw_check", cx, |call| with_context!(call, |cx| cx.check()))
}

#[unsafe(no_mangle)]
extern "C" fn pw_spend(cx: Option<&mut Call>, microseconds: f64) -> c_int {
    attempt("pw_spend", cx, |call| {
        with_context!(call, |cx| cx.spend(microseconds))
    })
}

#[unsafe(no_mangle)]
extern "C" fn pw_stop(cx: Option<&mut Call>) {
    ask!("pw_stop", cx, |cx| cx.stop())
}

#[unsafe(no_mangle)]
extern "C" fn pw_bits(cx: Option<&mut Call>) -> u64 {
    ask!("pw_bits", cx, |cx| cx.rng().next_u64())
}

#[unsafe(no_mangle)]
extern "C" fn pw_uniform(cx: Option<&mut Call>) -> f64 {
    ask!("pw_uniform", cx, |cx| cx.rng().uniform())
}

#[unsafe(no_mangle)]
extern "C" fn pw_below(cx: Option<&mut Call>, bound: u32) -> u32 {
    if bound == 0 {
        attempt("pw_below", cx, |_| Err(Error::new("no number is below 0")));
        return 0;
    }
    ask!("pw_below", cx, |cx| cx.rng().below(bound))
}

#[unsafe(no_mangle)]
extern "C" fn pw_exponential(cx: Option<&mut Call>, mean: f64) -> f64 {
    ask!("pw_exponential", cx, |cx| cx.rng().exponential(mean))
}

#[unsafe(no_mangle)]
extern "C" fn pw_normal(cx: Option<&mut Call>, mean: f64, deviation: f64) -> f64 {
    ask!("pw_normal", cx, |cx| cx.rng().normal(mean, deviation))
}

#[unsafe(no_mangle)]
extern "C" fn pw_draw(cx: Option<&mut Call>, distribution: Option<&Distribution>) -> f64 {
    let Some(distribution) = distribution else {
        attempt("pw_draw", cx, |_| Err(null("the distribution")));
        return 0.0;
    };
    // Also after a failure, or a loop that draws until a value suits would never end.
    ask!("pw_draw", cx, |cx| distribution.draw(cx.rng()))
}

#[unsafe(no_mangle)]
unsafe extern "C" fn pw_emit(
    cx: Option<&mut Call>,
    stream: Text,
    fields: *const Field,
    record: *const c_void,
) -> c_int {
    attempt("pw_emit", cx, |call| {
        // SAFETY: by the header's promise.
        let record = unsafe { Record::new(fields, record) }?;
        with_context!(call, |cx| cx.emit(stream.get("the stream")?, &record))
    })
}

/// Has `$update` work on the statistic `$name`, which must be of this `$kind`.
macro_rules! measure {
    ($function:literal, $cx:ident, $name:ident, $kind:ident($measure:ident) => $update:expr) => {
        attempt($function, $cx, |call| {
            let new = || Measure::$kind(Default::default());
            let Measure::$kind($measure) = call.statistics.entry($name, new)? else {
                return Err(of_other_kind($name));
            };
            with_context!(call, |$cx| $update);
            Ok(())
        })
    };
}

#[unsafe(no_mangle)]
extern "C" fn pw_count(cx: Option<&mut Call>, name: Text, occurrences: u32) -> c_int {
    measure!("pw_count", cx, name, Counter(counter) => (0..occurrences).for_each(|_| counter.add(cx)))
}

#[unsafe(no_mangle)]
extern "C" fn pw_tally(cx: Option<&mut Call>, name: Text, observation: f64) -> c_int {
    measure!("pw_tally", cx, name, Tally(tally) => tally.add(observation, cx))
}

#[unsafe(no_mangle)]
extern "C" fn pw_histogram(cx: Option<&mut Call>, name: Text, observation: f64) -> c_int {
    measure!("pw_histogram", cx, name, Histogram(histogram) => histogram.add(observation, cx))
}

#[unsafe(no_mangle)]
extern "C" fn pw_level(cx: Option<&mut Call>, name: Text, value: f64) -> c_int {
    measure!("pw_level", cx, name, Level(level) => level.set(value, cx))
}
