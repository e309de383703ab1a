//! The agents that the coordinator knows: their streams, their leases and what they work on.

use std::time::{Duration, Instant};

use tonic::Status;
use utgrid_proto::agent_message::Kind as Incoming;
use utgrid_proto::coordinator_message::Kind as Outgoing;
use utgrid_proto::{
    AgentStatus, Answer, AttemptRef, CoordinatorMessage, DatabaseInfo, EndReason, Ending, Hello,
    Ready, Stop, Welcome,
};
use utgrid_shared::clock::micros;
use utgrid_shared::text::{duration, printable, shorten};

use super::questions::Inquiry;
use super::{Engine, Line, Outlet, Settings};
use crate::scheduler::Job;

/// An agent inside this process that does not reconnect at once has ended, however long its lease.
const LOCAL_RECONNECTION: Duration = Duration::from_secs(10);

pub struct Agent {
    pub name: String,
    pub target: String,
    /// Empty until its first session is ready.
    pub database: String,
    /// Set while it waits for work.
    pub ready: Option<Ready>,
    pub unavailable: Option<String>,
    pub work: Option<Work>,
    /// Since when locks have kept it idle, by the scheduler's clock.
    pub blocked_since: Option<u64>,
    stream: Option<(u64, Outlet)>,
    last_heard: Instant,
}

pub enum Work {
    Attempt(Job, AttemptRef),
    /// With the pieces of the answer so far.
    Question(Box<Inquiry>, DatabaseInfo, Answer),
}

impl Agent {
    fn new(name: String, target: String) -> Self {
        Agent {
            name,
            target,
            database: String::new(),
            ready: None,
            unavailable: None,
            work: None,
            blocked_since: None,
            stream: None,
            last_heard: Instant::now(),
        }
    }

    pub fn is_usable(&self) -> bool {
        self.stream.is_some() && self.unavailable.is_none() && !self.database.is_empty()
    }
}

pub fn check_target_name(name: &str) -> Result<(), String> {
    let is_plain = (1..=64).contains(&name.len())
        && name
            .chars()
            .all(|c| c.is_alphanumeric() || "-_.".contains(c));
    if is_plain {
        Ok(())
    } else {
        Err(format!(
            "`{}` is no target name; use up to 64 letters, digits, `-`, `_` and `.`",
            shorten(name, 100)
        ))
    }
}

pub fn lost(reason: EndReason, message: String) -> Ending {
    Ending {
        reason: reason.into(),
        message,
        culprit: None,
    }
}

impl Engine {
    pub(super) fn welcome(&mut self, line: Line, hello: Hello, outlet: Outlet) {
        if let Err(problem) = check_target_name(&hello.target) {
            return drop(outlet.try_send(Err(Status::invalid_argument(problem))));
        }
        let (id, name) = (
            line.agent_id,
            printable(&shorten(&hello.name, 200)).replace('\n', " "),
        );
        tracing::info!(agent = name, target = hello.target, "agent connected");
        self.withdraw_question(&id);
        // What was meant for its former stream must not come before the welcome.
        self.messages.retain(|(to, _)| *to != id);
        let agent = self
            .agents
            .entry(id.clone())
            .or_insert_with(|| Agent::new(name, hello.target));
        (agent.stream, agent.last_heard, agent.ready) =
            (Some((line.number, outlet)), Instant::now(), None);
        self.messages.push((
            id.clone(),
            Outgoing::Welcome(Welcome {
                lease: micros(self.settings.lease),
            }),
        ));
        match &agent.work {
            Some(Work::Attempt(job, attempt)) if hello.holding.as_ref() == Some(attempt) => {
                if let Some(stopping) = self
                    .runs
                    .get(&job.run)
                    .and_then(|run| run.state.stopping.as_ref())
                {
                    self.messages.push((
                        id,
                        Outgoing::Stop(Stop {
                            attempt: hello.holding,
                            reason: stopping.message.clone(),
                            ..Stop::default()
                        }),
                    ));
                }
                return;
            }
            // An agent holds an attempt until its end is acknowledged, so this one never arrived.
            Some(Work::Attempt(..)) => self.end_attempt(
                &id,
                lost(
                    EndReason::SessionLost,
                    "the assignment did not reach its agent".to_owned(),
                ),
            ),
            _ => {}
        }
        hello
            .holding
            .into_iter()
            .for_each(|attempt| self.disown(&id, attempt));
    }

    /// After a restart, gives the agents of a target's running attempts one lease to come back.
    pub(super) fn await_agents(&mut self, key: u64, target: usize) {
        let now = self.now();
        let Some(run) = self.runs.get(&key) else {
            return;
        };
        let state = &run.state.targets[target];
        for (unit, running) in (0..)
            .zip(&state.units)
            .filter_map(|(id, unit)| Some((id, unit.running.as_ref()?)))
        {
            let started = &running.started;
            let job = Job {
                run: key,
                target: target as u32,
                unit,
            };
            let attempt = AttemptRef {
                run_id: run.state.id.clone(),
                target: job.target,
                unit,
                attempt: started.attempt,
            };
            let agent = Agent::new(started.agent_name.clone(), state.name.clone());
            let agent = Agent {
                database: started.database.clone(),
                work: Some(Work::Attempt(job, attempt)),
                ..agent
            };
            self.agents.insert(started.agent_id.clone(), agent);
            self.scheduler.hold(
                key,
                &started.database,
                &started.locks.clone().unwrap_or_default(),
                now,
            );
        }
        for loss in state
            .units
            .iter()
            .flat_map(|unit| &unit.losses)
            .filter(|loss| loss.reason == EndReason::AgentLost)
        {
            self.stray_sessions
                .entry(loss.started.database.clone())
                .or_default()
                .push(loss.started.session.clone());
        }
    }

