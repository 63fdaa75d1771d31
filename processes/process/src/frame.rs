//! A process as data: where it waits, and its locals.
//!
//! The type of a frame has no name, so it is boxed. To read one back, its process is looked up by name.

use std::any::Any;
use std::collections::BTreeMap;
use std::panic::{self, AssertUnwindSafe};
use std::task::Poll;

use peekwarp::{Error, Result};
use serde::de::{self, DeserializeOwned};
use serde::ser::{self, SerializeMap};
use serde::{Deserialize, Deserializer, Serialize, Serializer};

use crate::scheduler::Exit;
use crate::{Env, ProcessModel};

/// What a process can keep across a wait: any owned value that can be cloned and serialized.
#[diagnostic::on_unimplemented(
    message = "`{Self}` cannot be saved",
    label = "not `Clone + Send + Sync + Serialize + DeserializeOwned`"
)]
pub trait Data: Clone + Send + Sync + Serialize + DeserializeOwned + 'static {}

#[diagnostic::do_not_recommend]
impl<T: Clone + Send + Sync + Serialize + DeserializeOwned + 'static> Data for T {}

/// What a process may return.
#[diagnostic::on_unimplemented(
    message = "a process cannot return `{Self}`",
    label = "return nothing, or a `peekwarp::Result`"
)]
pub trait Returned: Sized + 'static {
    /// What it gives unless it fails.
    type Value: 'static;

    /// As a result.
    fn into_result(self) -> Result<Self::Value>;

    /// It is an error if the caller cannot be told of the failure.
    fn from_result(result: Result<Self::Value>) -> Result<Self>;
}

impl Returned for () {
    type Value = ();

    #[inline]
    fn into_result(self) -> Result<()> {
        Ok(())
    }

    #[inline]
    fn from_result(result: Result<()>) -> Result<()> {
        result
    }
}

impl<T: 'static> Returned for Result<T> {
    type Value = T;

    #[inline]
    fn into_result(self) -> Self {
        self
    }

    #[inline]
    fn from_result(result: Self) -> Result<Self> {
        Ok(result)
    }
}

/// One `#[process]` function.
pub struct Definition<M: ProcessModel> {
    /// With its crate.
    pub module: &'static str,
    /// The function's.
    pub name: &'static str,
    /// Of its source.
    pub checksum: u32,
    /// Reads one of its frames.
    pub decode: fn(&[u8]) -> Option<Saved<M>>,
}

/// The [`Definition`] of a process of any model.
pub struct Registration(pub &'static (dyn Any + Sync));

inventory::collect!(Registration);

/// What a frame is made from.
pub enum Origin<'a, A> {
    /// The arguments.
    Called(A),
    /// Its bytes.
    Saved(&'a [u8]),
}

impl<M: ProcessModel> Definition<M> {
    /// Joins the data to its code. Both origins come through here, since only here is the type `F` known.
    #[inline(always)]
    pub fn frame<A, F: Data, T: 'static>(
        &'static self,
        origin: Origin<A>,
        start: impl FnOnce(A) -> F,
        resume: impl Fn(&mut F, &mut Env<M>) -> Result<Poll<T>> + Copy + Send + Sync + 'static,
        cancel: impl Fn(&mut F, &mut Env<M>) -> Result<()> + Copy + Send + Sync + 'static,
    ) -> Option<Saved<M>> {
        let data = match origin {
            Origin::Called(arguments) => start(arguments),
            Origin::Saved(bytes) => postcard::from_bytes(bytes).ok()?,
        };
        Some(Saved(Box::new(Machine {
            definition: self,
            data,
            resume,
            cancel,
        })))
    }

    fn all() -> impl Iterator<Item = &'static Self> {
        let all = inventory::iter::<Registration>.into_iter();
        all.filter_map(|registration| (registration.0 as &dyn Any).downcast_ref())
    }

    /// Without its crate, so that a program can be renamed.
    fn inner_module(&self) -> &'static str {
        self.module
            .find(':')
            .map_or("", |at| &self.module[at + 2..])
    }

    pub(crate) fn path(&self) -> String {
        match self.inner_module() {
            "" => self.name.to_owned(),
            module => format!("{module}::{}", self.name),
        }
    }

    /// For a failure of one that last waited at this `place`.
    pub(crate) fn context(&self, place: Option<&&str>) -> String {
        match (self.path(), place) {
            (name, Some(place)) => format!("in the process `{name}`, which last waited at {place}"),
            (name, None) => format!("in the process `{name}`, which has not yet waited"),
        }
    }

    #[cold]
    fn panic_again(&self, payload: Box<dyn Any + Send>, place: Option<&&str>) -> ! {
        let text = payload.downcast_ref::<String>().map(String::as_str);
        let text = text.or(payload.downcast_ref::<&str>().copied());
        let text = text.unwrap_or("no message");
        panic::resume_unwind(Box::new(format!("{}: {text}", self.context(place))))
    }

    pub(crate) fn revisions() -> BTreeMap<String, u32> {
        let revision = |process: &Self| {
            (
                format!("the process `{}`", process.path()),
                process.checksum,
            )
        };
        Self::all().map(revision).collect()
    }

    pub(crate) fn check_names() -> Result<()> {
        let mut paths: Vec<_> = Self::all().map(Self::path).collect();
        paths.sort();
        match paths.windows(2).find(|pair| pair[0] == pair[1]) {
            Some(pair) => Err(Error::new(format_args!(
                "two processes are named `{}`, and a saved one is found by its name: rename one",
                pair[0]
            ))),
            None => Ok(()),
        }
    }
}

