//! What `prepare` can call.
#![allow(unsafe_code)]

use std::ffi::{c_char, c_int};

use peekwarp::{Error, Setup};

use crate::aligned::Aligned;
use crate::arguments::{Text, null};
use crate::failure::noting;

pub struct Preparation<'a> {
    pub setup: &'a mut Setup,
    pub objects: &'a mut u32,
    pub files: &'a mut Vec<Aligned>,
}

#[unsafe(no_mangle)]
extern "C" fn pw_set_objects(setup: Option<&mut Preparation>, objects: u32) -> c_int {
    noting("pw_set_objects", || {
        if objects == 0 {
            return Err(Error::new("a model needs at least one object"));
        }
        *setup.ok_or_else(|| null("the setup"))?.objects = objects;
        Ok(0)
    })
}

#[unsafe(no_mangle)]
extern "C" fn pw_read(
    setup: Option<&mut Preparation>,
    path: Text,
    contents: Option<&mut *const c_char>,
    size: Option<&mut usize>,
) -> c_int {
    noting("pw_read", || {
        let preparation = setup.ok_or_else(|| null("the setup"))?;
        let contents = contents.ok_or_else(|| null("`contents`"))?;
        let size = size.ok_or_else(|| null("`size`"))?;
        let path = path.for_system().ok_or_else(|| null("the path"))?;
        let mut bytes = preparation.setup.read(path)?;
        *size = bytes.len();
        bytes.push(0);
        let file = Aligned::copy_of(&bytes);
        *contents = file.for_c().cast();
        preparation.files.push(file);
        Ok(0)
    })
}
