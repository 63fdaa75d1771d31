//! The envelope round each packet in a UDP datagram, which keeps out strangers and other runs.
//!
//! | bytes | content (little-endian) |
//! | --- | --- |
//! | 4 | the sender's rank |
//! | 8 | the sender's run id |
//! | 8 | the receiver's run id, or 0 if the sender has yet to learn it |
//! | | the packet, or nothing in an introduction |
//! | 8 | SipHash-2-4 of all that, under the shared key |
//!
//! Each node draws its run id at random. Only a datagram that names it is accepted, so one from
//! an earlier run never is. The format never changes, since versions are compared inside it.

use std::fmt;
use std::path::Path;

use siphasher::sip::SipHasher24;

use crate::error::OrCannot;
use crate::{Error, Result, text};

pub const HEADER: usize = 20;
pub const TAG: usize = 8;
pub const OVERHEAD: usize = HEADER + TAG;

/// The secret that the nodes of a UDP cluster share. It authenticates packets, and hides nothing.
#[derive(Clone, PartialEq, Eq)]
pub struct Key(pub(crate) [u8; 16]);

impl Key {
    /// The key made from a secret of at least 16 bytes. White space round it does not count.
    pub fn new(secret: impl AsRef<[u8]>) -> Result<Self> {
        let secret = secret.as_ref().trim_ascii();
        if secret.len() < 16 {
            return Err(Error::input(format!(
                "a key needs at least 16 bytes, and this one has {}; \
                 `head -c 24 /dev/urandom | base64` makes one",
                secret.len()
            )));
        }
        let digest = hmac_sha256::HMAC::mac(secret, b"peekwarp udp key");
        Ok(Self(std::array::from_fn(|i| digest[i])))
    }

    /// The key made from the secret in a file.
    pub fn read(path: impl AsRef<Path>) -> Result<Self> {
        let path = path.as_ref();
        let bytes = text::read_bytes("key file", path)?;
        Self::new(text::decode_secret(bytes))
            .map_err(|error| Error::input(format!("{}: {error}", path.display())))
    }
}

impl fmt::Debug for Key {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        f.write_str("Key(..)")
    }
}

pub fn random<const N: usize>() -> Result<[u8; N]> {
    let mut bytes = [0; N];
    getrandom::fill(&mut bytes).or_cannot("get random numbers")?;
    Ok(bytes)
}

/// What a datagram turned out to be.
#[derive(Debug, PartialEq, Eq)]
pub enum Opened<'a> {
    Packet {
        node: u32,
        packet: &'a [u8],
    },
    /// A node that does not know our run id, and should be sent it.
    NeedsIntroduction {
        node: u32,
        run: u64,
    },
    Introduction,
    WrongKey,
    OtherRun,
}

/// Seals and opens one node's datagrams.
pub struct Envelopes {
    hasher: SipHasher24,
    rank: u32,
    /// Each node's run id, or 0 until it has shown that it knows ours.
    runs: Vec<u64>,
}

impl Envelopes {
    pub fn new(key: &Key, rank: u32, nodes: u32) -> Result<Self> {
        let mut runs = vec![0; nodes as usize];
        runs[rank as usize] = u64::from_le_bytes(random()?) | 1;
        Ok(Self {
            hasher: SipHasher24::new_with_key(&key.0),
            rank,
            runs,
        })
    }

    /// For a key that was drawn for this run alone, and so makes introductions needless.
    pub fn for_fresh_key(key: &Key, rank: u32, nodes: u32) -> Self {
        Self {
            hasher: SipHasher24::new_with_key(&key.0),
            rank,
            runs: vec![1; nodes as usize],
        }
    }

    pub fn seal(&self, to: u32, packet: &[u8], datagram: &mut Vec<u8>) {
        self.seal_for_run(self.runs[to as usize], packet, datagram);
    }

