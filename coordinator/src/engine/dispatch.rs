//! Gives idle agents their next question or unit.

use std::cmp::Reverse;
use std::collections::HashMap;
use std::time::Duration;

use prost::Message;
use utgrid_proto::coordinator_message::Kind as Outgoing;
use utgrid_proto::event::Kind;
use utgrid_proto::{Assignment, AttemptRef, AttemptStarted, EndReason, Locks, SpecDigest};
use utgrid_shared::limits::UNIT_BYTES;
use utgrid_shared::telemetry::Span;

use super::Engine;
use super::agents::{Work, lost};
use super::errands::coverage_run_id;
use super::run::Run;
use crate::scheduler::{Job, Pick, Waiting};

impl Engine {
    pub(super) fn enqueue_open_units(&mut self, key: u64, target: usize) {
        let Some(run) = self.runs.get(&key) else {
            return;
        };
        let units = run.state.targets[target].units.iter().zip(0..);
        let waiting = units.filter(|(unit, _)| !unit.is_done && unit.running.is_none());
        for unit in Vec::from_iter(waiting.map(|(_, id)| id)) {
            self.enqueue(Job {
                run: key,
                target: target as u32,
                unit,
            });
        }
    }

    /// For when the waiting units need other locks than they were queued with.
    pub(super) fn requeue(&mut self, key: u64, target: usize) {
        let is_going =
            |run: &&Run| run.state.stopping.is_none() && run.targets[target].problem.is_none();
        let Some(run) = self.runs.get(&key).filter(is_going) else {
            return;
        };
        self.scheduler
            .withdraw(key, &run.state.targets[target].name);
        self.enqueue_open_units(key, target);
    }

    pub(super) fn enqueue(&mut self, job: Job) {
        let since = self.now();
        let Some(run) = self.runs.get(&job.run) else {
            return;
        };
        let target = &run.state.targets[job.target as usize];
        let unit = &target.units[job.unit as usize];
        let is_alone = unit.is_alone || (unit.has_committed && !unit.plan.commits);
        let waiting = Waiting {
            locks: if is_alone {
                Locks::alone()
            } else {
                unit.plan.locks.clone().unwrap_or_default()
            },
            cost: unit.plan.cost,
            // A seed has put the tree in the order that is wanted.
            rank: Reverse(if run.state.request.seed == 0 {
                unit.plan.cost
            } else {
                0
            }),
            refused_by: unit.refused_by.clone(),
            since,
        };
        self.scheduler.add(job, &target.name, waiting);
    }

    pub(super) fn dispatch(&mut self) {
        self.dispatch_questions();
        let now = self.now();
        // Whether locks are the reason, for each target and database that had nothing to give.
        let mut exhausted: HashMap<(&str, &str), bool> = HashMap::new();
        let mut picks = Vec::new();
        // Those that locks have kept idle go first, so that their wait is charged to the unit that caused it.
        let mut idle = Vec::from_iter(
            self.agents
                .iter_mut()
                .filter(|(_, agent)| agent.ready.is_some()),
        );
        idle.sort_by_key(|(_, agent)| agent.blocked_since.unwrap_or(u64::MAX));
        for (id, agent) in idle {
            let place = (agent.target.as_str(), agent.database.as_str());
            let is_blocked = match exhausted.get(&place) {
                Some(&is_blocked) => is_blocked,
                None => match self.scheduler.pick(place.0, place.1, now) {
                    Pick::Start(job, waiting) => {
                        picks.push((id.clone(), job, waiting));
                        continue;
                    }
                    refusal => *exhausted
                        .entry(place)
                        .or_insert(matches!(refusal, Pick::Blocked)),
                },
            };
            agent.blocked_since = is_blocked.then(|| agent.blocked_since.unwrap_or(now));
        }
        picks
            .into_iter()
            .for_each(|(id, job, waiting)| self.assign(id, job, waiting, now));
    }

