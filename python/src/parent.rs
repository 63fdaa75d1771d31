//! Ties a process that the package has started to the one that waits for it.
#![allow(unsafe_code)]

use pyo3::prelude::*;

/// Has Linux kill this process once the thread that started it has gone. Its nodes and runs then end too.
#[pyfunction]
pub fn end_with_parent() {
    #[cfg(target_os = "linux")]
    // SAFETY: the call takes only numbers.
    unsafe {
        libc::prctl(libc::PR_SET_PDEATHSIG, libc::SIGKILL as libc::c_ulong);
    }
}
