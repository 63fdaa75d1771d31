//! Optimistic parallel discrete-event simulation that stops doomed events part-way.
