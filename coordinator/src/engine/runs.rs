//! The life of a run: start, resumption, stop and end.

use std::collections::BTreeSet;
use std::time::{Duration, Instant};

use tonic::Status;
use utgrid_proto::coordinator_message::Kind as Outgoing;
use utgrid_proto::event::Kind;
use utgrid_proto::{EndReason, RunFinished, RunRequest, RunStarted, RunStatus, Stop};
use utgrid_shared::clock::{self, micros};
use utgrid_shared::limits::{TARGETS_PER_RUN, UNFINISHED_RUNS};
use utgrid_shared::select::{SelectError, Selection, matching_nodes};
use utgrid_shared::telemetry::Span;
use utgrid_shared::text::{duration, shorten};
use utgrid_shared::tree::Tree;

use super::Engine;
use super::agents::{Agent, Work, lost};
use super::run::Run;
use super::state::RunState;
use crate::DEFAULT_TARGET;
use crate::plan::is_lock_tag;
use crate::store::{Store, StoreError};

const CANCELLED: &str = "the run was cancelled";
const AGENT_WAIT: Duration = Duration::from_secs(60);
/// Agents that are just reconnecting are not worth a word.
const QUIET_WAIT: Duration = Duration::from_secs(1);
/// Longer than an agent takes to stop a call and roll back, by force if need be.
const STOPPING_TIME: Duration = Duration::from_secs(20);

/// What can be seen to be wrong without a database.
pub fn check_request(request: &RunRequest) -> Result<(), String> {
    Selection::parse(&request.paths, &request.tags).map_err(|error| error.to_string())?;
    for rule in &request.rules {
        matching_nodes(&Tree::default(), "", &rule.path).map_err(|error| match error {
            SelectError::PathFormat { problem, .. } => {
                format!(
                    "the configured path `{}` is not valid: {problem}",
                    shorten(&rule.path, 200)
                )
            }
            other => other.to_string(),
        })?;
        if let Some(tag) = rule.tags.iter().find(|tag| !is_lock_tag(tag)) {
            return Err(format!(
                "the rule for `{}` has the tag `{}`; it takes `parallel`, `exclusive` or `lock:<name>`",
                rule.path,
                shorten(tag, 100)
            ));
        }
    }
    if request.targets.len() > TARGETS_PER_RUN {
        return Err(format!(
            "a run takes at most {TARGETS_PER_RUN} targets; start several runs"
        ));
    }
    request
        .targets
        .iter()
        .try_for_each(|name| super::agents::check_target_name(name))
}

fn restore(store: &Store, run_id: &str) -> Result<RunState, StoreError> {
    let mut state = RunState::default();
    store
        .replay(run_id, |event| state.apply(event))
        .map(|()| state)
}

fn close(store: &Store, state: RunState, why: &str) -> Result<(), StoreError> {
    let mut run = Run::new(state, Span::default());
    let finished = RunFinished {
        status: RunStatus::Incomplete.into(),
        message: why.to_owned(),
        ..RunFinished::default()
    };
    run.record_at(run.state.updated_at, 0, Kind::RunFinished(finished));
    run.save(store).and_then(|_| store.flush())
}

/// Keeps a stopped coordinator from resuming a run. False if the run has already ended.
pub fn cancel_stored_run(store: &Store, run_id: &str) -> Result<bool, StoreError> {
    let state = restore(store, run_id)?;
    if state.finished.is_some() {
        Ok(false)
    } else {
        close(store, state, CANCELLED).map(|()| true)
    }
}

impl Engine {
    pub(super) fn start_run(&mut self, mut request: RunRequest) -> Result<String, Status> {
        check_request(&request).map_err(Status::invalid_argument)?;
        if self.runs.len() >= UNFINISHED_RUNS {
            return Err(Status::resource_exhausted(format!(
                "the coordinator has {UNFINISHED_RUNS} unfinished runs; wait for one, or end one with `utgrid cancel`"
            )));
        }
        let mut named = BTreeSet::new();
        request.targets.retain(|name| named.insert(name.clone()));
        if request.targets.is_empty() {
            request.targets = vec![self.default_target()?];
        }
        let run_id = uuid::Uuid::now_v7().to_string();
        let span = Span::remote(&request.traceparent).child(|| "run".to_owned());
        span.set("utgrid.run.id", || run_id.clone());
        let started = RunStarted {
            run_id: run_id.clone(),
            request: Some(request),
            traceparent: span.traceparent(),
            resumable: self.settings.is_service,
        };
        let mut run = Run::new(RunState::default(), span);
        run.record(0, Kind::RunStarted(started));
        run.open_targets();
        tracing::info!(run = run_id, "run started");
        self.adopt(run);
        Ok(run_id)
    }

