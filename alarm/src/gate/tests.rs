//! Every interleaving of the fenced lock. Loom fails a test on any unordered access to the cell.

use loom::{cell::Cell, sync::Arc, thread};

use super::Gate;
use crate::barrier::Barrier;

/// Races two entries with `supervise`. Each side returns how often it added to the cell.
fn race(supervise: fn(&Gate, &dyn Fn()) -> u32) {
    loom::model(move || {
        let shared = Arc::new((Gate::new(Barrier::Symmetric), Cell::new(0)));
        let theirs = shared.clone();
        let owner = thread::spawn(move || {
            let (gate, cell) = &*theirs;
            let mut entries = 0;
            for _ in 0..2 {
                if let Some(_inside) = gate.enter() {
                    cell.set(cell.get() + 1);
                    entries += 1;
                }
            }
            gate.vacate();
            entries
        });
        let (gate, cell) = &*shared;
        let loans = supervise(gate, &|| cell.set(cell.get() + 1));
        let entries = owner.join().unwrap();
        assert_eq!(cell.get(), entries + loans);
    });
}

#[test]
fn loans_exclude_the_owner() {
    race(|gate, add| {
        let lend = || {
            let claimed = gate.claim();
            if claimed {
                add();
                gate.reopen();
            }
            u32::from(claimed)
        };
        lend() + lend()
    });
}

#[test]
fn eviction_excludes_the_owner_for_good() {
    race(|gate, add| {
        let claimed = gate.claim();
        if claimed {
            gate.shut();
            add();
        }
        u32::from(claimed)
    });
}

#[test]
fn shutting_without_a_loan_takes_the_value_only_from_outside() {
    race(|gate, add| {
        gate.shut();
        let out = gate.owner_is_out();
        if out {
            add();
        }
        u32::from(out)
    });
}
