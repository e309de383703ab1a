//! An unfinished run: its state, the events not yet stored, and what need not survive a restart.

use std::collections::HashMap;
use std::time::Instant;

use utgrid_proto::event::Kind;
use utgrid_proto::{Event, Notice, PackageHistory};
use utgrid_shared::clock;
use utgrid_shared::telemetry::Span;

use super::draft::Draft;
use super::state::RunState;
use crate::store::{Store, StoreError};

pub struct Run {
    pub state: RunState,
    pub span: Span,
    /// One for each of the state's targets.
    pub targets: Vec<TargetWork>,
    /// The paths that no target has known so far, once one has been discovered.
    pub unknown_paths: Option<Vec<utgrid_shared::select::UnknownPath>>,
    /// Target, package and what to remember of it.
    pub lessons: Vec<(String, String, PackageHistory)>,
    pub stopping_since: Option<Instant>,
    unsaved: Vec<Event>,
}

#[derive(Default)]
pub struct TargetWork {
    pub span: Span,
    pub attempt_spans: HashMap<usize, Span>,
    /// Per unit, the stray sessions that its running attempt was told to end.
    pub ended_sessions: HashMap<usize, Vec<String>>,
    /// Discovery or the coverage report is under way.
    pub has_errand: bool,
    /// A plan that waits until its unknown paths have been found on another target.
    pub draft: Option<Draft>,
    pub is_covered: bool,
    pub without_agent_since: Option<Instant>,
    /// Why it was given up.
    pub problem: Option<String>,
}

impl Run {
    pub fn new(state: RunState, span: Span) -> Self {
        let mut run = Run {
            state,
            span,
            targets: Vec::new(),
            unknown_paths: None,
            lessons: Vec::new(),
            stopping_since: None,
            unsaved: Vec::new(),
        };
        run.open_targets();
        run
    }

    pub fn open_targets(&mut self) {
        let open = |name: &String| {
            let span = self.span.child(|| format!("target {name}"));
            span.set("utgrid.target", || name.clone());
            TargetWork {
                span,
                ..TargetWork::default()
            }
        };
        self.targets = self.state.request.targets.iter().map(open).collect();
    }

    pub fn record(&mut self, target: usize, kind: Kind) {
        self.record_at(clock::now(), target, kind);
    }

    pub fn record_at(&mut self, recorded_at: u64, target: usize, kind: Kind) {
        let event = Event {
            sequence: self.state.sequence + 1,
            recorded_at,
            target: target as u32,
            kind: Some(kind),
        };
        self.state.apply(&event);
        self.unsaved.push(event);
    }

    /// Says it once per run.
    pub fn note(&mut self, target: usize, text: String) {
        let text = self.about(target, text);
        if !self.state.notices.contains(&text) {
            self.record(
                target,
                Kind::Notice(Notice {
                    text,
                    passing: false,
                    ..Notice::default()
                }),
            );
        }
    }

    /// For those who watch the run; reports leave it out.
    pub fn remark(&mut self, target: usize, text: String) {
        self.record(
            target,
            Kind::Notice(Notice {
                text,
                passing: true,
                ..Notice::default()
            }),
        );
    }

    /// Names the target where there are several.
    pub fn about(&self, target: usize, text: String) -> String {
        if self.state.targets.len() > 1 {
            format!("{}: {text}", self.state.targets[target].name)
        } else {
            text
        }
    }

    /// Returns whether there was anything to store.
    pub fn save(&mut self, store: &Store) -> Result<bool, StoreError> {
        for (target, package, lesson) in self.lessons.drain(..) {
            store.learn(&target, &package, lesson)?;
        }
        let is_milestone = |event: &Event| {
            matches!(
                event.kind,
                Some(Kind::RunStarted(_) | Kind::Planned(_) | Kind::RunFinished(_))
            )
        };
        let summary = self
            .unsaved
            .iter()
            .any(is_milestone)
            .then(|| self.state.summary(clock::now()));
        if self.unsaved.is_empty() {
            return Ok(false);
        }
        store
            .append(
                &self.state.id,
                std::mem::take(&mut self.unsaved),
                summary.as_ref(),
            )
            .map(|()| true)
    }
}
