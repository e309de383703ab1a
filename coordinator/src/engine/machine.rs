//! Passes each command to the parts of the engine that it concerns.

use std::collections::{BTreeMap, HashMap};
use std::time::Duration;

use prost::Message;
use utgrid_proto::agent_message::Kind as Incoming;
use utgrid_proto::coordinator_message::Kind as Outgoing;
use utgrid_proto::event::Kind;
use utgrid_proto::{
    AgentStatus, Assignment, AttemptStarted, Blocked, DatabaseInfo, EndReason, Ending, Hello,
    Question, Ready, RunStatus, Steps, step,
};
use utgrid_shared::clock::micros;
use utgrid_shared::limits::{UNFINISHED_RUNS, UNIT_BYTES};
use utgrid_shared::text::{duration, shorten};

use super::agent::{Agent, HeldAttempt, Readiness};
use super::assignment::{assignment, attempt_ref};
use super::attempt::{Attempt, Consequences, Surroundings};
use super::command::{Command, Effect, NewRun, Planning, Purpose, Refusal, Turn, Unanswered};
use super::databases::Databases;
use super::dispatch::{self, Placement};
use super::ids::{AgentId, Now, QueryId, RunKey, StreamId, TargetRef, UnitId, UnitRef};
use super::pool::Pool;
use super::queries::Queries;
use super::run::{Phase, Run};
use super::state::RunState;
use super::status;
use crate::planning::{check_request, check_target_name};
use crate::scheduler::{Job, Pick, Scheduler, Waiting};

pub const CANCELLED: &str = "the run was cancelled";

pub struct Engine {
    /// Whether agents outlive this process, so that its runs can be resumed.
    is_farm: bool,
    now: Now,
    runs: BTreeMap<RunKey, Run>,
    /// Those that ended in the last turn, for the driver to look at.
    ended: BTreeMap<RunKey, Run>,
    runs_opened: u64,
    pool: Pool,
    databases: Databases,
    queries: Queries,
    scheduler: Scheduler,
    jobs: Vec<Effect>,
}

fn lost(reason: EndReason, message: impl Into<String>) -> Ending {
    Ending {
        reason: reason.into(),
        message: message.into(),
        culprit: None,
    }
}

/// What the driver calls.
impl Engine {
    pub fn new(lease: Duration, is_farm: bool) -> Self {
        Engine {
            is_farm,
            now: Now::default(),
            runs: BTreeMap::new(),
            ended: BTreeMap::new(),
            runs_opened: 0,
            pool: Pool::new(lease, is_farm),
            databases: Databases::default(),
            queries: Queries::default(),
            scheduler: Scheduler::default(),
            jobs: Vec::new(),
        }
    }

    pub fn apply(&mut self, command: Command, now: Now) -> Result<(), Refusal> {
        self.now = now;
        match command {
            Command::Start(new) => self.start(*new)?,
            Command::Cancel { run_id } => {
                let key = self
                    .runs
                    .iter()
                    .find(|(_, run)| run.state().id == run_id)
                    .map(|(key, _)| *key);
                let key = key.ok_or_else(|| {
                    Refusal::AlreadyEnded(format!("run {run_id} has already ended"))
                })?;
                self.stop(key, RunStatus::Incomplete, CANCELLED);
            }
            Command::Connected(stream, hello) => {
                check_target_name(&hello.target).map_err(Refusal::Invalid)?;
                self.welcome(stream, hello);
            }
            Command::Heard(stream, message) => {
                if let Some(agent) = self.pool.hear(stream, now) {
                    self.hear(&agent, message);
                }
            }
            Command::Disconnected(stream) => {
                if let Some(query) = self.pool.disconnect(stream, now) {
                    self.queries.take_back(query);
                }
            }
            Command::Query(id, query) => self.queries.add(id, query),
            Command::Planned(target, planning) => self.planned(target, planning),
            Command::Covered(target, Err(why)) => self.give_up(
                target,
                format!("the coverage report could not be made: {why}"),
            ),
            Command::Covered(target, Ok(coverage)) => {
                if let Some(run) = self.going_on(target) {
                    run.take_coverage(now, target.target, coverage);
                }
            }
            Command::Tick => self.watch_clocks(),
        }
        Ok(())
    }

