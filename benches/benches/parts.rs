//! The small things that a model or a worker does very often.

use std::hint::black_box;

use criterion::Criterion;
use peekwarp::CowVec;
use peekwarp_driver::LocalCard;

fn checking(criterion: &mut Criterion) {
    let mut card = LocalCard::new().expect("memory can be mapped");
    criterion.bench_function("card/start and stop", |bencher| {
        bencher.iter(|| {
            card.start_checking(black_box(2.0), 7);
            card.stop_checking();
        });
    });
    card.start_checking(2.0, 7);
    criterion.bench_function("card/peek", |bencher| {
        bencher.iter(|| card.peek(black_box(3.0), 7))
    });
    criterion.bench_function("card/check", |bencher| {
        bencher.iter(|| card.check_causality_inconsistency())
    });
}

/// Saving 25 cells of 4 KiB, and then changing one: an event of the paper's PCS.
fn saving(criterion: &mut Criterion) {
    let mut whole = vec![vec![0_u8; 4096]; 25];
    let mut shared = CowVec::from(whole.clone());
    criterion.bench_function("save/Vec", |bencher| {
        bencher.iter(|| (whole.clone(), whole[black_box(7)].swap(0, 1)));
    });
    criterion.bench_function("save/CowVec", |bencher| {
        bencher.iter(|| (shared.clone(), shared[black_box(7)].swap(0, 1)));
    });
}

fn main() {
    let mut criterion = Criterion::default().configure_from_args();
    checking(&mut criterion);
    saving(&mut criterion);
}
