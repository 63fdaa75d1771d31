//! Tests of processes. Nearly all use one model, since each further one compiles the kernel again.

mod engines;
mod failures;
mod generated;
mod handlers;
mod lab;
mod resources;
mod waits;

#[test]
fn what_cannot_be_translated_is_refused_at_its_own_line() {
    trybuild::TestCases::new().compile_fail("tests/refused/*.rs");
}
