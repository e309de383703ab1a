//! What follows from the end of an attempt: which tests are errors now, and which run again.

use utgrid_proto::{Cause, EndReason, Ending, Repeat, Role};

use super::state::{Loss, Mark, Running, TargetState, UnitState};

/// A test or hook that was running when this many sessions died is not tried again.
const STRIKES: usize = 3;
/// Nor is a unit that has lost this many agents.
const MOST_LOST_AGENTS: usize = 8;

#[derive(Debug, Default, PartialEq, Eq)]
pub struct Verdict {
    /// The tests that become errors, and why.
    pub errors: Vec<u32>,
    pub why: String,
    /// A scope whose afterall hooks may have failed unseen, while no test would show it.
    pub unclosed_scope: Option<u32>,
    pub again: Vec<u32>,
    pub repeat: Repeat,
}

struct Case<'a> {
    target: &'a TargetState,
    unit_id: usize,
    unit: &'a UnitState,
    running: &'a Running,
    ending: &'a Ending,
}

/// `stopping` is why the whole run ends, if it does.
pub fn judge(
    target: &TargetState,
    unit_id: usize,
    ending: &Ending,
    retries: u32,
    stopping: Option<&str>,
) -> Verdict {
    let unit = &target.units[unit_id];
    let Some(running) = unit.running.as_deref() else {
        return Verdict::default();
    };
    let case = Case {
        target,
        unit_id,
        unit,
        running,
        ending,
    };
    let message = &ending.message;
    match (ending.reason(), stopping) {
        (_, Some(why)) => Verdict {
            unclosed_scope: None,
            ..case.give_up(format!("The test did not finish: {why}"))
        },
        (EndReason::Completed | EndReason::TimedOut, _)
            if running.unfinished.is_empty() && case.is_whole() =>
        {
            case.second_chance(retries)
        }
        (EndReason::Completed, _) => {
            case.give_up("The agent gave no result for this test.".to_owned())
        }
        (EndReason::TimedOut, _)
            if !running.unfinished.is_empty()
                && running.unfinished.len() < target.assigned_tests(unit_id).len() =>
        {
            Verdict {
                again: running.unfinished.iter().copied().collect(),
                repeat: Repeat::Continue,
                ..Verdict::default()
            }
        }
        (EndReason::TimedOut, _) if running.unfinished.is_empty() && case.has_bad_result() => {
            case.second_chance(retries)
        }
        (EndReason::TimedOut, _) => case.give_up(format!("Not run to its end: a call {message}")),
        (EndReason::StateDiscarded | EndReason::Rejected, _) => {
            case.give_up(format!("Not run, because {message}"))
        }
        (EndReason::Refused, _) => Verdict {
            again: target.assigned_tests(unit_id),
            repeat: Repeat::Elsewhere,
            ..Verdict::default()
        },
        (EndReason::AgentLost | EndReason::SessionLost | EndReason::Cancelled, _) => case.recover(),
    }
}

/// Whether a result may yet be replaced by a later attempt's.
pub fn may_be_repeated(unit: &UnitState, mark: Mark, retries: u32) -> bool {
    let is_victim = mark.cause == Cause::Contention && !unit.is_alone && !unit.has_committed;
    mark.outcome.is_bad()
        && mark.cause != Cause::NotRun
        && !mark.is_settled
        && (is_victim || unit.retries < retries)
}