    /// Takes up a run that an earlier coordinator left unfinished. Its agents get one lease to come back.
    pub fn resume(&mut self, state: RunState, now: Now) {
        self.now = now;
        let key = self.open(Run::resume(state, now));
        let state = self.runs[&key].state();
        for target in state.target_ids() {
            for (unit_id, unit) in state.target(target).units() {
                for loss in unit
                    .losses
                    .iter()
                    .filter(|loss| loss.reason == EndReason::AgentLost)
                {
                    self.databases
                        .add_stray(&loss.started.database, &loss.started.session);
                }
                let Some(started) = unit.running.as_ref().map(|running| &running.started) else {
                    continue;
                };
                let held = HeldAttempt {
                    unit: UnitRef {
                        run: key,
                        target,
                        unit: unit_id,
                    },
                    reference: attempt_ref(state, target, started),
                    tenancy: self.databases.enter(&started.database),
                };
                let agent = Agent::expected(started, &state.target(target).name, held, now);
                self.pool.expect(AgentId(started.agent_id.clone()), agent);
                self.scheduler.hold(
                    key.0,
                    &started.database,
                    &started.locks.clone().unwrap_or_default(),
                    micros(now.uptime),
                );
            }
        }
    }

    /// Ends the runs that are over, gives idle agents work, and hands over all that has come of the commands.
    pub fn end_turn(&mut self, now: Now) -> Turn {
        self.now = now;
        self.ended.clear();
        self.dispatch_units_and_queries();
        for key in Vec::from_iter(self.runs.keys().copied()) {
            self.advance(key);
        }
        let runs = self
            .runs
            .iter_mut()
            .chain(&mut self.ended)
            .filter_map(|(key, run)| run.take_update(*key, now))
            .collect();
        let mut effects = self.pool.take_effects();
        effects.extend(self.queries.take_effects());
        effects.append(&mut self.jobs);
        Turn { runs, effects }
    }

    /// Also of a run that ended in the last turn.
    pub fn state(&self, key: RunKey) -> Option<&RunState> {
        self.runs.get(&key).or(self.ended.get(&key)).map(Run::state)
    }

    /// Those that are stored.
    pub fn unfinished_runs(&self) -> impl Iterator<Item = &RunState> {
        self.runs
            .values()
            .filter(|run| run.purpose() == Purpose::Test)
            .map(Run::state)
    }

    pub fn agents(&self) -> Vec<AgentStatus> {
        status::describe_agents(&self.pool, |unit| self.unit_name(unit))
    }

    /// The database of each of the target's agents that has had a session.
    pub fn sessions(&self, target: &str) -> Vec<DatabaseInfo> {
        self.pool
            .of_target(target)
            .filter_map(|agent| agent.session.database.clone())
            .collect()
    }

    pub fn waiting_units(&self) -> usize {
        self.scheduler.waiting_units()
    }

    pub fn busy_agents(&self) -> usize {
        self.pool
            .all()
            .filter(|(_, agent)| agent.work.is_some())
            .count()
    }
}

/// The life of a run.
impl Engine {
    fn start(&mut self, mut new: NewRun) -> Result<(), Refusal> {
        check_request(&new.request).map_err(Refusal::Invalid)?;
        if self.runs.len() >= UNFINISHED_RUNS {
            return Err(Refusal::TooManyRuns(format!(
                "the coordinator has {UNFINISHED_RUNS} unfinished runs; wait for one, or end one with `utgrid cancel`"
            )));
        }
        status::fill_in_targets(&mut new.request, &self.pool)?;
        self.open(Run::start(new, self.is_farm, self.now));
        Ok(())
    }

    fn open(&mut self, run: Run) -> RunKey {
        self.runs_opened += 1;
        let key = RunKey(self.runs_opened);
        for target in run
            .state()
            .target_ids()
            .filter(|&target| run.stopping(target).is_none())
        {
            let target = TargetRef { run: key, target };
            match run.phase(target.target) {
                Phase::Planning => self.jobs.push(Effect::Plan(target)),
                _ => dispatch::enqueue(&mut self.scheduler, run.state(), target, None, self.now),
            }
        }
        self.runs.insert(key, run);
        key
    }

    /// None once the run has ended or is stopping, or the target was given up. A job may report back after that.
    fn going_on(&mut self, target: TargetRef) -> Option<&mut Run> {
        self.runs
            .get_mut(&target.run)
            .filter(|run| run.stopping(target.target).is_none())
    }