    fn assign(&mut self, agent_id: String, job: Job, waiting: Waiting, now: u64) {
        let (Some(agent), Some(run)) =
            (self.agents.get_mut(&agent_id), self.runs.get_mut(&job.run))
        else {
            return;
        };
        let (target, unit) = (job.target as usize, job.unit as usize);
        let ready = agent.ready.take().unwrap_or_default();
        ready
            .notes
            .iter()
            .for_each(|note| run.note(target, note.clone()));

        let queue_time = now - waiting.since;
        let started = AttemptStarted {
            unit: job.unit,
            attempt: run.state.targets[target].units[unit].attempts + 1,
            agent_id: agent_id.clone(),
            agent_name: agent.name.clone(),
            database: agent.database.clone(),
            session: ready.session.clone(),
            locks: Some(waiting.locks),
            queue_time,
            lock_wait: agent
                .blocked_since
                .take()
                .map_or(0, |since| now - since)
                .min(queue_time),
        };
        let span = open_span(run, target, &started);
        let end_sessions = self
            .stray_sessions
            .get(&agent.database)
            .cloned()
            .unwrap_or_default();
        let assignment = Assignment {
            end_sessions,
            traceparent: span.traceparent(),
            ..assignment(run, target, &started)
        };
        self.metrics.unit_started(&agent.target, queue_time);
        run.targets[target].attempt_spans.insert(unit, span);
        run.targets[target]
            .ended_sessions
            .insert(unit, assignment.end_sessions.clone());
        run.record(target, Kind::AttemptStarted(started));
        agent.work = assignment
            .attempt
            .clone()
            .map(|attempt| Work::Attempt(job, attempt));
        if assignment.encoded_len() > UNIT_BYTES {
            agent.ready = Some(ready);
            let why = format!(
                "its unit is larger than {} MiB; cut it with --split packages",
                UNIT_BYTES >> 20
            );
            return self.end_attempt(&agent_id, lost(EndReason::Rejected, why));
        }
        self.messages
            .push((agent_id, Outgoing::Assignment(assignment)));
    }
}

fn open_span(run: &Run, target: usize, started: &AttemptStarted) -> Span {
    let (parent, name) = (&run.targets[target].span, || {
        run.state.targets[target].unit_name(started.unit as usize)
    });
    let queued = parent.child_since(Duration::from_micros(started.queue_time), || {
        format!("queued {}", name())
    });
    if started.lock_wait > 0 {
        queued.child_since(Duration::from_micros(started.lock_wait), || {
            "wait for locks".to_owned()
        });
    }
    drop(queued);
    let span = parent.child(|| format!("unit {}", name()));
    span.set("utgrid.attempt", || i64::from(started.attempt));
    span.set("utgrid.agent", || started.agent_name.clone());
    span.set("utgrid.locks", || {
        started.locks.clone().unwrap_or_default().words().join(" ")
    });
    span.set("utgrid.queue_time", || started.queue_time as f64 / 1e6);
    span.set("utgrid.lock_wait", || started.lock_wait as f64 / 1e6);
    span.set("db.namespace", || started.database.clone());
    span
}

fn assignment(run: &Run, target: usize, started: &AttemptStarted) -> Assignment {
    let (request, state) = (&run.state.request, &run.state.targets[target]);
    let ids = state.assigned_nodes(started.unit as usize);
    let digest = |(position, &id): (u32, &usize)| {
        Some(SpecDigest {
            node: position,
            digest: state.digests.get(&(id as u32))?.clone(),
        })
    };
    // The plan was read from that database, so only its clones can differ.
    let is_clone = started.database != state.database.id;
    Assignment {
        attempt: Some(AttemptRef {
            run_id: run.state.id.clone(),
            target: target as u32,
            unit: started.unit,
            attempt: started.attempt,
        }),
        nodes: ids.iter().map(|&id| state.tree.node(id).clone()).collect(),
        ids: ids.iter().map(|&id| id as u32).collect(),
        root: state.units[started.unit as usize].plan.root,
        locks: started.locks.clone(),
        specs: (0..)
            .zip(&ids)
            .filter(|_| is_clone)
            .filter_map(digest)
            .collect(),
        test_timeout: request.test_timeout,
        slow_after: request.slow_after,
        force_manual_rollback: request.force_manual_rollback,
        run_paths: if request.paths.is_empty() {
            state.database.schema.clone()
        } else {
            request.paths.join(",")
        },
        coverage_run_id: coverage_run_id(&run.state.id),
        measure_coverage: request.coverage.is_some(),
        ..Assignment::default()
    }
}
