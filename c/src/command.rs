//! The command line of a model in C.
#![allow(unsafe_code)]

use std::ffi::{OsString, c_int};

use peekwarp::cli::{App, Description, Invocation};
use peekwarp::{Error, Result};

use crate::arguments::{Text, null};
use crate::definition::{self, Definition, GivenModel};
use crate::event::{AnyEvent, SmallEvent};
use crate::model::CModel;
use crate::{failure, pointers};

const RUN_FAILED: c_int = 1;
const BAD_INPUT: c_int = 2;

const ON_PADDING: &str = "the padding of a struct in a state or an event counts too. To rule that out, zero \
    the struct first, or compile with -ftrivial-auto-var-init=zero";

#[unsafe(no_mangle)]
unsafe extern "C" fn pw_main(argc: c_int, argv: *mut Word, model: *const GivenModel) -> c_int {
    let report = |error: Error, status| {
        failure::say("error", error.context("pw_main"));
        status
    };
    // SAFETY: by the header's promise.
    match failure::catch(|| unsafe { Ok((arguments(argc, argv)?, definition::install(model)?)) }) {
        Ok((arguments, definition)) => failure::catch(|| Ok(run(arguments, definition).into()))
            .unwrap_or_else(|error| report(error, RUN_FAILED)),
        Err(error) => report(error, BAD_INPUT),
    }
}

/// A `char *`, which is only read.
type Word<'a> = Text<'a>;

/// # Safety
/// `argv` is null, or has `argc` words.
unsafe fn arguments(argc: c_int, argv: *const Word) -> Result<Vec<OsString>> {
    if argv.is_null() {
        return Err(null("`argv`"));
    }
    if argc < 1 {
        return Err(Error::new(format_args!(
            "`argc` is {argc}, and must count the program's name"
        )));
    }
    // SAFETY: by the caller's promise.
    let words = unsafe { std::slice::from_raw_parts(argv, argc as usize) };
    let word = |word: &Word| word.for_system().ok_or_else(|| null("a word of `argv`"));
    words.iter().map(word).collect()
}

fn run(arguments: Vec<OsString>, definition: &Definition) -> u8 {
    // An earlier failure on this thread is not the model's.
    failure::take();
    if arguments.get(1).is_some_and(|action| action == "verify") {
        pointers::turn_on();
    }
    // As in a Rust program, a closed pipe is an error and does not end the process.
    // SAFETY: ignoring a signal runs no code.
    #[cfg(target_os = "linux")]
    unsafe {
        libc::signal(libc::SIGPIPE, libc::SIG_IGN)
    };
    let mut description = Description::default();
    description.name.clone_from(&definition.name);
    description.about.clone_from(&definition.about);
    description.parameters = definition.schema.descriptions();
    description.end = definition.end;
    let app = App::new(&definition.name).about(&definition.about);
    let defaults = definition.schema.defaults();
    let app = match definition.small_events {
        true => app.model_with(description, &defaults, |set| {
            Ok(CModel::<SmallEvent>::new(set))
        }),
        false => app.model_with(description, &defaults, |set| {
            Ok(CModel::<AnyEvent>::new(set))
        }),
    };
    let status = app.main_as(Invocation::new(arguments).started_by(&definition.command));
    if pointers::is_on() && c_int::from(status) == RUN_FAILED {
        failure::say("note", ON_PADDING);
    }
    status
}