    fn planned(&mut self, target: TargetRef, planning: Planning) {
        let Some(run) = self.going_on(target) else {
            return;
        };
        match planning {
            Planning::Rejected(why) => self.stop(target.run, RunStatus::Rejected, &why),
            Planning::Failed(why) => self.give_up(target, why),
            Planning::Done { plan, took } => {
                run.hold_plan(target.target, plan, took);
                self.release_plans(target.run);
            }
        }
    }

    fn release_plans(&mut self, key: RunKey) {
        let Some(run) = self
            .runs
            .get_mut(&key)
            .filter(|run| run.state().stopping.is_none())
        else {
            return;
        };
        match run.release_plans(self.now) {
            Err(unknown_paths) => self.stop(key, RunStatus::Rejected, &unknown_paths),
            Ok(targets) => {
                for target in targets
                    .into_iter()
                    .filter(|&target| matches!(run.phase(target), Phase::Testing))
                {
                    dispatch::enqueue(
                        &mut self.scheduler,
                        run.state(),
                        TargetRef { run: key, target },
                        None,
                        self.now,
                    );
                }
            }
        }
    }

    /// The run ends when its attempts have.
    fn stop(&mut self, key: RunKey, status: RunStatus, message: &str) {
        let Some(run) = self.runs.get_mut(&key) else {
            return;
        };
        if !run.stop(self.now, status, message) {
            return;
        }
        for target in run.state().target_ids() {
            self.withdraw(TargetRef { run: key, target });
        }
        for (agent, attempt) in self.attempts_of(key) {
            self.pool.stop_attempt(&agent, attempt, message);
        }
    }

    /// The other targets go on.
    fn give_up(&mut self, target: TargetRef, reason: String) {
        let now = self.now;
        let Some(run) = self.going_on(target) else {
            return;
        };
        run.give_up(now, target.target, reason);
        self.withdraw(target);
        self.release_plans(target.run);
    }

    fn withdraw(&mut self, target: TargetRef) {
        self.scheduler.withdraw(
            target.run.0,
            &self.runs[&target.run].state().target(target.target).name,
        );
        for query in self.queries.of_target(target) {
            self.pool.stop_query(query);
            self.queries.end(query, Err(Unanswered::NoAgent));
        }
    }

    fn attempts_of(&self, key: RunKey) -> Vec<(AgentId, utgrid_proto::AttemptRef)> {
        let held = self
            .pool
            .all()
            .filter_map(|(id, agent)| Some((id, agent.attempt()?)));
        held.filter(|(_, held)| held.unit.run == key)
            .map(|(id, held)| (id.clone(), held.reference.clone()))
            .collect()
    }

    fn watch_clocks(&mut self) {
        let now = self.now;
        for (agent, patience) in self.pool.silent(now) {
            let name = self
                .pool
                .get(&agent)
                .map(|agent| agent.name.clone())
                .unwrap_or_default();
            tracing::warn!(agent = name, "agent lost");
            self.drop_work(
                &agent,
                &format!(
                    "agent {name} was not heard for {}",
                    duration(micros(patience))
                ),
            );
            self.pool.remove(&agent);
        }
        for query in self.queries.expire(now) {
            self.pool.stop_query(query);
        }
        for target in self.queries.slow_targets(now) {
            if let Some(run) = self.going_on(target) {
                let text = "the database is slow to answer a query of its catalog; another session may hold a lock on that";
                let text = run.state().about(target.target, text);
                run.journal().remark(now, target.target, text);
            }
        }
        for key in Vec::from_iter(self.runs.keys().copied()) {
            if let Some(why) = self.runs[&key].overdue(now) {
                self.stop(key, RunStatus::Incomplete, &why);
            }
            for target in self.runs[&key].state().target_ids() {
                self.watch_for_agents(TargetRef { run: key, target });
            }
            if self.runs.get_mut(&key).is_some_and(|run| run.is_stuck(now)) {
                for (agent, _) in self.attempts_of(key) {
                    self.end_attempt(
                        &agent,
                        lost(EndReason::AgentLost, "the agent did not stop in time"),
                    );
                }
            }
        }
    }

    fn watch_for_agents(&mut self, target: TargetRef) {
        let (now, state) = (
            self.now,
            self.runs[&target.run].state().target(target.target),
        );
        let lack =
            dispatch::lack_of_agents(&self.pool, &self.queries, &self.scheduler, state, target);
        if let Some(reason) = self
            .going_on(target)
            .and_then(|run| run.wait_for_agents(now, target.target, lack))
        {
            self.give_up(target, reason);
        }
    }

