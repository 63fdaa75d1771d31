//! Every backend against the sequential engine, through the library.

mod answers;
mod endings;
mod order;
mod speculation;