    pub fn seal_for_run(&self, run: u64, packet: &[u8], datagram: &mut Vec<u8>) {
        datagram.clear();
        datagram.extend(self.rank.to_le_bytes());
        datagram.extend(self.runs[self.rank as usize].to_le_bytes());
        datagram.extend(run.to_le_bytes());
        datagram.extend(packet);
        datagram.extend(self.hasher.hash(datagram).to_le_bytes());
    }

    pub fn open<'a>(&mut self, datagram: &'a [u8]) -> Opened<'a> {
        let Some((node, run, our_run, packet)) = self.authenticate(datagram) else {
            return Opened::WrongKey;
        };
        let knows_us = our_run == self.runs[self.rank as usize];
        match self.runs.get_mut(node as usize) {
            Some(known) if node != self.rank && (*known == 0 || *known == run) => {
                if !knows_us {
                    return Opened::NeedsIntroduction { node, run };
                }
                *known = run;
                if packet.is_empty() {
                    Opened::Introduction
                } else {
                    Opened::Packet { node, packet }
                }
            }
            _ => Opened::OtherRun,
        }
    }

    fn authenticate<'a>(&self, datagram: &'a [u8]) -> Option<(u32, u64, u64, &'a [u8])> {
        let (body, tag) = datagram.split_last_chunk::<TAG>()?;
        let (node, rest) = body.split_first_chunk()?;
        let (run, rest) = rest.split_first_chunk()?;
        let (our_run, packet) = rest.split_first_chunk()?;
        let [run, our_run, tag] = [run, our_run, tag].map(|bytes| u64::from_le_bytes(*bytes));
        (self.hasher.hash(body) == tag).then_some((u32::from_le_bytes(*node), run, our_run, packet))
    }
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;
    use proptest::test_runner::{Config, RngSeed};

    use super::*;

    fn node(secret: &str, rank: u32) -> Envelopes {
        Envelopes::new(&Key::new(secret.repeat(16)).unwrap(), rank, 2).unwrap()
    }

    fn sealed(from: &Envelopes, packet: &[u8]) -> Vec<u8> {
        let mut datagram = Vec::new();
        from.seal(1 - from.rank, packet, &mut datagram);
        datagram
    }

    fn introduced() -> (Envelopes, Envelopes) {
        let (mut a, mut b) = (node("k", 0), node("k", 1));
        let Opened::NeedsIntroduction { node: 0, run } = b.open(&sealed(&a, b"early")) else {
            panic!("accepted a packet that does not name this run");
        };
        let mut introduction = Vec::new();
        b.seal_for_run(run, &[], &mut introduction);
        assert_eq!(a.open(&introduction), Opened::Introduction);
        assert_eq!(
            b.open(&sealed(&a, b"one")),
            Opened::Packet {
                node: 0,
                packet: b"one"
            }
        );
        (a, b)
    }

    #[test]
    fn packets_of_another_run_or_key_are_dropped() {
        let (old_a, _) = introduced();
        let recorded = sealed(&old_a, b"old");
        assert!(matches!(
            node("k", 1).open(&recorded),
            Opened::NeedsIntroduction { .. }
        ));
        assert_eq!(introduced().1.open(&recorded), Opened::OtherRun);
        assert_eq!(node("x", 1).open(&recorded), Opened::WrongKey);
    }

    proptest! {
        #![proptest_config(Config {
            cases: 2000,
            rng_seed: RngSeed::Fixed(1),
            failure_persistence: None,
            ..Config::default()
        })]

        #[test]
        fn no_changed_datagram_is_accepted(packet: Vec<u8>, noise: Vec<u8>, place: usize) {
            let (a, mut b) = introduced();
            let good = sealed(&a, &packet);
            let mut flipped = good.clone();
            flipped[place / 8 % good.len()] ^= 1 << (place % 8);
            for bad in [&noise, &flipped, &good[..place % good.len()]] {
                prop_assert_eq!(b.open(bad), Opened::WrongKey);
            }
        }
    }
}
