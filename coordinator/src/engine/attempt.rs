//! Records the steps and the end of a running attempt.

use utgrid_proto::event::Kind;
use utgrid_proto::{
    AttemptEnded, Cause, Ending, Execution, NodeKind, PackageHistory, Progress, Repeat, Role, Step,
    step,
};

use utgrid_shared::limits::RUN_OUTPUT_BYTES;
use utgrid_shared::text::count;

use super::ids::{Now, TargetId, UnitId};
use super::journal::Journal;
use super::learning::learn_commit;
use super::recovery::{Decision, EndedAttempt};
use super::state::{Running, TargetState, UnitState};

const CUT_MAY_BE_THE_CAUSE: &str = "Its package was cut by --split tests, which may be the cause: the test may need an earlier one. \
    The package commits, so it could only be run again whole with --clones. It is not cut again.";

/// What the rest of the engine knows about an attempt.
#[derive(Debug, Clone, Copy, Default)]
pub struct Surroundings {
    /// Another unit has run on the same database since it began.
    pub is_shared: bool,
    /// One of the target's agents can replace its database by a fresh copy.
    pub has_fresh_copies: bool,
}

/// What the run has to do about a step or an ending.
#[derive(Debug, Default)]
pub struct Consequences {
    /// A failure has become final.
    pub has_failed: bool,
    /// Waiting units may need other locks than they were queued with.
    pub has_new_committer: bool,
}

pub struct Attempt<'j> {
    pub journal: &'j mut Journal,
    pub target: TargetId,
    pub unit: UnitId,
    pub surroundings: Surroundings,
    pub now: Now,
}

