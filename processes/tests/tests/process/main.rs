//! Tests of processes. Nearly all use one model, since each further one compiles the kernel again.

mod engines;
mod failures;
mod generated;
mod handlers;
mod lab;
mod resources;
mod waits;
