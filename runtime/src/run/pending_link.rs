//! A node's link before the node has joined, so that the others can be told if it never will.

use std::sync::atomic::{AtomicBool, Ordering::Relaxed};
use std::sync::{Arc, Mutex, MutexGuard, PoisonError};
use std::time::{Duration, Instant};

use peekwarp_driver::{ErrorKind, Link as Cluster, Node, Options};

use super::settings::ClusterTimeouts;

/// Nodes that were started together have heard a refusal by then.
const WARN_AFTER: Duration = Duration::from_secs(1);

/// Whoever starts a run keeps a clone. If the run fails before it has taken the link, in whatever
/// check, that clone still has the link to say why.
#[derive(Clone)]
#[cfg_attr(not(feature = "cli"), expect(dead_code))]
pub struct PendingLink {
    pub rank: u32,
    pub nodes: u32,
    shared: Arc<Shared>,
}

struct Shared {
    link: Mutex<Option<Cluster>>,
    /// Relaxed: the thread that has run the node reads it.
    has_lost_a_node: AtomicBool,
}

impl PendingLink {
    pub fn new(link: Cluster) -> Self {
        Self {
            rank: link.rank(),
            nodes: link.nodes(),
            shared: Arc::new(Shared {
                link: Mutex::new(Some(link)),
                has_lost_a_node: AtomicBool::new(false),
            }),
        }
    }

    /// The link, unless it has been taken.
    pub fn lock(&self) -> MutexGuard<'_, Option<Cluster>> {
        let link = self.shared.link.lock();
        link.unwrap_or_else(PoisonError::into_inner)
    }

    /// Tells the other nodes why this one will not join, unless it has. One that has not started
    /// is waited for, but only briefly, since it may never be.
    pub fn refuse(&self, reason: &str, timeouts: ClusterTimeouts, warn: impl Fn(&str)) {
        let Some(link) = self.lock().take() else {
            return;
        };
        let limit = timeouts.for_refusal();
        let options = Options::new().patience(limit);
        // The node's own error is the news, whether or not it can be told.
        let Ok((node, _ports)) = Node::start(link, &options) else {
            return;
        };
        let mut warn_at = Some(Instant::now() + WARN_AFTER);
        node.refuse(reason, &mut || {
            let is_due = warn_at.take_if(|time| Instant::now() > *time);
            if let Some(awaited) = is_due.and_then(|_| node.awaited()) {
                warn(&format!(
                    "waiting up to {limit:?} to tell {awaited} that this node has failed"
                ));
            }
        });
    }

    /// Notes why the node that took the link has failed.
    pub fn note(&self, error: &peekwarp_driver::Error) {
        let is_loss = error.kind() == ErrorKind::Silent;
        self.shared.has_lost_a_node.fetch_or(is_loss, Relaxed);
    }

    /// Whether the run has failed because a node was dead or silent.
    #[cfg_attr(not(feature = "cli"), expect(dead_code))]
    pub fn has_lost_a_node(&self) -> bool {
        self.shared.has_lost_a_node.load(Relaxed)
    }
}

impl ClusterTimeouts {
    /// How long a node that has failed waits for the others to start.
    pub fn for_refusal(self) -> Duration {
        self.join.min(self.silence)
    }
}