impl Attempt<'_> {
    fn target(&self) -> &TargetState {
        self.journal.state().target(self.target)
    }

    fn unit(&self) -> &UnitState {
        self.target().unit(self.unit)
    }

    fn running(&self) -> Option<&Running> {
        let running = self.unit().running.as_deref();
        if running.is_none() {
            tracing::error!(
                unit = self.unit.0,
                "an agent holds an attempt that is not running; please report this bug"
            );
        }
        running
    }

    fn note(&mut self, text: &str) {
        self.journal.note(self.now, self.target, text);
    }

    fn record_step(&mut self, step: Step, settled: bool) {
        let progress = Progress {
            unit: self.unit.0,
            attempt: self.unit().attempts,
            step: Some(step),
            settled,
            shared: self.surroundings.is_shared,
        };
        self.journal
            .record(self.now, self.target, Kind::Progress(progress));
    }

    /// Repeated steps are dropped, and so are those that do not belong to the attempt.
    pub fn take_step(&mut self, mut step: Step) -> Consequences {
        let (tree, node) = (&self.target().tree, step.node as usize);
        let Some(running) = self
            .running()
            .filter(|running| step.number > running.through)
        else {
            return Consequences::default();
        };
        let fits = match &step.kind {
            Some(step::Kind::TestFinished(_)) => running.unfinished.contains(&step.node),
            Some(step::Kind::ScopeOpened(_) | step::Kind::ScopeClosed(_)) => {
                node < tree.len() && !tree.node(node).is_test()
            }
            _ => node < tree.len(),
        };
        if !fits {
            tracing::warn!(
                agent = running.started.agent_name,
                "dropped a step that is not part of its unit"
            );
            return Consequences::default();
        }
        if let Some(step::Kind::TestFinished(result)) = &mut step.kind
            && result.outcome().is_bad()
            && self.unit().is_slice()
            && !self.can_run_whole()
        {
            blame_the_cut(result);
        }
        self.limit_output(&mut step);
        let has_committed = step.result().is_some_and(|result| result.committed);
        let is_weakened = step.result().is_some_and(|result| result.weakened);
        let has_failed_expectation = step
            .result()
            .is_some_and(|result| !result.failures.is_empty());
        let settled =
            matches!(step.kind, Some(step::Kind::ScopeClosed(_))) && self.can_settle(node);
        self.record_step(step, settled);

        let (request, unit) = (&self.journal.state().request, self.unit());
        let has_failed = match self.target().test(node) {
            _ if unit.is_slice() => false,
            Some(test) => test.outcome.is_bad() && !unit.may_repeat(test, request.retries),
            None => has_failed_expectation,
        };
        if is_weakened && request.strict {
            let text = format!(
                "an annotation of `{}` was ignored, which weakens it (--strict)",
                self.target().tree.key(node)
            );
            self.journal.object(self.now, self.target, &text);
        }
        Consequences {
            has_failed,
            has_new_committer: has_committed
                && learn_commit(self.journal, self.now, self.target, node),
        }
    }

    /// Every reporter holds a run's output in memory. That of failures is worth it.
    fn limit_output(&mut self, step: &mut Step) {
        if let Some(step::Kind::TestFinished(result)) = &mut step.kind
            && !result.outcome().is_bad()
            && !result.output.is_empty()
            && self.journal.state().output_bytes + result.output.len() > RUN_OUTPUT_BYTES
        {
            result.output = format!(
                "[output cut by utgrid: {}]\n",
                count(result.output.len(), "byte")
            );
            self.note(&format!(
                "the run's output passed {} MiB, so that of later passing tests was cut",
                RUN_OUTPUT_BYTES >> 20
            ));
        }
    }

    /// Whether a package that has just closed can be reported before its unit ends. The unit's last one
    /// never is, so that a repeat always has tests around which to run the outer hooks.
    fn can_settle(&self, package: usize) -> bool {
        let (target, unit) = (self.target(), self.unit());
        let is_final = |id: usize| match target.test(id) {
            Some(test) => !unit.may_repeat(test, self.journal.state().request.retries),
            None => !target.tree.node(id).is_test() && !unit.has_contended_hook,
        };
        target.tree.node(package).kind() == NodeKind::Suite
            && package > unit.root()
            && unit
                .running
                .as_ref()
                .is_some_and(|running| !running.unfinished.is_empty())
            && target.tree.subtree(package).all(is_final)
    }

    /// `stopping` is why the run or the target starts nothing more, if that is so.
    pub fn end(&mut self, ending: Ending, stopping: Option<&str>) -> Consequences {
        let Some(running) = self.running() else {
            return Consequences::default();
        };
        let ended = EndedAttempt {
            target: self.target(),
            unit_id: self.unit,
            running,
            ending: &ending,
            retries: self.journal.state().request.retries,
            was_shared: self.surroundings.is_shared,
        };
        let decision = stopping.map_or_else(|| ended.decide(), |why| ended.abandon(why));
        if let Some(text) = self.explain(running, &ending, &decision) {
            self.note(&text);
        }
        let Decision {
            errors,
            why,
            unheard_scopes,
            mut again,
            mut repeat,
        } = decision;
        for node in errors {
            self.record_step(
                Step {
                    number: 0,
                    node,
                    kind: Some(step::Kind::TestFinished(Execution::not_run(&why))),
                },
                false,
            );
        }
        for node in unheard_scopes {
            let text = format!(
                "Its hooks were not heard to finish, so a failed expectation may be missing: {}",
                ending.message
            );
            self.record_step(
                Step {
                    number: 0,
                    node,
                    kind: Some(step::Kind::ScopeClosed(Execution::not_run(text))),
                },
                false,
            );
        }

        let target = self.target();
        let members = target.tree.members(&self.unit().plan);
        let is_last_slice = target
            .slices_of(self.unit)
            .all(|(id, unit)| unit.is_done || id == self.unit);
        let has_failed = repeat == Repeat::None
            && is_last_slice
            && members.iter().any(|&node| target.has_failed(node));
        let whole =
            has_failed && self.unit().is_slice() && self.review_cut(&members, stopping.is_some());
        if whole {
            again = members
                .into_iter()
                .filter(|&node| self.target().tree.node(node).is_test())
                .map(|node| node as u32)
                .collect();
            repeat = Repeat::Retry;
        }
        let ended = AttemptEnded {
            unit: self.unit.0,
            attempt: self.unit().attempts,
            ending: Some(ending),
            again,
            repeat: repeat.into(),
            whole,
        };
        self.journal
            .record(self.now, self.target, Kind::AttemptEnded(ended));
        Consequences {
            has_failed: has_failed && !whole,
            has_new_committer: false,
        }
    }

    /// A fresh copy would lose the coverage that was measured on the old one.
    fn can_run_whole(&self) -> bool {
        let may_have_left_data = self
            .target()
            .slices_of(self.unit)
            .any(|(_, slice)| slice.may_have_committed());
        !may_have_left_data
            || (self.surroundings.has_fresh_copies
                && self.journal.state().request.coverage.is_none())
    }

    /// For a package that has failed in slices. Returns whether it is run again whole.
    fn review_cut(&mut self, members: &[usize], is_stopping: bool) -> bool {
        let (target, package) = (self.target(), self.unit().root());
        let name = target.tree.key(package);
        let has_run = |node: usize| {
            target
                .test(node)
                .is_none_or(|test| test.cause != Cause::NotRun)
        };
        let is_suspect = members
            .iter()
            .any(|&node| target.has_failed(node) && has_run(node));
        let whole = !is_stopping && self.can_run_whole();
        if is_suspect {
            self.journal.learn(
                self.target,
                package,
                PackageHistory {
                    stays_whole: true,
                    ..PackageHistory::default()
                },
            );
        }
        let later = if is_suspect {
            ". It is not cut again"
        } else {
            ""
        };
        if whole {
            self.note(&format!("`{name}` failed when it was cut into slices, so it is run again whole, and that result counts{later}"));
        } else if is_suspect {
            self.note(&format!(
                "`{name}` failed when it was cut into slices, and the cut may be the cause. It could not be run again whole, \
                 which for a package that commits takes --clones, so the failure stands{later}"
            ));
        }
        whole
    }

    /// What the report should say about another attempt.
    fn explain(&self, running: &Running, ending: &Ending, decision: &Decision) -> Option<String> {
        let tree = &self.target().tree;
        let (unit, message, started) = (
            self.target().unit_name(self.unit),
            &ending.message,
            &running.started,
        );
        let has_beforeall = || {
            let mut scopes = decision
                .again
                .iter()
                .flat_map(|&test| tree.lineage(test as usize));
            scopes.any(|id| tree.node(id).hooks(Role::BeforeAll).next().is_some())
        };
        Some(match decision.repeat {
            Repeat::Alone if message.is_empty() => {
                format!("`{unit}` met a deadlock or a busy resource, and is run again alone")
            }
            Repeat::Alone => format!(
                "`{unit}` shared its database, and is run again alone after this: {message}"
            ),
            Repeat::Recover => format!(
                "attempt {} at `{unit}` was lost on {}, and the unit is run again: {message}",
                started.attempt, started.agent_name
            ),
            Repeat::Elsewhere => format!(
                "database {} was refused `{unit}`: {message}",
                started.database
            ),
            Repeat::Continue if self.unit().may_have_committed() && has_beforeall() => format!(
                "`{unit}` goes on in a new session after a timeout, so its beforeall hooks run again, though it may have committed"
            ),
            Repeat::None | Repeat::Continue | Repeat::Retry => return None,
        })
    }
}

/// In the result's own text, because that is all that a CI server shows.
fn blame_the_cut(result: &mut Execution) {
    let error = result.errors.last_mut().map(|fault| &mut fault.text);
    if let Some(text) = error.or(result
        .failures
        .last_mut()
        .map(|failure| &mut failure.message))
    {
        *text += &format!("\n{CUT_MAY_BE_THE_CAUSE}");
    }
}
