//! Takes in the steps of running attempts, and acts on their ends.

use utgrid_proto::coordinator_message::Kind as Outgoing;
use utgrid_proto::event::Kind;
use utgrid_proto::{
    Acknowledgement, AttemptEnded, AttemptRef, EndReason, Ending, Execution, NodeKind, Progress,
    Repeat, Role, RunStatus, Step, Steps, Stop, step,
};

use super::Engine;
use super::agents::Work;
use super::run::Run;
use super::state::TargetState;
use super::verdict::{Verdict, judge, may_be_repeated};
use crate::scheduler::Job;

impl Engine {
    /// Tells an agent that an attempt is no longer its own.
    pub(super) fn disown(&mut self, agent_id: &str, attempt: AttemptRef) {
        let stop = Stop {
            attempt: Some(attempt.clone()),
            reason: "the attempt was given up".to_owned(),
            ..Stop::default()
        };
        self.messages
            .push((agent_id.to_owned(), Outgoing::Stop(stop)));
        self.messages.push((
            agent_id.to_owned(),
            Outgoing::Acknowledgement(Acknowledgement {
                attempt: Some(attempt),
                through: u64::MAX,
            }),
        ));
    }

    pub(super) fn take_steps(&mut self, agent_id: &str, steps: Steps) {
        let Some(attempt) = steps.attempt else { return };
        let job = match self
            .agents
            .get(agent_id)
            .and_then(|agent| agent.work.as_ref())
        {
            Some(Work::Attempt(job, current)) if *current == attempt => *job,
            _ => return self.disown(agent_id, attempt),
        };
        let through = steps.steps.last().map_or(0, |step| step.number);
        self.messages.push((
            agent_id.to_owned(),
            Outgoing::Acknowledgement(Acknowledgement {
                attempt: Some(attempt),
                through,
            }),
        ));
        for step in steps.steps {
            match step.kind {
                Some(step::Kind::Ending(ending)) => return self.end_attempt(agent_id, ending),
                _ => self.take_step(job, step),
            }
        }
    }

    fn take_step(&mut self, job: Job, step: Step) {
        let Some(run) = self.runs.get_mut(&job.run) else {
            return;
        };
        let (target_id, unit_id, node) =
            (job.target as usize, job.unit as usize, step.node as usize);
        let (target, retries) = (&run.state.targets[target_id], run.state.request.retries);
        let Some(running) = target.units[unit_id]
            .running
            .as_ref()
            .filter(|running| step.number > running.through)
        else {
            return;
        };
        let (fits, result) = match &step.kind {
            Some(step::Kind::TestFinished(result)) => {
                (running.unfinished.contains(&step.node), Some(result))
            }
            Some(step::Kind::ScopeOpened(side) | step::Kind::ScopeClosed(side)) => (
                node < target.tree.len() && !target.tree.node(node).is_test(),
                Some(side),
            ),
            _ => (node < target.tree.len(), None),
        };
        if !fits {
            return tracing::warn!(
                agent = running.started.agent_name,
                "dropped a step that is not part of its unit"
            );
        }
        if let Some(step::Kind::TestFinished(result)) = &step.kind {
            self.metrics.test_finished(&target.name, result);
        }
        let has_committed = result.is_some_and(|result| result.committed);
        let has_failed_scope = !target.tree.node(node).is_test()
            && result.is_some_and(|side| !side.failures.is_empty());
        let settled = matches!(step.kind, Some(step::Kind::ScopeClosed(_)))
            && can_settle(target, unit_id, node, retries);
        let attempt = running.started.attempt;
        run.record(
            target_id,
            Kind::Progress(Progress {
                unit: job.unit,
                attempt,
                step: Some(step),
                settled,
                ..Progress::default()
            }),
        );
        let has_new_committer = has_committed && run.learn_commit(target_id, node);
        let target = &run.state.targets[target_id];
        let has_failed = target.marks[node].is_some_and(|mark| {
            mark.outcome.is_bad() && !may_be_repeated(&target.units[unit_id], mark, retries)
        });
        if has_failed || has_failed_scope {
            self.fail_fast(job.run);
        }
        if has_new_committer {
            self.requeue(job.run, target_id);
        }
    }

    fn fail_fast(&mut self, key: u64) {
        if self
            .runs
            .get(&key)
            .is_some_and(|run| run.state.request.fail_fast)
        {
            self.stop_run(
                key,
                RunStatus::StoppedEarly,
                "the run stopped at its first failure (--fail-fast)".to_owned(),
            );
        }
    }