    fn advance(&mut self, key: RunKey) {
        let Some(run) = self.runs.get_mut(&key) else {
            return;
        };
        for target in run.state().target_ids() {
            if let Some((query, databases)) = run.leave_testing(target) {
                self.jobs.push(Effect::Cover(
                    TargetRef { run: key, target },
                    Box::new(query),
                    databases,
                ));
            }
        }
        if run.is_over() {
            run.finish(self.now);
            self.scheduler.forget(key.0);
            self.ended.extend(self.runs.remove_entry(&key));
        }
    }
}

/// What agents say.
impl Engine {
    fn welcome(&mut self, stream: StreamId, hello: Hello) {
        let agent = self.pool.connect(stream, &hello, self.now);
        self.take_back_query(&agent);
        match self.pool.get(&agent).and_then(Agent::attempt) {
            Some(held) if hello.holding.as_ref() == Some(&held.reference) => {
                let attempt = held.reference.clone();
                if let Some(why) = self
                    .runs
                    .get(&held.unit.run)
                    .and_then(|run| run.stopping(held.unit.target))
                {
                    self.pool.stop_attempt(&agent, attempt, why);
                }
            }
            _ => {
                // An agent holds an attempt until its end is acknowledged, so this one never arrived.
                self.end_attempt(
                    &agent,
                    lost(
                        EndReason::SessionLost,
                        "the assignment did not reach its agent",
                    ),
                );
                if let Some(attempt) = hello.holding {
                    self.pool.disown(&agent, attempt);
                }
            }
        }
    }

    fn hear(&mut self, agent: &AgentId, message: Incoming) {
        match message {
            Incoming::Heartbeat(stamp) => self.pool.send(agent, Outgoing::Heartbeat(stamp)),
            Incoming::Unavailable(why) => {
                self.take_back_query(agent);
                self.pool.set_unavailable(agent, &why);
            }
            Incoming::Ready(ready) => self.make_ready(agent, ready),
            Incoming::Steps(steps) => self.take_steps(agent, steps),
            Incoming::Answer(piece) => {
                let Some(query) = self.pool.query_of(agent, piece.id) else {
                    return;
                };
                if piece.last {
                    self.pool.take_query(agent);
                }
                self.queries.take_piece(query, piece);
            }
            Incoming::Hello(_) => {}
        }
    }

    fn make_ready(&mut self, agent: &AgentId, ready: Ready) {
        self.drop_work(agent, "the agent dropped the unit");
        // It may have found out during its last unit what it cannot do.
        if let Some(unit) = self.pool.get(agent).and_then(|agent| agent.last_unit)
            && let Some(run) = self.runs.get_mut(&unit.run)
        {
            for note in &ready.notes {
                run.journal().note(self.now, unit.target, note);
            }
        }
        if let Some(database) = &ready.database {
            self.databases.forget_stray(&database.id, &ready.session);
        }
        self.pool.set_ready(agent, ready);
    }

    fn take_back_query(&mut self, agent: &AgentId) {
        if let Some(query) = self.pool.take_query(agent) {
            self.queries.take_back(query);
        }
    }

    fn drop_work(&mut self, agent: &AgentId, why: &str) {
        self.take_back_query(agent);
        self.end_attempt(agent, lost(EndReason::AgentLost, why));
    }

    fn take_steps(&mut self, agent: &AgentId, steps: Steps) {
        let Some(reference) = steps.attempt else {
            return;
        };
        let Some(held) = self
            .pool
            .get(agent)
            .and_then(Agent::attempt)
            .filter(|held| held.reference == reference)
        else {
            return self.pool.disown(agent, reference);
        };
        let (unit, surroundings) = (held.unit, self.surroundings(held));
        self.pool.acknowledge(
            agent,
            reference,
            steps.steps.last().map_or(0, |step| step.number),
        );
        for mut step in steps.steps {
            match &mut step.kind {
                Some(step::Kind::Ending(ending)) => {
                    return self.end_attempt(agent, std::mem::take(ending));
                }
                Some(step::Kind::Blocked(blocked)) => self.name_blocker(unit, blocked),
                _ => {}
            }
            let Some(run) = self.runs.get_mut(&unit.run) else {
                return;
            };
            let mut attempt = Attempt {
                journal: run.journal(),
                target: unit.target,
                unit: unit.unit,
                surroundings,
                now: self.now,
            };
            let consequences = attempt.take_step(step);
            self.act_on(consequences, unit.target_ref());
        }
    }

