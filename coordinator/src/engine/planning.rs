//! Starts a run's errands, and records what they bring back.

use prost::Message;
use utgrid_proto::event::Kind;
use utgrid_proto::{
    Artifact, CoverageQuery, Diagnostic, Node, PlanPart, Planned, RunStatus, SpecDigest, Unit,
};
use utgrid_shared::limits::BATCH_BYTES;
use utgrid_shared::text::{batches, pieces};

use super::draft::{Discovered, Draft};
use super::errands::{Errand, coverage_run_id};
use super::{Command, Engine};

const PART_BYTES: usize = BATCH_BYTES / 16;

impl Engine {
    fn send_on_errand(
        &mut self,
        key: u64,
        target: usize,
        name: &'static str,
        work: impl FnOnce(&Errand) -> Command + Send + 'static,
    ) {
        let Some(run) = self.runs.get_mut(&key) else {
            return;
        };
        run.targets[target].has_errand = true;
        let span = run.targets[target].span.child(|| name.to_owned());
        let (target_name, request) = (
            run.state.targets[target].name.clone(),
            run.state.request.clone(),
        );
        let errand = Errand {
            commands: self.commands.clone(),
            store: self.store.clone(),
            run: key,
            target,
            target_name,
            request,
        };
        let spawned = std::thread::Builder::new().spawn(move || {
            let crashed = || {
                Command::Discovered(
                    key,
                    target,
                    Discovered::Failed(format!(
                        "{name} hit a bug of utgrid's own; please report it"
                    )),
                )
            };
            let result = std::panic::catch_unwind(std::panic::AssertUnwindSafe(|| work(&errand)))
                .unwrap_or_else(|_| crashed());
            drop(span);
            let _ = errand.commands.blocking_send(result);
        });
        if let Err(error) = spawned {
            self.give_up_target(
                key,
                target,
                format!("the coordinator could not start {name}: {error}"),
            );
        }
    }

    pub(super) fn start_discovery(&mut self, key: u64, target: usize) {
        self.send_on_errand(key, target, "discovery", move |errand| {
            Command::Discovered(key, target, errand.discover())
        });
    }

    pub(super) fn discovered(&mut self, key: u64, target: usize, discovered: Discovered) {
        let Some(run) = self
            .runs
            .get_mut(&key)
            .filter(|run| run.state.stopping.is_none())
        else {
            return;
        };
        run.targets[target].has_errand = false;
        match discovered {
            Discovered::Rejected(why) => self.stop_run(key, RunStatus::Rejected, why),
            Discovered::Failed(why) => self.give_up_target(key, target, why),
            Discovered::Draft(draft) => {
                let unknown = run
                    .unknown_paths
                    .get_or_insert_with(|| draft.unknown_paths.clone());
                unknown.retain(|path| {
                    draft
                        .unknown_paths
                        .iter()
                        .any(|other| other.path == path.path)
                });
                run.targets[target].draft = Some(*draft);
                self.release_drafts(key);
            }
        }
    }

    /// A path may be missing on some targets. Nothing runs until each has been found on one.
    pub(super) fn release_drafts(&mut self, key: u64) {
        let Some(run) = self
            .runs
            .get_mut(&key)
            .filter(|run| run.state.stopping.is_none())
        else {
            return;
        };
        let has_begun = run.state.targets.iter().any(|target| target.is_planned);
        match run.unknown_paths.as_deref() {
            Some(unknown @ [_, ..]) if !has_begun => {
                if run
                    .targets
                    .iter()
                    .all(|work| work.draft.is_some() || work.problem.is_some())
                {
                    let message = unknown
                        .iter()
                        .map(|path| path.message.as_str())
                        .collect::<Vec<_>>()
                        .join("\n");
                    self.stop_run(key, RunStatus::Rejected, message);
                }
            }
            _ => {
                let drafts = Vec::from_iter(
                    run.targets
                        .iter_mut()
                        .enumerate()
                        .filter_map(|(target, work)| Some((target, work.draft.take()?))),
                );
                drafts
                    .into_iter()
                    .for_each(|(target, draft)| self.record_plan(key, target, draft));
            }
        }
    }

