//! Checks the pointers and sizes that C passes.
#![allow(unsafe_code)]

use std::ffi::{CStr, OsString, c_char, c_void};
use std::marker::PhantomData;

use peekwarp::{Error, Result};

#[cold]
pub fn null(what: &str) -> Error {
    Error::new(format_args!("{what} is a null pointer"))
}

/// A `const char *`. Only C makes one, and promises that it is null or a string that lasts for `'a`.
#[derive(Clone, Copy)]
#[repr(transparent)]
pub struct Text<'a>(*const c_char, PhantomData<&'a CStr>);

impl<'a> Text<'a> {
    pub fn is_null(self) -> bool {
        self.0.is_null()
    }

    pub fn bytes(self) -> Option<&'a [u8]> {
        // SAFETY: by that promise.
        (!self.is_null()).then(|| unsafe { CStr::from_ptr(self.0) }.to_bytes())
    }

    pub fn optional(self, what: &str) -> Result<Option<&'a str>> {
        let text = self.bytes().map(str::from_utf8).transpose();
        text.map_err(|_| Error::new(format_args!("{what} is not UTF-8")))
    }

    pub fn get(self, what: &str) -> Result<&'a str> {
        self.optional(what)?.ok_or_else(|| null(what))
    }

    /// A path or an argument, which need not be UTF-8.
    pub fn for_system(self) -> Option<OsString> {
        let bytes = self.bytes()?;
        #[cfg(unix)]
        return Some(std::os::unix::ffi::OsStringExt::from_vec(bytes.to_vec()));
        #[cfg(not(unix))]
        Some(String::from_utf8_lossy(bytes).into_owned().into())
    }
}

/// # Safety
/// `start` is null, or has `size` bytes for `'a` if those are at `most` so many.
#[inline]
pub unsafe fn bytes<'a>(
    what: &str,
    start: *const c_void,
    size: usize,
    most: usize,
) -> Result<&'a [u8]> {
    match size {
        0 => Ok(&[]),
        _ if size > most => Err(too_large(what, size, most)),
        _ if start.is_null() => Err(null(what)),
        // SAFETY: by the caller's promise.
        _ => Ok(unsafe { std::slice::from_raw_parts(start.cast(), size) }),
    }
}

#[cold]
pub fn too_large(what: &str, size: usize, most: usize) -> Error {
    Error::new(format_args!(
        "{what} has {size} bytes, and the limit is {most}"
    ))
}

/// Copies a struct that begins with its own size, and may be of an earlier or a later release. What it lacks is zero.
///
/// # Safety
/// `given` is null or has that size. All zeros are a valid `T`, and so are its bytes followed by zeros.
pub unsafe fn sized<T>(given: *const T, maker: &str) -> Result<T> {
    const MOST: usize = 4096;
    if given.is_null() {
        return Err(null(&format!("the struct from {maker}")));
    }
    // SAFETY: by the caller's promise.
    let size = unsafe { given.cast::<usize>().read() };
    if !(1..=MOST).contains(&size) || !size.is_multiple_of(align_of::<T>()) {
        return Err(Error::new(format_args!(
            "`struct_size` is {size}: make the struct with {maker}"
        )));
    }
    // SAFETY: likewise.
    let bytes = unsafe { std::slice::from_raw_parts(given.cast::<u8>(), size) };
    let (known, later) = bytes.split_at(size.min(size_of::<T>()));
    if later.iter().any(|byte| *byte != 0) {
        return Err(Error::new(format_args!(
            "the struct from {maker} sets members that are newer than this library, of Peekwarp {}",
            env!("CARGO_PKG_VERSION")
        )));
    }
    let mut copy = std::mem::MaybeUninit::<T>::zeroed();
    // SAFETY: no more bytes are copied than a `T` has, and the caller promises the result.
    unsafe {
        (copy.as_mut_ptr().cast::<u8>()).copy_from_nonoverlapping(known.as_ptr(), known.len());
        Ok(copy.assume_init())
    }
}
