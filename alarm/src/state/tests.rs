//! Every interleaving of the fenced lock. Loom fails a test on any unordered access to the cell.

use loom::{cell::Cell, sync::Arc, thread};

use super::LockState;
use crate::barrier::Barrier;

/// Races two entries with `supervise`. Each side returns how often it added to the cell.
fn race(supervise: fn(&LockState, &dyn Fn()) -> u32) {
    loom::model(move || {
        let shared = Arc::new((LockState::new(Barrier::Symmetric), Cell::new(0)));
        let theirs = shared.clone();
        let owner = thread::spawn(move || {
            let (state, cell) = &*theirs;
            let mut entries = 0;
            for _ in 0..2 {
                if let Some(_inside) = state.enter() {
                    cell.set(cell.get() + 1);
                    entries += 1;
                }
            }
            state.finish();
            entries
        });
        let (state, cell) = &*shared;
        let borrows = supervise(state, &|| cell.set(cell.get() + 1));
        let entries = owner.join().unwrap();
        assert_eq!(cell.get(), entries + borrows);
    });
}

#[test]
fn guards_exclude_the_owner() {
    race(|state, add| {
        let borrow = || {
            let claimed = state.claim();
            if claimed {
                add();
                state.release();
            }
            u32::from(claimed)
        };
        borrow() + borrow()
    });
}

#[test]
fn eviction_excludes_the_owner_for_good() {
    race(|state, add| {
        let claimed = state.claim();
        if claimed {
            state.revoke();
            add();
        }
        u32::from(claimed)
    });
}

#[test]
fn revoking_without_a_guard_takes_the_value_only_from_outside() {
    race(|state, add| {
        state.revoke();
        let out = state.owner_is_out();
        if out {
            add();
        }
        u32::from(out)
    });
}