    /// Does nothing if the agent has no attempt.
    pub(super) fn end_attempt(&mut self, agent_id: &str, ending: Ending) {
        let work = self
            .agents
            .get_mut(agent_id)
            .and_then(|agent| agent.work.take_if(|work| matches!(work, Work::Attempt(..))));
        let Some(Work::Attempt(job, _)) = work else {
            return;
        };
        let Some(run) = self.runs.get_mut(&job.run) else {
            return;
        };
        let (target_id, unit_id) = (job.target as usize, job.unit as usize);
        let target = &run.state.targets[target_id];
        let Some(running) = &target.units[unit_id].running else {
            return;
        };
        let started = running.started.clone();
        self.scheduler.release(
            job.run,
            &started.database,
            &started.locks.clone().unwrap_or_default(),
        );
        if ending.reason() == EndReason::AgentLost && !started.session.is_empty() {
            self.stray_sessions
                .entry(started.database.clone())
                .or_default()
                .push(started.session.clone());
        } else if ending.reason() == EndReason::Completed {
            // Those that were named in its assignment have been ended by now.
            let ended = run.targets[target_id]
                .ended_sessions
                .remove(&unit_id)
                .unwrap_or_default();
            self.stray_sessions
                .entry(started.database.clone())
                .and_modify(|strays| strays.retain(|session| !ended.contains(session)));
        }

        let stopping = run
            .state
            .stopping
            .as_ref()
            .map(|stopping| stopping.message.as_str());
        let verdict = judge(
            target,
            unit_id,
            &ending,
            run.state.request.retries,
            stopping,
        );
        let repeat = verdict.repeat;
        conclude(run, job, started.attempt, ending, verdict);
        let target = &run.state.targets[target_id];
        let has_bad_result = target
            .tests_of(unit_id)
            .iter()
            .any(|&test| target.marks[test as usize].is_some_and(|mark| mark.outcome.is_bad()));
        if let Some(span) = run.targets[target_id]
            .attempt_spans
            .remove(&unit_id)
            .filter(|_| has_bad_result || repeat != Repeat::None)
        {
            span.fail(if repeat == Repeat::None {
                "tests failed"
            } else {
                "the unit is run again"
            });
        }
        if repeat != Repeat::None {
            self.metrics.unit_repeated(&target.name, repeat);
            self.enqueue(job);
        } else if has_bad_result {
            self.fail_fast(job.run);
        }
    }
}

/// Whether a package that has just closed can be reported before its unit ends. The unit's last one
/// never is, so that a repeat always has tests around which to run the outer hooks.
fn can_settle(target: &TargetState, unit_id: usize, package: usize, retries: u32) -> bool {
    let unit = &target.units[unit_id];
    let is_final = |id: usize| match target.tree.node(id).is_test() {
        true => target.marks[id].is_some_and(|mark| !may_be_repeated(unit, mark, retries)),
        false => !unit.has_contended_hook,
    };
    target.tree.node(package).kind() == NodeKind::Suite
        && package > unit.plan.root as usize
        && unit
            .running
            .as_ref()
            .is_some_and(|running| !running.unfinished.is_empty())
        && target.tree.subtree(package).all(is_final)
}

fn conclude(run: &mut Run, job: Job, attempt: u32, ending: Ending, verdict: Verdict) {
    let (
        target,
        Verdict {
            errors,
            why,
            unclosed_scope,
            again,
            repeat,
        },
    ) = (job.target as usize, verdict);
    let tests = errors
        .into_iter()
        .map(|test| (test, step::Kind::TestFinished(Execution::not_run(&why))));
    let unheard = || {
        Execution::not_run(format!(
            "Its hooks were not heard to finish, so a failed expectation may be missing: {}",
            ending.message
        ))
    };
    for (node, kind) in
        tests.chain(unclosed_scope.map(|scope| (scope, step::Kind::ScopeClosed(unheard()))))
    {
        let step = Some(Step {
            number: 0,
            node,
            kind: Some(kind),
        });
        run.record(
            target,
            Kind::Progress(Progress {
                unit: job.unit,
                attempt,
                step,
                settled: false,
                ..Progress::default()
            }),
        );
    }

    let state = &run.state.targets[target];
    let (unit, message) = (state.unit_name(job.unit as usize), &ending.message);
    let started = state.units[job.unit as usize]
        .running
        .as_ref()
        .map(|running| running.started.clone())
        .unwrap_or_default();
    let may_have_committed = state.units[job.unit as usize].may_have_committed();
    let has_beforeall = || {
        let mut scopes = again
            .iter()
            .flat_map(|&test| state.tree.lineage(test as usize));
        scopes.any(|id| state.tree.node(id).hooks(Role::BeforeAll).next().is_some())
    };
    match repeat {
        Repeat::Alone => {
            run.note(target, format!("`{unit}` met a deadlock or a busy resource, and is run again alone"))
        }
        Repeat::Recover => run.note(
            target,
            format!(
                "attempt {attempt} at `{unit}` was lost on {}, and the unit is run again: {message}",
                started.agent_name
            ),
        ),
        Repeat::Elsewhere => run.note(target, format!("database {} was refused `{unit}`: {message}", started.database)),
        Repeat::Continue if may_have_committed && has_beforeall() => run.note(
            target,
            format!("`{unit}` goes on in a new session after a timeout, so its beforeall hooks run again, though it may have committed"),
        ),
        Repeat::None | Repeat::Continue | Repeat::Retry => {}
    }
    run.record(
        target,
        Kind::AttemptEnded(AttemptEnded {
            unit: job.unit,
            attempt,
            ending: Some(ending),
            again,
            repeat: repeat.into(),
            ..AttemptEnded::default()
        }),
    );
}