    fn default_target(&self) -> Result<String, Status> {
        let connected: BTreeSet<&str> = self
            .agents
            .values()
            .map(|agent| agent.target.as_str())
            .collect();
        match Vec::from_iter(connected)[..] {
            [only] => Ok(only.to_owned()),
            ref all if all.is_empty() || all.contains(&DEFAULT_TARGET) => {
                Ok(DEFAULT_TARGET.to_owned())
            }
            ref all => Err(Status::invalid_argument(format!(
                "agents serve several targets; choose with --target among {}",
                all.join(", ")
            ))),
        }
    }

    /// Goes on with a run from wherever its state stands.
    fn adopt(&mut self, run: Run) {
        self.runs_opened += 1;
        let (key, targets, is_stopping) = (
            self.runs_opened,
            run.targets.len(),
            run.state.stopping.is_some(),
        );
        self.runs.insert(key, run);
        for target in 0..targets {
            self.await_agents(key, target);
            if is_stopping {
                continue;
            }
            if self.runs[&key].state.targets[target].is_planned {
                self.enqueue_open_units(key, target)
            } else {
                self.start_discovery(key, target)
            }
        }
    }

    pub(super) fn recover_runs(&mut self) -> Result<(), StoreError> {
        let summaries = self.store.summaries().collect::<Result<Vec<_>, _>>()?;
        for summary in summaries
            .iter()
            .rev()
            .filter(|summary| summary.status() == RunStatus::Running)
        {
            let state = restore(&self.store, &summary.run_id)?;
            if !state.is_resumable {
                close(&self.store, state, "utgrid was ended before the run was")?;
            } else if self.settings.is_service {
                tracing::info!(run = state.id, "run resumed");
                let span = Span::remote(&state.traceparent).child(|| "run resumed".to_owned());
                let mut run = Run::new(state, span);
                run.remark(
                    0,
                    "the coordinator was restarted; the run goes on".to_owned(),
                );
                self.adopt(run);
            }
        }
        Ok(())
    }

    pub(super) fn run_key(&self, run_id: &str) -> Option<u64> {
        self.runs
            .iter()
            .find(|(_, run)| run.state.id == run_id)
            .map(|(key, _)| *key)
    }

    pub(super) fn cancel_run(&mut self, run_id: &str) -> Result<(), Status> {
        let key = self.run_key(run_id).ok_or_else(|| {
            Status::failed_precondition(format!("run {run_id} has already ended"))
        })?;
        self.stop_run(key, RunStatus::Incomplete, CANCELLED.to_owned());
        Ok(())
    }

    /// The first reason stays. The run ends when its attempts have.
    pub(super) fn stop_run(&mut self, key: u64, status: RunStatus, message: String) {
        let Some(run) = self
            .runs
            .get_mut(&key)
            .filter(|run| run.state.stopping.is_none())
        else {
            return;
        };
        run.record(
            0,
            Kind::RunStopping(RunFinished {
                status: status.into(),
                message: message.clone(),
                ..RunFinished::default()
            }),
        );
        run.state
            .targets
            .iter()
            .for_each(|target| self.scheduler.withdraw(key, &target.name));
        self.inquiries.retain(|inquiry| inquiry.run != key);
        for (id, agent) in &self.agents {
            if let Some(Work::Attempt(job, attempt)) = &agent.work
                && job.run == key
            {
                self.messages.push((
                    id.clone(),
                    Outgoing::Stop(Stop {
                        attempt: Some(attempt.clone()),
                        reason: message.clone(),
                        ..Stop::default()
                    }),
                ));
            }
        }
    }

    /// The other targets go on.
    pub(super) fn give_up_target(&mut self, key: u64, target: usize, problem: String) {
        let Some(run) = self.runs.get_mut(&key) else {
            return;
        };
        self.scheduler
            .withdraw(key, &run.state.targets[target].name);
        self.inquiries
            .retain(|inquiry| (inquiry.run, inquiry.target) != (key, target));
        run.targets[target].span.fail(&problem);
        run.targets[target].problem.get_or_insert(problem);
        self.release_drafts(key);
    }

    pub(super) fn watch_clocks(&mut self) {
        for key in Vec::from_iter(self.runs.keys().copied()) {
            let state = &self.runs[&key].state;
            let (limit, targets) = (state.request.run_timeout, state.targets.len());
            if limit > 0 && clock::now().saturating_sub(state.started_at) > limit {
                self.stop_run(
                    key,
                    RunStatus::Incomplete,
                    format!("the run timed out after {} (--timeout)", duration(limit)),
                );
            }
            (0..targets).for_each(|target| self.watch_for_agents(key, target));
            self.enforce_stop(key);
        }
    }

