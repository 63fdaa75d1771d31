//! Keeps each worker to a core of its own, while there are just as many workers as cores.
//!
//! Beside other work, a fair scheduler lets all threads take turns at sharing a core, and so it often
//! puts two workers on one. With a core to spare or too few, it knows better than we do.

use super::Claim;
use crate::sys;

#[derive(Debug)]
pub struct Pinning {
    /// Those that the thread which started the run may use.
    cores: Vec<usize>,
    is_pinned: bool,
}

impl Pinning {
    pub fn new() -> Self {
        Self {
            cores: sys::allowed_cores(),
            is_pinned: false,
        }
    }

    /// Pins or frees the calling thread.
    pub fn apply(&mut self, claim: Option<Claim>) {
        let claim = claim.filter(|claim| claim.of == self.cores.len());
        match claim {
            Some(Claim { nth, .. }) => sys::keep_to(&self.cores[nth..=nth]),
            None if self.is_pinned => sys::keep_to(&self.cores),
            None => {}
        }
        self.is_pinned = claim.is_some();
    }
}

#[cfg(all(test, target_os = "linux"))]
mod tests {
    use super::*;

    #[test]
    fn a_worker_is_pinned_only_while_the_workers_fill_the_cores() {
        let test = || {
            let (mut pinning, all) = (Pinning::new(), sys::allowed_cores());
            let (nth, of) = (all.len() - 1, all.len());
            for release in [None, Some(Claim { nth, of: of + 1 })] {
                pinning.apply(Some(Claim { nth, of }));
                assert_eq!(sys::allowed_cores(), [all[nth]]);
                pinning.apply(release);
                assert_eq!(sys::allowed_cores(), all);
            }
        };
        std::thread::spawn(test).join().unwrap();
    }
}
