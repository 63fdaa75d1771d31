//! Bytes that are aligned as `malloc` aligns, and never move.
#![allow(unsafe_code)]

use std::alloc::{self, Layout};
use std::ffi::c_void;
use std::ops::{Deref, DerefMut};
use std::ptr::NonNull;

#[repr(align(16))]
struct Alignment;

/// It is no `Box`, since C may keep pointers into it.
pub struct Aligned {
    start: NonNull<u8>,
    size: usize,
}

// SAFETY: it owns its bytes, as a `Box` does.
unsafe impl Send for Aligned {}
// SAFETY: likewise.
unsafe impl Sync for Aligned {}

impl Aligned {
    fn layout(size: usize) -> Layout {
        let layout = Layout::from_size_align(size, align_of::<Alignment>());
        layout.expect("sizes are checked").pad_to_align()
    }

    /// The caller must write all its bytes.
    fn allocate(size: usize) -> Self {
        let start = match size {
            0 => NonNull::<Alignment>::dangling().cast(),
            // SAFETY: the size is not 0.
            _ => NonNull::new(unsafe { alloc::alloc(Self::layout(size)) })
                .unwrap_or_else(|| alloc::handle_alloc_error(Self::layout(size))),
        };
        Self { start, size }
    }

    pub fn zeros(size: usize) -> Self {
        let new = Self::allocate(size);
        // SAFETY: it has so many bytes.
        unsafe { new.start.write_bytes(0, size) };
        new
    }

    pub fn copy_of(bytes: &[u8]) -> Self {
        let new = Self::allocate(bytes.len());
        // SAFETY: it has so many bytes, and they are new.
        unsafe { (new.start.as_ptr()).copy_from_nonoverlapping(bytes.as_ptr(), bytes.len()) };
        new
    }

    /// # Safety
    /// They are those of one that was not dropped, and is not used again.
    pub unsafe fn from_parts(start: *mut u8, size: usize) -> Self {
        // SAFETY: by the caller's promise.
        let start = unsafe { NonNull::new_unchecked(start) };
        Self { start, size }
    }

    #[inline]
    pub fn for_c(&self) -> *mut c_void {
        self.start.as_ptr().cast()
    }
}

impl Deref for Aligned {
    type Target = [u8];

    #[inline]
    fn deref(&self) -> &[u8] {
        // SAFETY: all its bytes were written when it was made.
        unsafe { std::slice::from_raw_parts(self.start.as_ptr(), self.size) }
    }
}

impl DerefMut for Aligned {
    #[inline]
    fn deref_mut(&mut self) -> &mut [u8] {
        // SAFETY: as above, and it is borrowed whole.
        unsafe { std::slice::from_raw_parts_mut(self.start.as_ptr(), self.size) }
    }
}

impl Clone for Aligned {
    fn clone(&self) -> Self {
        Self::copy_of(self)
    }
}

impl Drop for Aligned {
    fn drop(&mut self) {
        if self.size > 0 {
            // SAFETY: it was allocated with this layout.
            unsafe { alloc::dealloc(self.start.as_ptr(), Self::layout(self.size)) };
        }
    }
}