    fn current(&mut self, line: &Line) -> Option<&mut Agent> {
        self.agents.get_mut(&line.agent_id).filter(|agent| {
            agent
                .stream
                .as_ref()
                .is_some_and(|(number, _)| *number == line.number)
        })
    }

    pub(super) fn hear(&mut self, line: &Line, message: Incoming) {
        let id = &line.agent_id;
        let Some(agent) = self.current(line) else {
            return;
        };
        agent.last_heard = Instant::now();
        match message {
            Incoming::Heartbeat(stamp) => {
                self.messages.push((id.clone(), Outgoing::Heartbeat(stamp)))
            }
            Incoming::Unavailable(why) => {
                (agent.ready, agent.unavailable) = (None, Some(shorten(&why, 2000)))
            }
            Incoming::Ready(ready) => self.make_ready(id, ready),
            Incoming::Steps(steps) => self.take_steps(id, steps),
            Incoming::Answer(piece) => self.take_answer(id, piece),
            Incoming::Hello(_) => {}
        }
    }

    fn make_ready(&mut self, id: &str, ready: Ready) {
        self.withdraw_question(id);
        self.end_attempt(
            id,
            lost(
                EndReason::AgentLost,
                "the agent dropped the unit".to_owned(),
            ),
        );
        let Some(agent) = self.agents.get_mut(id) else {
            return;
        };
        agent.database = ready
            .database
            .as_ref()
            .map(|database| database.id.clone())
            .unwrap_or_default();
        // Its owner is back, and has rolled it back.
        self.stray_sessions
            .entry(agent.database.clone())
            .and_modify(|strays| strays.retain(|session| *session != ready.session));
        (agent.ready, agent.unavailable) = (Some(ready), None);
    }

    /// An agent with an attempt keeps it until its lease ends: it may only have been cut off.
    pub(super) fn disconnect(&mut self, line: &Line) {
        let is_local = !self.settings.is_service;
        let Some(agent) = self.current(line) else {
            return;
        };
        tracing::info!(agent = agent.name, "agent disconnected");
        if is_local {
            agent.last_heard = Instant::now();
        }
        (agent.stream, agent.ready) = (None, None);
        self.withdraw_question(&line.agent_id);
        self.agents
            .retain(|id, agent| *id != line.agent_id || agent.work.is_some());
    }

    pub(super) fn expire_leases(&mut self) {
        let Settings {
            lease, is_service, ..
        } = self.settings;
        let is_silent = |(id, agent): (&String, &Agent)| {
            let patience = if is_service || agent.stream.is_some() {
                lease + lease / 2
            } else {
                LOCAL_RECONNECTION
            };
            (agent.last_heard.elapsed() > patience)
                .then(|| (id.clone(), agent.name.clone(), patience))
        };
        for (id, name, patience) in Vec::from_iter(self.agents.iter().filter_map(is_silent)) {
            tracing::warn!(agent = name, "agent lost");
            self.withdraw_question(&id);
            self.end_attempt(
                &id,
                lost(
                    EndReason::AgentLost,
                    format!(
                        "agent {name} was not heard for {}",
                        duration(micros(patience))
                    ),
                ),
            );
            self.agents.remove(&id);
        }
    }

    pub(super) fn send_messages(&mut self) {
        for (id, kind) in std::mem::take(&mut self.messages) {
            let Some((number, outlet)) =
                self.agents.get(&id).and_then(|agent| agent.stream.as_ref())
            else {
                continue;
            };
            // One that does not read its stream is as good as cut off.
            if outlet
                .try_send(Ok(CoordinatorMessage { kind: Some(kind) }))
                .is_err()
            {
                let number = *number;
                self.disconnect(&Line {
                    agent_id: id,
                    number,
                });
            }
        }
    }

    pub(super) fn busy_agents(&self) -> usize {
        self.agents
            .values()
            .filter(|agent| agent.work.is_some())
            .count()
    }

    pub(super) fn describe_agents(&self) -> Vec<AgentStatus> {
        let describe = |agent: &Agent| {
            let state = match (&agent.stream, &agent.work, &agent.unavailable, &agent.ready) {
                (None, ..) => "disconnected".to_owned(),
                (_, Some(_), Some(_), _) => "draining".to_owned(),
                (_, Some(_), ..) => "busy".to_owned(),
                (_, _, Some(why), _) => format!("unavailable: {why}"),
                (.., None) => "connecting".to_owned(),
                _ if agent.blocked_since.is_some() => "waiting for locks".to_owned(),
                _ => "idle".to_owned(),
            };
            let (run_id, unit) = match &agent.work {
                Some(Work::Attempt(job, attempt)) => {
                    let name = self.runs.get(&job.run).map(|run| {
                        run.state.targets[job.target as usize].unit_name(job.unit as usize)
                    });
                    (attempt.run_id.clone(), name.unwrap_or_default())
                }
                _ => Default::default(),
            };
            AgentStatus {
                name: agent.name.clone(),
                target: agent.target.clone(),
                database: agent.database.clone(),
                state,
                run_id,
                unit,
            }
        };
        let mut agents: Vec<AgentStatus> = self.agents.values().map(describe).collect();
        agents.sort_by(|a, b| {
            (&a.target, a.name.len(), &a.name).cmp(&(&b.target, b.name.len(), &b.name))
        });
        agents
    }
}
