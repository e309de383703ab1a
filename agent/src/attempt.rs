//! One attempt at a unit, as the link and the session's thread share it.

use std::collections::VecDeque;
use std::sync::{Condvar, Mutex, PoisonError};

use prost::Message;
use tokio::sync::Notify;
use utgrid_proto::{Assignment, AttemptRef, Step, step};

use crate::sync::lock;
use crate::watch::Watch;

/// Past this much unacknowledged data the session waits for the coordinator.
const OUTBOX_BYTES: usize = 8 << 20;

pub struct Attempt {
    pub reference: AttemptRef,
    pub assignment: Assignment,
    pub watch: Watch,
    /// Rung for steps that should not wait for the next regular delivery.
    pub urgent: Notify,
    outbox: Mutex<Outbox>,
    room: Condvar,
}

#[derive(Default)]
struct Outbox {
    steps: VecDeque<Step>,
    bytes: usize,
    numbered: u64,
    acknowledged: u64,
    ended: bool,
}

impl Attempt {
    pub fn new(assignment: Assignment, watch: Watch) -> Self {
        let reference = assignment.attempt.clone().unwrap_or_default();
        Attempt {
            reference,
            assignment,
            watch,
            urgent: Notify::new(),
            outbox: Mutex::default(),
            room: Condvar::new(),
        }
    }

    /// `node` is an id of the plan.
    pub fn report(&self, node: u32, kind: step::Kind) {
        let is_urgent = match &kind {
            step::Kind::TestFinished(result)
            | step::Kind::ScopeOpened(result)
            | step::Kind::ScopeClosed(result) => result.outcome().is_bad() || result.committed,
            _ => true,
        };
        let mut outbox = lock(&self.outbox);
        outbox.numbered += 1;
        outbox.ended |= matches!(kind, step::Kind::Ending(_));
        let step = Step {
            number: outbox.numbered,
            node,
            kind: Some(kind),
        };
        if step.number > outbox.acknowledged {
            outbox.bytes += step.encoded_len();
            outbox.steps.push_back(step);
        }
        drop(outbox);
        if is_urgent {
            self.urgent.notify_one();
        }
    }

    /// Blocks while the coordinator is far behind, but not past a stop or the end of the lease.
    pub fn wait_for_room(&self) {
        let mut outbox = lock(&self.outbox);
        while outbox.bytes > OUTBOX_BYTES && self.watch.stopped().is_none() {
            let waited = self
                .room
                .wait_timeout(outbox, std::time::Duration::from_millis(100));
            outbox = waited.unwrap_or_else(PoisonError::into_inner).0;
        }
    }

    pub fn steps_after(&self, number: u64) -> Vec<Step> {
        lock(&self.outbox)
            .steps
            .iter()
            .skip_while(|step| step.number <= number)
            .cloned()
            .collect()
    }

    pub fn acknowledge(&self, through: u64) {
        let mut outbox = lock(&self.outbox);
        outbox.acknowledged = outbox.acknowledged.max(through);
        while outbox
            .steps
            .front()
            .is_some_and(|step| step.number <= through)
        {
            outbox.bytes -= outbox
                .steps
                .pop_front()
                .map_or(0, |step| step.encoded_len());
        }
        self.room.notify_all();
    }

    /// It has ended, and the coordinator knows.
    pub fn is_over(&self) -> bool {
        let outbox = lock(&self.outbox);
        outbox.ended && outbox.steps.is_empty()
    }
}
