//! What is known of a unit, of its running attempt and of a test.

use std::collections::{BTreeMap, BTreeSet};

use utgrid_proto::{AttemptEnded, AttemptStarted, Cause, EndReason, Outcome, Repeat, Unit};

/// What decisions need of a test's newest result.
#[derive(Debug, Clone, Copy)]
pub struct TestState {
    pub outcome: Outcome,
    pub cause: Cause,
    pub duration: u64,
    pub met_contention: bool,
    /// It will not be run again.
    pub is_settled: bool,
}

/// What a unit's running or next attempt has to run.
#[derive(Debug, Default, PartialEq, Eq)]
pub enum Remaining {
    #[default]
    Everything,
    /// These tests, and the hooks without tests that no attempt has finished.
    Tests(Vec<u32>),
}

#[derive(Debug, Default)]
pub struct UnitState {
    /// A slice that is run again whole has lost its `slice` here.
    pub plan: Unit,
    pub attempts: u32,
    pub remaining: Remaining,
    pub running: Option<Box<Running>>,
    pub is_done: bool,
    /// Seen to, in any attempt.
    pub has_committed: bool,
    /// It has had its one turn alone after contention.
    pub is_alone: bool,
    /// A beforeall or afterall met contention that no test's result shows.
    pub has_contended_hook: bool,
    /// Its package's slices may have left data behind, and no attempt has begun since.
    pub needs_fresh_copy: bool,
    /// Those that earlier attempts have finished.
    pub closed_scopes: BTreeSet<u32>,
    pub retries: u32,
    pub refused_by: Vec<String>,
    pub losses: Vec<Loss>,
}

#[derive(Debug, Default)]
pub struct Running {
    pub started: AttemptStarted,
    /// The last step heard.
    pub through: u64,
    /// Its tests that have no result yet.
    pub unfinished: BTreeSet<u32>,
    pub closed_scopes: BTreeSet<u32>,
    /// Per open scope, the time of what has finished inside it.
    pub inner_times: BTreeMap<usize, u64>,
    /// The unit that each blocking session was running when it was last seen to block.
    pub blockers: BTreeMap<String, String>,
}

/// An attempt that ended with its agent or session.
#[derive(Debug, Clone)]
pub struct Loss {
    pub started: AttemptStarted,
    pub reason: EndReason,
    pub culprit: Option<u32>,
}

impl Loss {
    /// An agent names the running call of every session that it loses after the first call.
    pub fn never_began(&self) -> bool {
        self.reason == EndReason::SessionLost && self.culprit.is_none()
    }
}

impl UnitState {
    pub fn root(&self) -> usize {
        self.plan.root as usize
    }

    pub fn is_slice(&self) -> bool {
        !self.plan.slice.is_empty()
    }

    pub fn is_waiting(&self) -> bool {
        !self.is_done && self.running.is_none()
    }

    pub fn may_have_committed(&self) -> bool {
        self.plan.commits || self.has_committed
    }

    pub fn may_go_alone(&self) -> bool {
        !self.is_alone && !self.has_committed
    }

    /// Whether another attempt at this unit may yet replace the result.
    pub fn may_repeat(&self, test: TestState, retries: u32) -> bool {
        let is_victim = test.met_contention && self.may_go_alone();
        let has_retry = test.cause != Cause::NotRun && self.retries < retries;
        test.outcome.is_bad() && !test.is_settled && (is_victim || has_retry)
    }

    pub(super) fn end_attempt(&mut self, running: Running, ended: &AttemptEnded) {
        self.closed_scopes.extend(running.closed_scopes);
        self.remaining = Remaining::Tests(ended.again.clone());
        match ended.repeat() {
            Repeat::None => self.is_done = true,
            Repeat::Alone => {
                self.is_alone = true;
                self.has_contended_hook = false;
                self.closed_scopes.clear();
            }
            Repeat::Retry => self.retries += 1,
            Repeat::Elsewhere => self.refused_by.push(running.started.database.clone()),
            Repeat::Continue | Repeat::Recover => {}
        }
        let ending = ended.ending.clone().unwrap_or_default();
        if matches!(
            ending.reason(),
            EndReason::AgentLost | EndReason::SessionLost | EndReason::Cancelled
        ) {
            self.losses.push(Loss {
                started: running.started,
                reason: ending.reason(),
                culprit: ending.culprit,
            });
        }
    }
}
