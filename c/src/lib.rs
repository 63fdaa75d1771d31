//! Peekwarp for C and C++. The headers in `include/` are the reference, and have the promises on which the `unsafe`
//! code here relies. `tests/test_headers.py` checks them against this code.

mod aligned;
mod arguments;
mod bytes;
mod call;
mod command;
mod context;
mod definition;
mod driver;
mod event;
mod failure;
mod field;
mod model;
mod parameters;
mod pointers;
mod results;
mod send;
mod setup;
mod state;
mod statistics;