    fn record_plan(&mut self, key: u64, target: usize, draft: Draft) {
        let Some(run) = self.runs.get_mut(&key) else {
            return;
        };
        let empty = PlanPart::default;
        let parts = (batches(draft.tree.into_nodes(), PART_BYTES, Node::encoded_len)
            .into_iter()
            .map(|nodes| PlanPart { nodes, ..empty() }))
        .chain(
            batches(draft.plan.units, PART_BYTES, Unit::encoded_len)
                .into_iter()
                .map(|units| PlanPart { units, ..empty() }),
        )
        .chain(
            batches(draft.specs, PART_BYTES, SpecDigest::encoded_len)
                .into_iter()
                .map(|specs| PlanPart { specs, ..empty() }),
        )
        .chain(
            batches(draft.diagnostics, PART_BYTES, Diagnostic::encoded_len)
                .into_iter()
                .map(|diagnostics| PlanPart {
                    diagnostics,
                    ..empty()
                }),
        );
        parts.for_each(|part| run.record(target, Kind::PlanPart(part)));
        run.record(
            target,
            Kind::Planned(Planned {
                database: Some(draft.database),
                discovery_time: draft.time,
            }),
        );
        draft
            .unknown_paths
            .into_iter()
            .for_each(|path| run.note(target, path.message));
        draft
            .notes
            .into_iter()
            .for_each(|note| run.note(target, note));
        for path in draft.plan.idle_rules {
            run.note(
                target,
                format!("the configured path `{path}` matches no suite; `utgrid list` shows the paths that exist"),
            );
        }
        self.enqueue_open_units(key, target);
    }

    pub(super) fn start_coverage_if_due(&mut self, key: u64, target: usize) {
        let Some(run) = self
            .runs
            .get_mut(&key)
            .filter(|run| run.state.stopping.is_none())
        else {
            return;
        };
        let (state, work) = (&run.state.targets[target], &mut run.targets[target]);
        let is_due = state.is_planned
            && state.open_units == 0
            && !state.has_artifacts
            && !work.is_covered
            && !state.databases.is_empty();
        let Some(mut scope) = run
            .state
            .request
            .coverage
            .as_ref()
            .filter(|_| is_due)
            .cloned()
        else {
            return;
        };
        work.is_covered = true;
        if scope.schemas.is_empty() {
            scope.schemas = state
                .tree
                .roots()
                .map(|root| state.tree.owner(root).to_owned())
                .collect();
            scope.schemas.sort();
            scope.schemas.dedup();
        }
        let (query, databases) = (
            CoverageQuery {
                coverage_run_id: coverage_run_id(&run.state.id),
                scope: Some(scope),
            },
            state.databases.clone(),
        );
        self.send_on_errand(key, target, "coverage", move |errand| {
            Command::Covered(key, target, errand.cover(query, databases))
        });
    }

    pub(super) fn covered(
        &mut self,
        key: u64,
        target: usize,
        coverage: Result<(Vec<Artifact>, Vec<String>), String>,
    ) {
        let Some(run) = self.runs.get_mut(&key) else {
            return;
        };
        run.targets[target].has_errand = false;
        let (documents, notes) = match coverage {
            Ok(coverage) => coverage,
            Err(why) => {
                return self.give_up_target(
                    key,
                    target,
                    format!("the coverage report could not be made: {why}"),
                );
            }
        };
        notes.into_iter().for_each(|note| run.note(target, note));
        for document in documents {
            for text in pieces(&document.text, PART_BYTES) {
                run.record(
                    target,
                    Kind::Artifact(Artifact {
                        name: document.name.clone(),
                        text: text.to_owned(),
                    }),
                );
            }
        }
    }
}
