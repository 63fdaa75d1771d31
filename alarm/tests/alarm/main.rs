//! The lock on every target; parking and the host's signals where threads can be parked.

mod lock;
mod support;

cfg_select! {
    all(
        target_os = "linux",
        target_env = "gnu",
        any(target_arch = "x86_64", target_arch = "aarch64"),
        not(target_feature = "crt-static"),
    ) => {
        mod child;
        mod host;
        mod parking;
        mod shared_locks;
        mod stuck;
    }
    _ => {}
}