impl Case<'_> {
    fn mark(&self, test: u32) -> Option<Mark> {
        self.target.marks[test as usize]
    }

    fn tests_where(&self, wanted: impl Fn(Option<Mark>) -> bool) -> Vec<u32> {
        self.target
            .tests_of(self.unit_id)
            .into_iter()
            .filter(|&test| wanted(self.mark(test)))
            .collect()
    }

    fn has_bad_result(&self) -> bool {
        !self
            .tests_where(|mark| mark.is_some_and(|mark| mark.outcome.is_bad()))
            .is_empty()
    }

    /// The outermost scope of the attempt that has hooks and was not heard to close.
    fn unclosed_scope(&self) -> Option<u32> {
        let tree = &self.target.tree;
        let is_open = |&id: &usize| {
            tree.node(id).has_scope_hooks()
                && tree.disabled_reason(id).is_none()
                && !self.running.closed_scopes.contains(&(id as u32))
        };
        // A beforeall that mattered shows in its tests' results.
        let matters = |&id: &usize| {
            !self.target.has_tests(id) || tree.node(id).hooks(Role::AfterAll).next().is_some()
        };
        self.target
            .assigned_nodes(self.unit_id)
            .into_iter()
            .filter(is_open)
            .find(matters)
            .map(|id| id as u32)
    }

    /// Nothing that could fail the run is missing.
    fn is_whole(&self) -> bool {
        self.ending.reason() == EndReason::Completed || self.unclosed_scope().is_none()
    }

    fn give_up(&self, why: String) -> Verdict {
        let errors: Vec<u32> = self.running.unfinished.iter().copied().collect();
        let unclosed_scope = self
            .unclosed_scope()
            .filter(|_| errors.is_empty() && !self.is_whole());
        Verdict {
            errors,
            why,
            unclosed_scope,
            ..Verdict::default()
        }
    }

    fn second_chance(&self, retries: u32) -> Verdict {
        let is_victim =
            |mark: Option<Mark>| mark.is_some_and(|mark| may_be_repeated(self.unit, mark, 0));
        let hook_is_victim =
            self.unit.has_contended_hook && !self.unit.is_alone && !self.unit.has_committed;
        let (again, repeat) = if !hook_is_victim && self.tests_where(is_victim).is_empty() {
            (
                self.tests_where(|mark| {
                    mark.is_some_and(|mark| may_be_repeated(self.unit, mark, retries))
                }),
                Repeat::Retry,
            )
        } else {
            let can_run = |mark: Mark| {
                !mark.is_settled && !matches!(mark.cause, Cause::NotRun | Cause::Timeout)
            };
            (
                self.tests_where(|mark| mark.is_some_and(can_run)),
                Repeat::Alone,
            )
        };
        let is_all_hooks = hook_is_victim && !self.target.has_tests(self.unit.plan.root as usize);
        if again.is_empty() && !is_all_hooks {
            Verdict::default()
        } else {
            Verdict {
                again,
                repeat,
                ..Verdict::default()
            }
        }
    }

    fn recover(&self) -> Verdict {
        let (ending, losses) = (self.ending, &self.unit.losses);
        let message = &ending.message;
        // An agent names the running call of every session that it loses after the first one.
        let never_began = ending.reason() == EndReason::SessionLost && ending.culprit.is_none();
        if self.running.unfinished.is_empty() && self.unclosed_scope().is_none() {
            return Verdict::default();
        }
        if self.unit.may_have_committed() && !never_began {
            return self.give_up(format!(
                "The test did not finish, and was not repeated because its unit may have committed: {message}"
            ));
        }
        let is_alike =
            |loss: &Loss| loss.reason == ending.reason() && loss.culprit == ending.culprit;
        let mut verdict = Verdict {
            repeat: Repeat::Recover,
            ..Verdict::default()
        };
        if never_began {
            // Each agent may have one dead session after each restart of the database, so only losses in a row count.
            let agent_id = &self.running.started.agent_id;
            let in_a_row = losses.iter().rev().take_while(|loss| is_alike(loss));
            if in_a_row
                .filter(|loss| loss.started.agent_id == *agent_id)
                .count()
                + 1
                >= STRIKES
            {
                return self.give_up(format!(
                    "Not run, because its unit could not be started: {message}"
                ));
            }
        } else if let (EndReason::SessionLost, Some(culprit)) = (ending.reason(), ending.culprit) {
            if losses.iter().filter(|loss| is_alike(loss)).count() + 1 >= STRIKES {
                let tree = &self.target.tree;
                let culprit = Some(culprit as usize)
                    .filter(|&id| id < tree.len())
                    .unwrap_or(self.unit.plan.root as usize);
                verdict.why = format!(
                    "Given up after {STRIKES} sessions ended while {} was running: {message}",
                    tree.key(culprit)
                );
                let under_culprit = |test: &u32| tree.subtree(culprit).contains(&(*test as usize));
                verdict.errors = self
                    .running
                    .unfinished
                    .iter()
                    .copied()
                    .filter(under_culprit)
                    .collect();
                if verdict.errors.is_empty() {
                    // It was an afterall, and the tests under it have their results.
                    verdict.unclosed_scope = Some(culprit as u32)
                        .filter(|_| !tree.node(culprit).is_test())
                        .or(self.unclosed_scope());
                }
                verdict.again = self
                    .running
                    .unfinished
                    .iter()
                    .copied()
                    .filter(|test| !under_culprit(test))
                    .collect();
                return if verdict.again.is_empty() {
                    Verdict {
                        repeat: Repeat::None,
                        ..verdict
                    }
                } else {
                    verdict
                };
            }
        } else if losses
            .iter()
            .filter(|loss| loss.reason != EndReason::SessionLost)
            .count()
            + 1
            >= MOST_LOST_AGENTS
        {
            return self.give_up(format!(
                "Given up after its unit had lost {MOST_LOST_AGENTS} agents: {message}"
            ));
        }
        // Passed tests run again, since later ones may count on their package state. A failure stands.
        let assigned = self.target.assigned_tests(self.unit_id);
        let is_open = |test: &u32| {
            self.mark(*test)
                .is_none_or(|mark| !mark.is_settled && !mark.outcome.is_bad())
        };
        verdict.again = assigned.iter().copied().filter(is_open).collect();
        if verdict.again.is_empty() && !assigned.is_empty() {
            self.give_up(format!("Not run to its end: {message}"))
        } else {
            verdict
        }
    }
}

#[cfg(test)]
mod tests {
    use utgrid_proto::{Node, NodeKind};
    use utgrid_shared::tree::Tree;

    use super::*;

    /// What follows from a session that was dead at the start, after losses with these culprits.
    fn after(culprits: &[Option<u32>]) -> Repeat {
        let node = |depth, kind: NodeKind| Node {
            depth,
            kind: kind.into(),
            ..Node::default()
        };
        let loss = |&culprit| Loss {
            started: Default::default(),
            reason: EndReason::SessionLost,
            culprit,
        };
        let (mut target, mut unit) = (TargetState::default(), UnitState::default());
        unit.losses = culprits.iter().map(loss).collect();
        unit.running = Some(Box::new(Running {
            unfinished: [1].into(),
            ..Running::default()
        }));
        target.tree = Tree::new(vec![node(0, NodeKind::Suite), node(1, NodeKind::Test)]).unwrap();
        (target.marks, target.units) = (vec![None; 2], vec![unit]);
        judge(
            &target,
            0,
            &Ending {
                reason: EndReason::SessionLost.into(),
                ..Ending::default()
            },
            0,
            None,
        )
        .repeat
    }

    #[test]
    fn only_failed_starts_in_a_row_give_a_unit_up() {
        assert_eq!(
            [after(&[None, None]), after(&[None, Some(1), None])],
            [Repeat::None, Repeat::Recover]
        );
    }
}
