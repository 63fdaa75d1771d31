//! What a resource measures.

use serde::{Deserialize, Serialize};

use super::Resource;
use crate::error::Result;
use crate::model::Model;
use crate::model::context::Context;
use crate::toolkit::{Counter, Level, Tally};

/// What a [`Resource`] measures.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
#[non_exhaustive]
pub struct ResourceStatistics {
    /// Requests, the refused among them.
    pub arrived: Counter,
    /// Customers that found it full, or were preempted when it was.
    pub refused: Counter,
    /// Customers that ran out of patience, or were cancelled.
    pub reneged: Counter,
    /// Customers whose service has ended.
    pub served: Counter,
    /// Services that a more urgent customer or a suspension interrupted.
    pub interrupted: Counter,
    /// The time until a customer's service first began.
    pub wait: Tally,
    /// The customers that wait.
    pub queue: Level,
    /// The share of the servers that are at work. Its mean is busy time over staffed time, which includes the time
    /// in which a server finishes its customer after its shift.
    pub utilisation: Level,
    working: u32,
}

impl<C: Clone> Resource<C> {
    /// What it has measured.
    pub fn statistics(&self) -> &ResourceStatistics {
        &self.statistics
    }

    /// [Publishes](Context::publish) each of its statistics, as `name.wait` and so on.
    pub fn publish<M: Model>(&self, name: &str, cx: &mut Context<M>) -> Result<()> {
        let ResourceStatistics {
            arrived,
            refused,
            reneged,
            served,
            interrupted,
            wait,
            queue,
            utilisation,
            ..
        } = &self.statistics;
        let counters = [
            ("arrived", arrived),
            ("refused", refused),
            ("reneged", reneged),
            ("served", served),
            ("interrupted", interrupted),
        ];
        for (part, counter) in counters {
            cx.publish(&format!("{name}.{part}"), counter)?;
        }
        cx.publish(&format!("{name}.wait"), wait)?;
        cx.publish(&format!("{name}.queue"), queue)?;
        cx.publish(&format!("{name}.utilisation"), utilisation)
    }

    #[inline]
    pub(super) fn note_queue<M: Model>(&mut self, cx: &Context<M>) {
        self.statistics.queue.set(self.queue.len() as f64, cx);
    }

    #[inline]
    pub(super) fn count_working<M: Model>(&mut self, change: i32, cx: &Context<M>) {
        let ResourceStatistics {
            working,
            utilisation,
            ..
        } = &mut self.statistics;
        *working = working.wrapping_add_signed(change);
        let staffed = utilisation.weight().unwrap_or(self.open.into());
        let share = f64::from(*working) / staffed.max((*working).max(1).into());
        utilisation.set(share, cx);
    }

    /// After a change of shift from so many `earlier` servers, or a change in who works beyond one.
    #[cold]
    pub(super) fn count_staff<M: Model>(&mut self, earlier: u32, cx: &Context<M>) {
        let is_overtime = |number: &u32| {
            let server = &self.servers[*number as usize];
            !self.is_on_shift(*number) && server.job.is_some() && !server.status.is_down
        };
        let overtime = (0..self.servers.len() as u32).filter(is_overtime).count();
        let (staffed, earlier) = (f64::from(self.open) + overtime as f64, f64::from(earlier));
        let utilisation = &mut self.statistics.utilisation;
        if staffed != utilisation.weight().unwrap_or(earlier) || overtime > 0 {
            utilisation.weigh(earlier, staffed, cx);
        }
        if overtime == 0 && self.open > 0 {
            utilisation.weigh_evenly(cx);
        }
        self.count_working(0, cx);
    }
}