    /// A stopped run ends even if one of its agents is stuck.
    fn enforce_stop(&mut self, key: u64) {
        let Some(run) = self
            .runs
            .get_mut(&key)
            .filter(|run| run.state.stopping.is_some())
        else {
            return;
        };
        if run
            .stopping_since
            .get_or_insert_with(Instant::now)
            .elapsed()
            < STOPPING_TIME
        {
            return;
        }
        let is_stuck =
            |agent: &Agent| matches!(&agent.work, Some(Work::Attempt(job, _)) if job.run == key);
        for id in Vec::from_iter(
            self.agents
                .iter()
                .filter(|(_, agent)| is_stuck(agent))
                .map(|(id, _)| id.clone()),
        ) {
            self.end_attempt(
                &id,
                lost(
                    EndReason::AgentLost,
                    "the agent did not stop in time".to_owned(),
                ),
            );
        }
    }

    fn watch_for_agents(&mut self, key: u64, target: usize) {
        let lack = self.lack_of_agents(key, target);
        let Some(run) = self.runs.get_mut(&key) else {
            return;
        };
        let Some(lack) = lack else {
            return run.targets[target].without_agent_since = None;
        };
        let limit = clock::optional(run.state.request.agent_wait).unwrap_or(AGENT_WAIT);
        let waited = run.targets[target]
            .without_agent_since
            .get_or_insert_with(Instant::now)
            .elapsed();
        let warning = format!("{lack}; waiting up to {}", duration(micros(limit)));
        if waited >= limit {
            self.give_up_target(
                key,
                target,
                format!(
                    "{lack}; gave up after {} (--agent-wait)",
                    duration(micros(limit))
                ),
            );
        } else if waited >= QUIET_WAIT && !run.state.notices.contains(&warning) {
            run.remark(target, warning);
        }
    }

    /// Why a target that has work makes no progress, if that is so.
    fn lack_of_agents(&self, key: u64, target: usize) -> Option<String> {
        let run = self
            .runs
            .get(&key)
            .filter(|run| run.state.stopping.is_none())?;
        let state = Some(&run.state.targets[target])
            .filter(|state| state.running_units == 0 && run.targets[target].problem.is_none())?;
        let inquiry = self
            .inquiries
            .iter()
            .find(|inquiry| (inquiry.run, inquiry.target) == (key, target));
        let can_help = |database: &str| match inquiry {
            Some(inquiry) => inquiry.accepts(database),
            None => {
                state.open_units == 0 || self.scheduler.has_work_for(key, &state.name, database)
            }
        };
        let agents = || {
            self.agents
                .values()
                .filter(|agent| agent.target == state.name)
        };
        if (inquiry.is_none() && state.open_units == 0)
            || agents().any(|agent| agent.is_usable() && can_help(&agent.database))
        {
            return None;
        }
        let name = &state.name;
        Some(
            match agents().find_map(|agent| agent.unavailable.as_ref()) {
                Some(why) => format!("no agent of target `{name}` takes work: {why}"),
                None if agents().any(|agent| agent.is_usable()) => {
                    format!(
                        "no agent of target `{name}` is on a database that can do the remaining work"
                    )
                }
                None => format!("no agent is connected for target `{name}`"),
            },
        )
    }

    pub(super) fn finish_what_is_done(&mut self) {
        for key in Vec::from_iter(self.runs.keys().copied()) {
            (0..self.runs[&key].targets.len())
                .for_each(|target| self.start_coverage_if_due(key, target));
            let Some(run) = self.runs.get_mut(&key) else {
                continue;
            };
            let is_stopping = run.state.stopping.is_some();
            let is_done = run
                .state
                .targets
                .iter()
                .zip(&run.targets)
                .all(|(state, work)| {
                    let is_through = state.is_planned && state.open_units == 0 && !work.has_errand;
                    state.running_units == 0
                        && (is_through || is_stopping || work.problem.is_some())
                });
            if is_done {
                finish(run);
                self.scheduler.forget(key);
            }
        }
    }
}

fn finish(run: &mut Run) {
    let problems = run
        .targets
        .iter()
        .enumerate()
        .filter_map(|(target, work)| Some(run.about(target, work.problem.clone()?)));
    let message = problems.collect::<Vec<_>>().join("; ");
    let status = if message.is_empty() {
        RunStatus::Completed
    } else {
        RunStatus::Incomplete
    };
    let finished = run.state.stopping.clone().unwrap_or(RunFinished {
        status: status.into(),
        message,
        ..RunFinished::default()
    });
    run.learn_durations();
    run.record(0, Kind::RunFinished(finished.clone()));

    let word = utgrid_report::html::summary_word(&run.state.summary(0));
    tracing::info!(run = run.state.id, "run {word}");
    let status = match word {
        "passed" => "success",
        "failed" => "failure",
        "empty" => "skipped",
        _ => "aborted",
    };
    run.span.set("test.suite.run.status", || status);
    if matches!(status, "failure" | "aborted") {
        run.span.fail(if finished.message.is_empty() {
            "tests failed"
        } else {
            &finished.message
        });
    }
}