    fn surroundings(&self, held: &HeldAttempt) -> Surroundings {
        let target = self
            .runs
            .get(&held.unit.run)
            .map(|run| run.state().target(held.unit.target));
        let sliced = target.filter(|target| target.unit(held.unit.unit).is_slice());
        Surroundings {
            is_shared: self.databases.is_shared(&held.tenancy),
            has_fresh_copies: sliced.is_some_and(|target| {
                self.pool
                    .of_target(&target.name)
                    .any(|agent| agent.session.disposable)
            }),
        }
    }

    /// By the end of a wait the other session has moved on, so what it ran at the start counts.
    fn name_blocker(&self, waiter: UnitRef, blocked: &mut Blocked) {
        let running = self.runs.get(&waiter.run).and_then(|run| {
            run.state()
                .target(waiter.target)
                .unit(waiter.unit)
                .running
                .as_ref()
        });
        let Some(running) = running else { return };
        let is_it = |agent: &&Agent| {
            !blocked.session.is_empty()
                && agent.session.session == blocked.session
                && agent.database() == running.started.database
        };
        let unit = match blocked.duration {
            0 => self
                .pool
                .all()
                .map(|(_, agent)| agent)
                .find(is_it)
                .and_then(|agent| self.unit_name(agent.last_unit?)),
            _ => running.blockers.get(&blocked.session).cloned(),
        };
        blocked.unit = unit.unwrap_or_default();
        blocked.description = shorten(&blocked.description, 500);
    }

    fn unit_name(&self, unit: UnitRef) -> Option<String> {
        Some(
            self.runs
                .get(&unit.run)?
                .state()
                .target(unit.target)
                .unit_name(unit.unit),
        )
    }

    /// Does nothing if the agent has no attempt.
    fn end_attempt(&mut self, agent: &AgentId, ending: Ending) {
        let Some(held) = self.pool.take_attempt(agent) else {
            return;
        };
        let (unit, surroundings) = (held.unit, self.surroundings(&held));
        self.databases
            .leave(held.tenancy, ending.reason() == EndReason::Completed);
        let Some(run) = self.runs.get_mut(&unit.run) else {
            return tracing::error!("a run has ended before its attempts; please report this bug");
        };
        if let Some(running) = &run.state().target(unit.target).unit(unit.unit).running {
            let started = &running.started;
            self.scheduler.release(
                unit.run.0,
                &started.database,
                &started.locks.clone().unwrap_or_default(),
            );
            if ending.reason() == EndReason::AgentLost {
                self.databases
                    .add_stray(&started.database, &started.session);
            }
        }
        let stopping = run.stopping(unit.target).map(str::to_owned);
        let mut attempt = Attempt {
            journal: run.journal(),
            target: unit.target,
            unit: unit.unit,
            surroundings,
            now: self.now,
        };
        let consequences = attempt.end(ending, stopping.as_deref());
        if stopping.is_none() {
            dispatch::enqueue(
                &mut self.scheduler,
                run.state(),
                unit.target_ref(),
                Some(unit.unit),
                self.now,
            );
        }
        self.act_on(consequences, unit.target_ref());
    }

    fn act_on(&mut self, consequences: Consequences, target: TargetRef) {
        let Some(run) = self
            .runs
            .get(&target.run)
            .filter(|run| run.stopping(target.target).is_none())
        else {
            return;
        };
        if consequences.has_failed && run.state().request.fail_fast {
            self.stop(
                target.run,
                RunStatus::StoppedEarly,
                "the run stopped at its first failure (--fail-fast)",
            );
        } else if consequences.has_new_committer {
            dispatch::enqueue(&mut self.scheduler, run.state(), target, None, self.now);
        }
    }
}

