//! Takes a worker's data from a thread that is stuck, and parks the thread.
