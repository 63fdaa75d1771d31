//! An object's state: plain bytes, or bytes that the model's own functions copy, free, pack and unpack.
#![allow(unsafe_code)]

use std::ffi::{c_int, c_void};
use std::fmt::Display;

use peekwarp::{Error, Result};
use serde::{Deserialize, Deserializer, Serialize, Serializer, de, ser};

use crate::aligned::Aligned;
use crate::arguments::{self, null};
use crate::bytes::Bytes;
use crate::definition::definition;
use crate::failure::{self, noting};
use crate::statistics::Statistics;

/// A stored state begins with one of these. Neither is among the made-up values by which the runtime tries a type,
/// so `unpack` gets only what `pack` gave.
const PLAIN: u8 = b'p';
const PACKED: u8 = b'k';

pub struct State {
    pub bytes: Aligned,
    pub statistics: Statistics,
}

impl State {
    pub fn zeros() -> Self {
        Self {
            bytes: Aligned::zeros(definition().state_size),
            statistics: Statistics::default(),
        }
    }
}

impl Clone for State {
    fn clone(&self) -> Self {
        let statistics = self.statistics.clone();
        let Some(functions) = &definition().state_functions else {
            let bytes = self.bytes.clone();
            return Self { bytes, statistics };
        };
        let bytes = Aligned::zeros(self.bytes.len());
        let copy = Self { bytes, statistics };
        // SAFETY: it gets a state of zeros and one that was made, as the header says.
        let status = unsafe { (functions.copy)(copy.bytes.for_c(), self.bytes.for_c()) };
        // The runtime ends the run with this message.
        failure::outcome("copy", status).unwrap_or_else(|error| panic!("{error:?}"));
        copy
    }
}

impl Drop for State {
    fn drop(&mut self) {
        if let Some(functions) = &definition().state_functions {
            // SAFETY: it gets each state once.
            unsafe { (functions.free)(self.bytes.for_c()) };
            failure::warn_of("free");
        }
    }
}

/// The compact format drops an error's message.
fn tell(error: Error) -> impl Display {
    failure::say("error", format_args!("{error:?}"));
    error
}

#[derive(Serialize)]
struct Shown<'a> {
    /// Apart, so that `verify` can say which differs.
    words: Vec<Bytes<'a>>,
    statistics: &'a Statistics,
}

impl Serialize for State {
    fn serialize<S: Serializer>(&self, to: S) -> Result<S::Ok, S::Error> {
        let (mut packer, statistics) = (Packer(Vec::new()), &self.statistics);
        let (form, bytes) = match &definition().state_functions {
            None => (PLAIN, &*self.bytes),
            Some(functions) => {
                // SAFETY: it gets a state that was made.
                let status = unsafe { (functions.pack)(self.bytes.for_c(), &mut packer) };
                failure::outcome("pack", status)
                    .map_err(|error| ser::Error::custom(tell(error)))?;
                (PACKED, &*packer.0)
            }
        };
        if to.is_human_readable() {
            let words = bytes.chunks(8).map(Bytes).collect();
            return Shown { words, statistics }.serialize(to);
        }
        (form, Bytes(bytes), statistics).serialize(to)
    }
}

impl<'de> Deserialize<'de> for State {
    fn deserialize<D: Deserializer<'de>>(from: D) -> Result<Self, D::Error> {
        let (form, stored, statistics): (u8, &[u8], _) = Deserialize::deserialize(from)?;
        let (bytes, definition) = (Aligned::copy_of(stored), definition());
        match (form, &definition.state_functions) {
            (PLAIN, None) if bytes.len() == definition.state_size => Ok(Self { bytes, statistics }),
            (PACKED, Some(functions)) => {
                let mut state = Self::zeros();
                state.statistics = statistics;
                // SAFETY: it gets a state of zeros and what `pack` gave.
                let status =
                    unsafe { (functions.unpack)(state.bytes.for_c(), bytes.for_c(), bytes.len()) };
                failure::outcome("unpack", status)
                    .map_err(|error| de::Error::custom(tell(error)))?;
                Ok(state)
            }
            _ => Err(de::Error::custom("it is not a state of this model")),
        }
    }
}

pub struct Packer(Vec<u8>);

#[unsafe(no_mangle)]
unsafe extern "C" fn pw_pack(out: Option<&mut Packer>, bytes: *const c_void, size: usize) -> c_int {
    const MOST: usize = 1 << 30;
    noting("pw_pack", || {
        let Packer(packed) = out.ok_or_else(|| null("`out`"))?;
        // SAFETY: by the header's promise.
        packed.extend_from_slice(unsafe { arguments::bytes("the piece", bytes, size, MOST) }?);
        Ok(0)
    })
}