/// Work for idle agents.
impl Engine {
    fn dispatch_units_and_queries(&mut self) {
        for query in Vec::from_iter(self.queries.waiting().map(|(id, _)| id)) {
            self.dispatch_query(query);
        }
        // For each kind of agent that has got nothing, whether locks are the reason.
        let mut exhausted = HashMap::new();
        let mut picks = Vec::new();
        let mut left_idle = Vec::new();
        for id in self.pool.idle() {
            let Some(agent) = self.pool.get(&id) else {
                continue;
            };
            let kind = (
                agent.target.as_str(),
                agent.database(),
                agent.revision,
                agent.session.disposable,
            );
            let can_run = |job: Job| {
                let unit = UnitRef::from(job);
                self.runs.get(&unit.run).is_some_and(|run| {
                    dispatch::can_run(agent, run.state().target(unit.target), unit.unit)
                })
            };
            if let Some(&is_for_locks) = exhausted.get(&kind) {
                left_idle.push((id, is_for_locks));
                continue;
            }
            match self.scheduler.pick_where(
                &agent.target,
                agent.database(),
                micros(self.now.uptime),
                can_run,
            ) {
                Pick::Start(job, waiting) => picks.push((id, job.into(), waiting)),
                refusal => left_idle.push((
                    id,
                    *exhausted
                        .entry(kind)
                        .or_insert(matches!(refusal, Pick::Blocked)),
                )),
            }
        }
        for (agent, is_for_locks) in left_idle {
            self.pool.set_waiting(&agent, is_for_locks, self.now);
        }
        for (agent, unit, waiting) in picks {
            self.assign(&agent, unit, waiting);
        }
    }

    fn dispatch_query(&mut self, id: QueryId) {
        let Some(query) = self.queries.get(id) else {
            return;
        };
        let target = query.target;
        let Some(run) = self
            .runs
            .get(&target.run)
            .filter(|run| run.stopping(target.target).is_none())
        else {
            return self.queries.end(id, Err(Unanswered::NoAgent));
        };
        match dispatch::place_query(
            &self.pool,
            &run.state().target(target.target).name,
            query,
            self.now,
        ) {
            Placement::Wait => {}
            Placement::GiveUp => self.queries.end(id, Err(Unanswered::NoAgent)),
            Placement::With(agent) => {
                let question = Question {
                    id: 0,
                    kind: Some(query.question.clone()),
                    run_id: run.state().id.clone(),
                };
                let database = self
                    .pool
                    .get(&agent)
                    .and_then(|agent| agent.session.database.clone());
                self.pool.give_query(&agent, id, question);
                self.queries
                    .hand_out(id, database.unwrap_or_default(), self.now);
            }
        }
    }

    fn assign(&mut self, agent_id: &AgentId, unit: UnitRef, waiting: Waiting) {
        let (Some(agent), Some(run)) = (self.pool.get(agent_id), self.runs.get_mut(&unit.run))
        else {
            return tracing::error!(
                "the scheduler has picked a unit of an ended run; please report this bug"
            );
        };
        for note in &agent.session.notes {
            run.journal().note(self.now, unit.target, note);
        }
        let queue_time = micros(self.now.uptime) - waiting.since;
        let lock_wait = match agent.readiness {
            Readiness::WaitingForLocks(since) => micros(self.now.uptime - since).min(queue_time),
            _ => 0,
        };
        let UnitId(number) = unit.unit;
        let started = AttemptStarted {
            unit: number,
            attempt: run.state().target(unit.target).unit(unit.unit).attempts + 1,
            agent_id: agent_id.0.clone(),
            agent_name: agent.name.clone(),
            database: agent.database().to_owned(),
            session: agent.session.session.clone(),
            locks: Some(waiting.locks),
            queue_time,
            lock_wait,
        };
        let tenancy = self.databases.enter(agent.database());
        let assignment = Assignment {
            end_sessions: tenancy.strays_to_end().to_vec(),
            ..assignment(run.state(), unit.target, &started)
        };
        let unsent = (assignment.encoded_len() > UNIT_BYTES).then(|| agent.session.clone());
        self.pool.give_attempt(
            agent_id,
            HeldAttempt {
                unit,
                reference: attempt_ref(run.state(), unit.target, &started),
                tenancy,
            },
        );
        run.journal()
            .record(self.now, unit.target, Kind::AttemptStarted(started));
        match unsent {
            None => self.pool.send(agent_id, Outgoing::Assignment(assignment)),
            Some(session) => {
                let why = format!(
                    "its unit is larger than {} MiB; cut it with --split packages",
                    UNIT_BYTES >> 20
                );
                self.end_attempt(agent_id, lost(EndReason::Rejected, why));
                self.pool.set_ready(agent_id, session);
            }
        }
    }
}
