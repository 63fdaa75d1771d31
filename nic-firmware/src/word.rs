//! Words of card memory that the host and the card both touch.

#![allow(unsafe_code)]

use volatile_register::RW;

/// A 32-bit word of card memory, shared between the host and the card.
///
/// It is stored big-endian, as the LANai stores it. Whoever loads a value also sees everything
/// that its writer stored before it.
pub trait Word {
    /// Reads the word.
    fn get(&self) -> u32;

    /// Writes the word.
    fn set(&self, value: u32);
}

#[cfg(target_has_atomic = "32")]
macro_rules! atomic_word {
    ($atomic:ty) => {
        impl Word for $atomic {
            #[inline]
            fn get(&self) -> u32 {
                // Acquire and Release give the order that the trait promises.
                u32::from_be(self.load(core::sync::atomic::Ordering::Acquire))
            }

            #[inline]
            fn set(&self, value: u32) {
                self.store(value.to_be(), core::sync::atomic::Ordering::Release);
            }
        }
    };
}

#[cfg(target_has_atomic = "32")]
atomic_word!(core::sync::atomic::AtomicU32);
#[cfg(loom)]
atomic_word!(loom::sync::atomic::AtomicU32);

/// On a card, whose processor has no cache and makes its accesses in program order.
impl Word for RW<u32> {
    #[inline(always)]
    fn get(&self) -> u32 {
        u32::from_be(self.read())
    }

    #[inline(always)]
    fn set(&self, value: u32) {
        // SAFETY: `write` is unsafe because a register may have side effects. Memory has none.
        unsafe { self.write(value.to_be()) }
    }
}
