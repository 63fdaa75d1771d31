//! Every backend against the sequential engine, through the library.

mod answers;
mod balance;
mod clusters;
mod endings;
mod order;
mod speculation;
