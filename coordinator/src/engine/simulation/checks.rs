//! What must hold of the events, judged without the engine's own bookkeeping.

use std::collections::{BTreeMap, BTreeSet};

use utgrid_proto::event::Kind;
use utgrid_proto::{
    AttemptStarted, EndReason, Event, Outcome, Repeat, Role, RunStatus, RunSummary,
};
use utgrid_report::{Report, Verdict};

use super::suites::Suites;
use crate::engine::{Engine, RunUpdate, TargetId, UnitId};

/// The seeds must lead to each of these, or the simulation proves less than it seems to.
pub const KINDS: [&str; 13] = [
    "passed",
    "failed",
    "incomplete",
    "restart",
    "target given up",
    "stopping",
    "whole",
    "agent lost",
    "continue",
    "alone",
    "retry",
    "recover",
    "scope without tests failed",
];

/// The running attempts, by run, target and unit.
#[derive(Default)]
pub struct LockLedger(BTreeMap<(String, u32, u32), AttemptStarted>);

impl LockLedger {
    /// Within a turn, attempts start after all others have ended.
    pub fn follow(&mut self, engine: &Engine, updates: &[RunUpdate]) {
        let events = || {
            updates.iter().flat_map(|update| {
                update
                    .events
                    .iter()
                    .map(|event| (engine.state(update.key).unwrap(), event))
            })
        };
        for (run, event) in events() {
            if let Some(Kind::AttemptEnded(ended)) = &event.kind {
                let started = self.0.remove(&(run.id.clone(), event.target, ended.unit));
                assert_eq!(
                    started.map(|started| started.attempt),
                    Some(ended.attempt),
                    "another attempt ends than was running"
                );
            }
        }
        for (run, event) in events() {
            let Some(Kind::AttemptStarted(started)) = &event.kind else {
                continue;
            };
            let held = started.locks.clone().unwrap();
            let planned = run
                .target(TargetId(event.target))
                .unit(UnitId(started.unit))
                .plan
                .locks
                .clone()
                .unwrap();
            assert!(
                held.exclusive || held == planned,
                "a unit runs without its locks"
            );
            for other in self
                .0
                .values()
                .filter(|other| other.database == started.database)
            {
                let theirs = other.locks.clone().unwrap();
                let is_apart = !held.exclusive
                    && !theirs.exclusive
                    && held.names.iter().all(|name| !theirs.names.contains(name));
                assert!(is_apart, "a lock is violated: {started:?} beside {other:?}");
            }
            assert!(
                self.0
                    .insert(
                        (run.id.clone(), event.target, started.unit),
                        started.clone()
                    )
                    .is_none(),
                "a unit runs twice at once"
            );
        }
    }
}

/// Returns which of [`KINDS`] the run has had.
pub fn check_run(suites: &Suites, events: &[Event], stored: &RunSummary) -> BTreeSet<&'static str> {
    let mut report = Report::default();
    let mut kinds = BTreeSet::new();
    let mut settled = BTreeMap::new();
    for (sequence, event) in (1..).zip(events) {
        assert_eq!(event.sequence, sequence);
        assert!(report.finished.is_none(), "an event follows the end");
        for test in report.apply(event) {
            let outcome = report.targets[event.target as usize]
                .test(test)
                .unwrap()
                .result
                .outcome();
            assert_eq!(
                settled.insert((event.target as usize, test), outcome),
                None,
                "a test has two final results"
            );
        }
        kinds.extend(kind_of(event));
    }
    assert_eq!(
        &report.summary(),
        stored,
        "the report and the stored summary differ"
    );
    kinds.insert(report.verdict().word());

    for (index, target) in report.targets.iter().enumerate() {
        let tree = &target.tree;
        for id in 0..tree.len() {
            let is_enabled = tree.disabled_reason(id).is_none();
            let never_passes = |role| {
                is_enabled
                    && suites
                        .behaviour(tree.node(id), role)
                        .is_some_and(|it| it.never_passes())
            };
            if tree.node(id).is_test() {
                let result = &target.test(id).expect("a test has no result").result;
                assert!(
                    result.outcome() != Outcome::Success || !never_passes(Role::Test),
                    "a false pass: {}",
                    tree.key(id)
                );
                assert!(
                    !format!("{:?}", result.errors).contains("attempts:"),
                    "only the last resort has ended a unit"
                );
                match settled.get(&(index, id)) {
                    Some(outcome) => {
                        assert_eq!(*outcome, result.outcome(), "a final result has changed")
                    }
                    None => assert_ne!(
                        report.status(),
                        RunStatus::Completed,
                        "a test was forgotten"
                    ),
                }
            } else if report.verdict() == Verdict::Passed {
                assert!(
                    !never_passes(Role::BeforeAll) && !never_passes(Role::AfterAll),
                    "a false pass: the hooks of {}",
                    tree.key(id)
                );
            } else if !tree.has_tests(id) && target.scope_failure(id).is_some() {
                kinds.insert("scope without tests failed");
            }
        }
    }
    kinds
}

fn kind_of(event: &Event) -> Option<&'static str> {
    Some(match event.kind.as_ref()? {
        Kind::Notice(notice) if notice.text.contains("restarted") => "restart",
        Kind::TargetGivenUp(_) => "target given up",
        Kind::RunStopping(_) => "stopping",
        Kind::AttemptEnded(ended) if ended.whole => "whole",
        Kind::AttemptEnded(ended) if ended.ending.as_ref()?.reason() == EndReason::AgentLost => {
            "agent lost"
        }
        Kind::AttemptEnded(ended) => match ended.repeat() {
            Repeat::Continue => "continue",
            Repeat::Alone => "alone",
            Repeat::Retry => "retry",
            Repeat::Recover => "recover",
            Repeat::None | Repeat::Elsewhere => return None,
        },
        _ => return None,
    })
}
