//! A `pw_model`, and what is made of it once it has been checked.
#![allow(unsafe_code)]

use std::ffi::{OsString, c_int, c_void};
use std::sync::OnceLock;

use peekwarp::{Error, Result};

use crate::arguments::{self, Text, null, too_large};
use crate::call::Call;
use crate::field::{self, Field};
use crate::parameters::Schema;
use crate::results::Results;
use crate::setup::Preparation;
use crate::state::Packer;

const MAX_STRUCT: usize = 1 << 30;

type Init = unsafe extern "C" fn(*const c_void, *mut c_void, &mut Call) -> c_int;
pub type Handler =
    unsafe extern "C" fn(*const c_void, *mut c_void, *const c_void, usize, &mut Call) -> c_int;
type SumUp = unsafe extern "C" fn(*const c_void, *const *const c_void, &mut Results);
type Finish = unsafe extern "C" fn(*const c_void, *const c_void, &mut Call) -> c_int;
type Prepare = unsafe extern "C" fn(*mut c_void, &mut Preparation) -> c_int;
type Free = unsafe extern "C" fn(*mut c_void);
type CopyState = unsafe extern "C" fn(*mut c_void, *const c_void) -> c_int;
type Pack = unsafe extern "C" fn(*const c_void, &mut Packer) -> c_int;
type Unpack = unsafe extern "C" fn(*mut c_void, *const c_void, usize) -> c_int;

/// New members go at the end, with no padding, and zero must be their default.
#[repr(C)]
pub struct GivenModel<'a> {
    struct_size: usize,
    name: Text<'a>,
    objects: u32,
    state_size: usize,
    init: Option<Init>,
    handle: Option<Handler>,
    results: Option<SumUp>,
    finish: Option<Finish>,
    about: Text<'a>,
    end: f64,
    parameters: *const Field<'a>,
    parameters_size: usize,
    prepare: Option<Prepare>,
    release: Option<Free>,
    copy: Option<CopyState>,
    free: Option<Free>,
    pack: Option<Pack>,
    unpack: Option<Unpack>,
    revision: u32,
    small_events: bool,
    command: *const Text<'a>,
}

pub struct Definition {
    pub name: String,
    pub about: String,
    pub objects: u32,
    pub end: Option<f64>,
    pub state_size: usize,
    pub revision: u32,
    pub small_events: bool,
    pub schema: Schema,
    pub command: Vec<OsString>,
    pub init: Init,
    pub handle: Handler,
    pub results: Option<SumUp>,
    pub finish: Option<Finish>,
    pub prepare: Option<Prepare>,
    pub release: Option<Free>,
    pub state_functions: Option<StateFunctions>,
}

pub struct StateFunctions {
    pub copy: CopyState,
    pub free: Free,
    pub pack: Pack,
    pub unpack: Unpack,
}

/// Serde gives no context to what reads a state or the parameters. A process has one command line anyway.
static INSTALLED: OnceLock<Definition> = OnceLock::new();

pub fn definition() -> &'static Definition {
    INSTALLED.get().expect("`pw_main` installs it first")
}

/// # Safety
/// `model` is null, or as the header describes it.
pub unsafe fn install(model: *const GivenModel) -> Result<&'static Definition> {
    // SAFETY: by the caller's promise, and all its members may be zero.
    let checked = unsafe { check(&arguments::sized(model, "PW_MODEL")?) }?;
    match INSTALLED.set(checked) {
        Ok(()) => Ok(definition()),
        Err(_) => Err(Error::new("a process may call it only once")),
    }
}

/// # Safety
/// As for [`install`].
unsafe fn check(model: &GivenModel) -> Result<Definition> {
    let refuse = |why: &str| Err(Error::new(why));
    let name = model.name.get("the model's `name`")?;
    if name.is_empty() {
        return refuse("the model's `name` is empty");
    }
    if model.objects == 0 && model.prepare.is_none() {
        return refuse("the model has no `objects`, and no `prepare` to set them");
    }
    if model.end < 0.0 || model.end.is_nan() {
        return refuse("the model's `end` must be a number that is not negative");
    }
    for (what, size) in [
        ("a state", model.state_size),
        ("the struct of parameters", model.parameters_size),
    ] {
        if size > MAX_STRUCT {
            return Err(too_large(what, size, MAX_STRUCT));
        }
    }
    let state_functions = match (model.copy, model.free, model.pack, model.unpack) {
        (None, None, None, None) => None,
        (Some(copy), Some(free), Some(pack), Some(unpack)) => Some(StateFunctions {
            copy,
            free,
            pack,
            unpack,
        }),
        _ => return refuse("a model needs all of `copy`, `free`, `pack` and `unpack`, or none"),
    };
    let fields = match model.parameters.is_null() {
        true => &[],
        // SAFETY: by the caller's promise.
        false => unsafe { field::list(model.parameters) }?,
    };
    let words = (0..).take_while(|_| !model.command.is_null());
    // SAFETY: likewise, and none is read after the null.
    let command = words.map_while(|index| unsafe { *model.command.add(index) }.for_system());
    Ok(Definition {
        name: name.to_owned(),
        about: (model.about.optional("the model's `about`")?.unwrap_or("")).to_owned(),
        objects: model.objects,
        end: Some(model.end).filter(|end| *end > 0.0),
        state_size: model.state_size,
        revision: model.revision,
        small_events: model.small_events,
        schema: Schema::new(fields, model.parameters_size)?,
        command: command.collect(),
        init: model.init.ok_or_else(|| null("the model's `init`"))?,
        handle: model.handle.ok_or_else(|| null("the model's `handle`"))?,
        results: model.results,
        finish: model.finish,
        prepare: model.prepare,
        release: model.release,
        state_functions,
    })
}
