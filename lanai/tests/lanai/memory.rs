//! A bus with nothing but memory on it.

use peekwarp_lanai::{Bus, Cause};

pub struct Memory(pub Vec<u32>);

impl Memory {
    /// 64 KiB that begin with `program`.
    pub fn with(program: impl IntoIterator<Item = u32>) -> Self {
        Self(
            program
                .into_iter()
                .chain(std::iter::repeat(0))
                .take(1 << 14)
                .collect(),
        )
    }
}

impl Bus for Memory {
    fn load(&mut self, address: u32) -> Option<u32> {
        self.0.get(address as usize / 4).copied()
    }

    fn store(&mut self, address: u32, value: u32, mask: u32) -> Option<()> {
        self.0
            .get_mut(address as usize / 4)
            .map(|word| *word = *word & !mask | value & mask)
    }

    fn read_special(&mut self, _: u32) -> Result<u32, Cause> {
        Ok(0)
    }

    fn write_special(&mut self, _: u32, _: u32) -> Result<(), Cause> {
        Ok(())
    }

    fn status(&mut self) -> Result<u32, Cause> {
        Ok(0)
    }

    fn write_status(&mut self, _: u32) {}
}
