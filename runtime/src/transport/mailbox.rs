//! A lock-free mailbox with many senders and one reader.
//!
//! Senders push onto a stack, and the reader takes the whole stack at once and reverses it. Since no
//! node is ever popped alone, there is no ABA problem. `crossbeam`'s queues cannot be checked by
//! `loom`, and would cost the reader an atomic operation for each item.
#![allow(unsafe_code)]

use std::marker::PhantomData;
use std::ptr;
#[cfg(not(loom))]
use std::sync::atomic::{AtomicPtr, Ordering};

#[cfg(loom)]
use loom::sync::atomic::{AtomicPtr, Ordering};

pub struct Mailbox<T> {
    /// The newest node, or null. Every node came from `Box::into_raw`, and the mailbox owns it.
    newest: AtomicPtr<Node<T>>,
    /// Items cross threads, as through a mutex: `Send` and `Sync` need only `T: Send`.
    items: PhantomData<std::sync::Mutex<T>>,
}

struct Node<T> {
    item: T,
    older: *mut Node<T>,
}

impl<T> Mailbox<T> {
    pub fn new() -> Self {
        Self {
            newest: AtomicPtr::new(ptr::null_mut()),
            items: PhantomData,
        }
    }

    pub fn post(&self, item: T) {
        // Guessing that the mailbox is empty saves fetching its cache line twice.
        let mut older = ptr::null_mut();
        let node = Box::into_raw(Box::new(Node { item, older }));
        // Release publishes the node. On failure the pointer is only stored, never followed.
        while let Err(newest) =
            self.newest
                .compare_exchange(older, node, Ordering::Release, Ordering::Relaxed)
        {
            older = newest;
            // SAFETY: the node is not yet published, so it is ours alone.
            unsafe { (*node).older = older };
        }
    }

    /// Appends every item to `out`, each sender's in the order in which it posted them.
    #[inline]
    pub fn take_into(&self, out: &mut Vec<T>) {
        // Relaxed: only a hint, which leaves the cache line shared while nothing comes.
        if !self.newest.load(Ordering::Relaxed).is_null() {
            self.take_all(out);
        }
    }

    fn take_all(&self, out: &mut Vec<T>) {
        let start = out.len();
        // Acquire pairs with every post's Release: they are all read-modify-writes, so each
        // continues the release sequence of those before.
        let mut next = self.newest.swap(ptr::null_mut(), Ordering::Acquire);
        while !next.is_null() {
            // SAFETY: the swap made the whole chain ours, and each node is visited once.
            let node = unsafe { Box::from_raw(next) };
            next = node.older;
            out.push(node.item);
        }
        out[start..].reverse();
    }
}

impl<T> Drop for Mailbox<T> {
    fn drop(&mut self) {
        self.take_all(&mut Vec::new());
    }
}

#[cfg(all(test, loom))]
mod tests {
    use loom::cell::UnsafeCell;
    use loom::sync::Arc;

    use super::*;

    #[test]
    fn loom_items_arrive_whole_once_and_in_each_senders_order() {
        loom::model(|| {
            let mailbox = Arc::new(Mailbox::new());
            let senders = [vec![10, 11], vec![20]].map(|items| {
                let mailbox = mailbox.clone();
                // `loom` reports a read of the cell that its creation does not happen before.
                loom::thread::spawn(move || {
                    items
                        .into_iter()
                        .for_each(|n| mailbox.post(UnsafeCell::new(n)))
                })
            });
            let read = |cells: Vec<UnsafeCell<u32>>| -> Vec<u32> {
                // SAFETY: the cells are ours, which is what is being checked.
                cells
                    .iter()
                    .map(|cell| cell.with(|value| unsafe { *value }))
                    .collect()
            };
            let (mut early, mut late) = (Vec::new(), Vec::new());
            mailbox.take_into(&mut early);
            let mut seen = read(early);
            senders
                .into_iter()
                .for_each(|sender| sender.join().unwrap());
            mailbox.take_into(&mut late);
            seen.extend(read(late));
            assert_eq!(seen.len(), 3);
            seen.retain(|n| *n != 20);
            assert_eq!(seen, [10, 11]);
        });
    }
}
