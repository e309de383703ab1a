//! What follows from the end of an attempt: which tests are errors now, and which run again.

use utgrid_proto::{Cause, EndReason, Ending, Repeat};

use super::ids::UnitId;
use super::state::{Loss, Running, TargetState, TestState, UnitState};

/// A test or hook that was running when this many sessions died is not tried again.
const STRIKES: usize = 3;
/// Nor is a unit that has lost this many agents.
const MOST_LOST_AGENTS: usize = 8;

#[derive(Debug, Default, PartialEq, Eq)]
pub struct Decision {
    /// The tests that become errors, and why.
    pub errors: Vec<u32>,
    pub why: String,
    /// Scopes whose hooks may have failed unseen, while no test would show it.
    pub unheard_scopes: Vec<u32>,
    pub again: Vec<u32>,
    pub repeat: Repeat,
}

pub struct EndedAttempt<'a> {
    pub target: &'a TargetState,
    pub unit_id: UnitId,
    pub running: &'a Running,
    pub ending: &'a Ending,
    /// The request's.
    pub retries: u32,
    /// Another unit ran on the same database meanwhile.
    pub was_shared: bool,
}

impl EndedAttempt<'_> {
    /// For a run or a target that is stopping: nothing is repeated.
    pub fn abandon(&self, why: &str) -> Decision {
        Decision {
            errors: self.unfinished(),
            why: format!("The test did not finish: {why}"),
            ..Decision::default()
        }
    }

    pub fn decide(&self) -> Decision {
        let mut decision = self.by_ending();
        if decision.repeat != Repeat::None && self.has_had_enough() {
            decision = self.give_up(format!(
                "Given up after {} attempts: {}",
                self.unit().attempts,
                self.ending.message
            ));
        }
        if decision.repeat == Repeat::None {
            decision.unheard_scopes.extend(self.due_scopes());
        }
        decision.unheard_scopes.sort_unstable();
        decision.unheard_scopes.dedup();
        decision
    }

    /// Each rule below has a bound of its own. This one is beyond them all, in case they add up to a circle.
    fn has_had_enough(&self) -> bool {
        let unit = self.unit();
        let not_begun =
            unit.losses.iter().filter(|loss| loss.never_began()).count() + unit.refused_by.len();
        let nodes = self.target.tree.subtree(unit.root()).len()
            + self.target.tree.lineage(unit.root()).count();
        let per_round = MOST_LOST_AGENTS + (STRIKES + 1) * nodes;
        (unit.attempts as usize).saturating_sub(not_begun)
            > per_round
                .saturating_mul(self.retries as usize + 2)
                .saturating_mul(2)
    }

    fn by_ending(&self) -> Decision {
        let (message, unfinished) = (&self.ending.message, self.unfinished());
        let assigned = self.target.assigned_tests(self.unit_id);
        match self.ending.reason() {
            EndReason::TimedOut | EndReason::StateDiscarded
                if self.was_shared && self.unit().may_go_alone() =>
            {
                self.go_alone(&assigned)
            }
            EndReason::Completed if unfinished.is_empty() => self.second_chance(),
            EndReason::Completed => {
                self.give_up("The agent gave no result for this test.".to_owned())
            }
            EndReason::TimedOut
                if unfinished.is_empty()
                    && (self.unclosed_scope().is_none() || self.has_bad_result()) =>
            {
                self.second_chance()
            }
            EndReason::TimedOut if !unfinished.is_empty() && unfinished.len() < assigned.len() => {
                Decision {
                    again: unfinished,
                    repeat: Repeat::Continue,
                    ..Decision::default()
                }
            }
            EndReason::TimedOut => self.give_up(format!("Not run to its end: a call {message}")),
            EndReason::StateDiscarded | EndReason::Rejected => {
                self.give_up(format!("Not run, because {message}"))
            }
            EndReason::Refused => Decision {
                again: assigned,
                repeat: Repeat::Elsewhere,
                ..Decision::default()
            },
            EndReason::AgentLost | EndReason::SessionLost | EndReason::Cancelled => {
                self.recover(assigned)
            }
        }
    }

    fn unit(&self) -> &UnitState {
        self.target.unit(self.unit_id)
    }

    fn unfinished(&self) -> Vec<u32> {
        self.running.unfinished.iter().copied().collect()
    }

    fn tests_where(&self, wanted: impl Fn(TestState) -> bool) -> Vec<u32> {
        let mut tests = self.target.tests_of(self.unit_id);
        tests.retain(|&test| self.target.test(test as usize).is_some_and(&wanted));
        tests
    }

    fn has_bad_result(&self) -> bool {
        !self.tests_where(|test| test.outcome.is_bad()).is_empty()
    }

    /// The scopes without tests that this attempt has not finished either.
    fn due_scopes(&self) -> impl Iterator<Item = u32> {
        let scopes = self
            .target
            .due_scopes(self.unit_id)
            .into_iter()
            .map(|scope| scope as u32);
        scopes.filter(|scope| !self.running.closed_scopes.contains(scope))
    }

    /// The outermost scope of the attempt whose hooks could fail the run and were not heard to finish.
    fn unclosed_scope(&self) -> Option<u32> {
        let tree = &self.target.tree;
        let is_open = |&id: &usize| {
            tree.can_fail_alone(id)
                && tree.disabled_reason(id).is_none()
                && !self.running.closed_scopes.contains(&(id as u32))
        };
        self.target
            .assigned_nodes(self.unit_id)
            .into_iter()
            .find(is_open)
            .map(|id| id as u32)
    }

    fn give_up(&self, why: String) -> Decision {
        let errors = self.unfinished();
        let unheard = self
            .unclosed_scope()
            .filter(|_| errors.is_empty() && self.ending.reason() != EndReason::Completed);
        Decision {
            errors,
            why,
            unheard_scopes: Vec::from_iter(unheard),
            ..Decision::default()
        }
    }

    /// The whole unit runs again, since its tests may count on each other. `cut_short` are run in any case.
    fn go_alone(&self, cut_short: &[u32]) -> Decision {
        let mut again = self.target.tests_of(self.unit_id);
        again.retain(|id| match self.target.test(*id as usize) {
            None => true,
            Some(test) if test.is_settled => false,
            Some(test) => {
                test.met_contention
                    || !matches!(test.cause, Cause::NotRun | Cause::Timeout)
                    || cut_short.binary_search(id).is_ok()
            }
        });
        if again.is_empty() && !self.target.tests_of(self.unit_id).is_empty() {
            return self.give_up(format!("Not run to its end: {}", self.ending.message));
        }
        Decision {
            again,
            repeat: Repeat::Alone,
            ..Decision::default()
        }
    }

    fn second_chance(&self) -> Decision {
        let unit = self.unit();
        let has_victim = !self.tests_where(|test| unit.may_repeat(test, 0)).is_empty();
        if has_victim || (unit.has_contended_hook && unit.may_go_alone()) {
            return self.go_alone(&[]);
        }
        let again = self.tests_where(|test| unit.may_repeat(test, self.retries));
        if again.is_empty() {
            Decision::default()
        } else {
            Decision {
                again,
                repeat: Repeat::Retry,
                ..Decision::default()
            }
        }
    }

    fn recover(&self, assigned: Vec<u32>) -> Decision {
        let (message, losses) = (&self.ending.message, &self.unit().losses);
        let loss = Loss {
            started: self.running.started.clone(),
            reason: self.ending.reason(),
            culprit: self.ending.culprit,
        };
        if self.running.unfinished.is_empty() && self.unclosed_scope().is_none() {
            return Decision::default();
        }
        if self.unit().may_have_committed() && !loss.never_began() {
            return self.give_up(format!(
                "The test did not finish, and was not repeated because its unit may have committed: {message}"
            ));
        }
        match (loss.reason, loss.culprit) {
            (EndReason::SessionLost, None) => {
                // Each agent may have one dead session after each restart of the database, so only losses in a row count.
                let in_a_row = losses
                    .iter()
                    .rev()
                    .take_while(|earlier| earlier.never_began());
                if in_a_row
                    .filter(|earlier| earlier.started.agent_id == loss.started.agent_id)
                    .count()
                    + 1
                    >= STRIKES
                {
                    return self.give_up(format!(
                        "Not run, because its unit could not be started: {message}"
                    ));
                }
            }
            (EndReason::SessionLost, Some(culprit)) => {
                let is_alike = |earlier: &&Loss| {
                    earlier.reason == loss.reason && earlier.culprit == loss.culprit
                };
                if losses.iter().filter(is_alike).count() + 1 >= STRIKES {
                    return self.go_on_without(culprit as usize);
                }
            }
            _ if losses
                .iter()
                .filter(|earlier| earlier.reason != EndReason::SessionLost)
                .count()
                + 1
                >= MOST_LOST_AGENTS =>
            {
                return self.give_up(format!(
                    "Given up after its unit had lost {MOST_LOST_AGENTS} agents: {message}"
                ));
            }
            _ => {}
        }
        // Passed tests run again, since later ones may count on their package state. A failure stands.
        let is_open = |&test: &u32| {
            self.target
                .test(test as usize)
                .is_none_or(|test| !test.is_settled && !test.outcome.is_bad())
        };
        let again: Vec<u32> = assigned.iter().copied().filter(is_open).collect();
        if again.is_empty() && !assigned.is_empty() {
            return self.give_up(format!("Not run to its end: {message}"));
        }
        Decision {
            again,
            repeat: Repeat::Recover,
            ..Decision::default()
        }
    }

    /// Gives up everything under the node that keeps ending sessions, so that no attempt leads to it again.
    fn go_on_without(&self, culprit: usize) -> Decision {
        let tree = &self.target.tree;
        let culprit = if culprit < tree.len() {
            culprit
        } else {
            self.unit().root()
        };
        let is_under = |node: &u32| tree.subtree(culprit).contains(&(*node as usize));
        let (errors, again): (Vec<u32>, Vec<u32>) = self
            .running
            .unfinished
            .iter()
            .partition(|test| is_under(test));
        let (mut unheard_scopes, due): (Vec<u32>, Vec<u32>) = self.due_scopes().partition(is_under);
        let is_over = again.is_empty() && due.is_empty();
        if errors.is_empty() && !tree.node(culprit).is_test() {
            // It was an afterall, and the tests under it have their results.
            unheard_scopes.push(culprit as u32);
        } else if errors.is_empty() && is_over {
            unheard_scopes.extend(self.unclosed_scope());
        }
        let why = format!(
            "Given up after {STRIKES} sessions ended while {} was running: {}",
            tree.key(culprit),
            self.ending.message
        );
        Decision {
            errors,
            why,
            unheard_scopes,
            again,
            repeat: if is_over {
                Repeat::None
            } else {
                Repeat::Recover
            },
        }
    }
}