pub(crate) trait Frame<M: ProcessModel>: Send + Sync {
    /// Runs as far as it can. If it ends, a call's value goes to `output`, which is an `Option` for it. A spawned
    /// process has none, and marks its turn. The result so fits in a register.
    fn resume(&mut self, env: &mut Env<M>, output: Option<&mut dyn Any>) -> Result<()>;
    /// Gives up its wait.
    fn cancel(&mut self, env: &mut Env<M>) -> Result<()>;
    fn definition(&self) -> &'static Definition<M>;
    fn boxed_clone(&self) -> Saved<M>;
    fn encode(&self) -> postcard::Result<Vec<u8>>;
    fn describe(&self) -> serde_json::Result<serde_json::Value>;
}

/// The closures take no room.
struct Machine<M: ProcessModel, F, R, C> {
    definition: &'static Definition<M>,
    data: F,
    resume: R,
    cancel: C,
}

impl<M: ProcessModel, F: Data, T: 'static, R, C> Frame<M> for Machine<M, F, R, C>
where
    R: Fn(&mut F, &mut Env<M>) -> Result<Poll<T>> + Copy + Send + Sync + 'static,
    C: Fn(&mut F, &mut Env<M>) -> Result<()> + Copy + Send + Sync + 'static,
{
    fn resume(&mut self, env: &mut Env<M>, output: Option<&mut dyn Any>) -> Result<()> {
        // Here it costs no call. The runtime catches the panic again, and discards the object.
        let polled =
            match panic::catch_unwind(AssertUnwindSafe(|| (self.resume)(&mut self.data, env))) {
                Ok(polled) => polled?,
                Err(payload) if output.is_some() => panic::resume_unwind(payload),
                Err(payload) => self.definition.panic_again(payload, env.turn.place),
            };
        if let Poll::Ready(value) = polled {
            match output.and_then(|output| output.downcast_mut()) {
                Some(output) => *output = Some(value),
                None => env.turn.exit = Some(Exit::End),
            }
        }
        Ok(())
    }

    fn cancel(&mut self, env: &mut Env<M>) -> Result<()> {
        (self.cancel)(&mut self.data, env)
    }

    fn definition(&self) -> &'static Definition<M> {
        self.definition
    }

    fn boxed_clone(&self) -> Saved<M> {
        let data = self.data.clone();
        Saved(Box::new(Self { data, ..*self }))
    }

    fn encode(&self) -> postcard::Result<Vec<u8>> {
        postcard::to_stdvec(&self.data)
    }

    fn describe(&self) -> serde_json::Result<serde_json::Value> {
        serde_json::to_value(&self.data)
    }
}

/// The frame of any process of the model.
pub struct Saved<M: ProcessModel>(pub(crate) Box<dyn Frame<M>>);

impl<M: ProcessModel> Clone for Saved<M> {
    fn clone(&self) -> Self {
        self.0.boxed_clone()
    }
}

/// As text, which is for traces and for `verify` and is not read back, it shows the locals by name.
impl<M: ProcessModel> Serialize for Saved<M> {
    fn serialize<S: Serializer>(&self, to: S) -> Result<S::Ok, S::Error> {
        let definition = self.0.definition();
        // JSON cannot hold everything, such as a map whose keys are pairs.
        if to.is_human_readable()
            && let Ok(locals) = self.0.describe()
        {
            let mut map = to.serialize_map(Some(1))?;
            map.serialize_entry(&definition.path(), &locals)?;
            return map.end();
        }
        let bytes = self.0.encode().map_err(ser::Error::custom)?;
        (definition.inner_module(), definition.name, Bytes(&bytes)).serialize(to)
    }
}

impl<'de, M: ProcessModel> Deserialize<'de> for Saved<M> {
    fn deserialize<D: Deserializer<'de>>(from: D) -> Result<Self, D::Error> {
        let (module, name, bytes): (&str, &str, &[u8]) = Deserialize::deserialize(from)?;
        Definition::all()
            .find(|process| process.name == name && process.inner_module() == module)
            .and_then(|process| (process.decode)(bytes))
            .ok_or_else(|| {
                de::Error::custom(format_args!("the process `{name}` cannot be read back"))
            })
    }
}

/// A slice would be written byte by byte.
pub(crate) struct Bytes<'a>(pub &'a [u8]);

impl Serialize for Bytes<'_> {
    fn serialize<S: Serializer>(&self, to: S) -> Result<S::Ok, S::Error> {
        to.serialize_bytes(self.0)
    }
}
