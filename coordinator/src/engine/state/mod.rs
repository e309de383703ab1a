//! What the coordinator knows of a run. It changes only by events, so replaying them restores it.

mod target;
mod unit;

use std::collections::BTreeSet;

use utgrid_proto::event::Kind;
use utgrid_proto::{Event, Outcome, Progress, RunFinished, RunRequest, RunStatus, RunSummary};

pub use self::target::{Blocker, TargetState};
pub use self::unit::{Loss, Running, TestState, UnitState};
use super::ids::TargetId;

#[derive(Debug, Default)]
pub struct RunState {
    pub id: String,
    pub request: RunRequest,
    pub traceparent: String,
    pub is_resumable: bool,
    pub started_at: u64,
    pub updated_at: u64,
    pub sequence: u64,
    /// Of all tests and hooks so far.
    pub output_bytes: usize,
    pub notices: BTreeSet<String>,
    /// What fails the run even if every test passes.
    pub objections: Vec<String>,
    pub stopping: Option<RunFinished>,
    pub finished: Option<RunFinished>,
    targets: Vec<TargetState>,
}

impl RunState {
    pub fn target(&self, id: TargetId) -> &TargetState {
        &self.targets[id.0 as usize]
    }

    pub fn target_ids(&self) -> impl Iterator<Item = TargetId> + use<> {
        (0..self.targets.len() as u32).map(TargetId)
    }

    /// Names the target where there are several.
    pub fn about(&self, target: TargetId, text: &str) -> String {
        if self.targets.len() > 1 {
            format!("{}: {text}", self.target(target).name)
        } else {
            text.to_owned()
        }
    }

    pub fn apply(&mut self, event: &Event) {
        self.sequence = event.sequence;
        self.updated_at = event.recorded_at;
        if let Some(Kind::Progress(Progress {
            step: Some(step), ..
        })) = &event.kind
        {
            self.output_bytes += step.result().map_or(0, |result| result.output.len());
        }
        match (&event.kind, self.targets.get_mut(event.target as usize)) {
            (Some(Kind::RunStarted(started)), _) => {
                self.id = started.run_id.clone();
                self.traceparent = started.traceparent.clone();
                self.is_resumable = started.resumable;
                self.started_at = event.recorded_at;
                self.request = started.request.clone().unwrap_or_default();
                self.targets = self
                    .request
                    .targets
                    .iter()
                    .map(|name| TargetState::new(name))
                    .collect();
            }
            (Some(Kind::Notice(notice)), _) => {
                self.notices.insert(notice.text.clone());
                if notice.fails_run {
                    self.objections.push(notice.text.clone());
                }
            }
            (Some(Kind::RunStopping(ending)), _) => self.stopping = Some(ending.clone()),
            (Some(Kind::RunFinished(ending)), _) => self.finished = Some(ending.clone()),
            (Some(kind), Some(target)) => target.apply(kind),
            _ => {}
        }
    }

    /// Once the run has ended, a test without a result is an error.
    pub fn summary(&self, now: u64) -> RunSummary {
        let end = if self.finished.is_some() {
            self.updated_at
        } else {
            now
        };
        let mut summary = RunSummary {
            run_id: self.id.clone(),
            started_at: self.started_at,
            duration: end.saturating_sub(self.started_at),
            status: self
                .finished
                .as_ref()
                .map_or(RunStatus::Running.into(), |finished| finished.status),
            targets: self.request.targets.clone(),
            ..RunSummary::default()
        };
        for target in &self.targets {
            summary.has_empty_target |=
                !self.request.rerun_failed && target.tree.tests().next().is_none();
            summary.has_rerun_something |= self.request.rerun_failed && !target.tree.is_empty();
            summary.failed_scopes += target.failed_scopes().count() as u64;
            for test in target.tree.tests() {
                summary.tests += 1;
                match target.test(test).map(|test| test.outcome) {
                    Some(Outcome::Success) => summary.passed += 1,
                    Some(Outcome::Failure) => summary.failed += 1,
                    Some(Outcome::Disabled) => summary.disabled += 1,
                    Some(Outcome::Error) => summary.errored += 1,
                    None => summary.errored += u64::from(self.finished.is_some()),
                }
            }
        }
        summary
    }
}
