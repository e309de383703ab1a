//! An agent that speaks the protocol, and is lost, late, or repeats itself.

use std::collections::VecDeque;

use utgrid_proto::agent_message::Kind as Outgoing;
use utgrid_proto::coordinator_message::Kind as Incoming;
use utgrid_proto::{
    Assignment, AttemptRef, Cause, DatabaseInfo, EndReason, Ending, Execution, Failure, Hello,
    NodeKind, Outcome, Ready, Role, Step, Steps, step,
};
use utgrid_shared::tree::Tree;

use super::suites::{Behaviour, Dice, Suites};
use crate::engine::{Command, StreamId};

pub struct SimulatedAgent {
    /// Empty until it first connects.
    id: String,
    target: String,
    ready: Ready,
    stream: Option<StreamId>,
    inbox: VecDeque<Incoming>,
    attempt: Option<Attempt>,
    frozen_ticks: u64,
}

struct Attempt {
    reference: AttemptRef,
    /// All that it is going to say.
    steps: Vec<Step>,
    sent: usize,
    acknowledged: usize,
}

impl SimulatedAgent {
    pub fn new(target: &str, database: &str, disposable: bool) -> Self {
        let database = Some(DatabaseInfo {
            id: database.to_owned(),
            ..DatabaseInfo::default()
        });
        SimulatedAgent {
            id: String::new(),
            target: target.to_owned(),
            ready: Ready {
                database,
                disposable,
                ..Ready::default()
            },
            stream: None,
            inbox: VecDeque::new(),
            attempt: None,
            frozen_ticks: 0,
        }
    }

    pub fn stream(&self) -> Option<StreamId> {
        self.stream
    }

    pub fn deliver(&mut self, message: Incoming) {
        self.inbox.push_back(message);
    }

    pub fn lose_stream(&mut self) {
        self.stream = None;
        self.inbox.clear();
    }

    pub fn tick(
        &mut self,
        dice: &mut Dice,
        suites: &Suites,
        streams: &mut u64,
        has_faults: bool,
    ) -> Vec<Command> {
        if self.frozen_ticks > 0 {
            self.frozen_ticks -= 1;
            return Vec::new();
        }
        let Some(stream) = self.stream else {
            return self.connect(streams);
        };
        if has_faults && dice.one_in(25) {
            return self.suffer(dice, stream);
        }
        let mut messages = vec![Outgoing::Heartbeat(0)];
        while let Some(message) = self.inbox.pop_front() {
            self.receive(message, dice, suites);
        }
        if let Some(attempt) = &mut self.attempt {
            let first = if has_faults && dice.one_in(10) {
                0
            } else {
                attempt.sent
            };
            attempt.sent = (attempt.sent + 1 + dice.below(3) as usize).min(attempt.steps.len());
            let steps = attempt.steps[first..attempt.sent].to_vec();
            messages.extend((!steps.is_empty()).then(|| {
                Outgoing::Steps(Steps {
                    attempt: Some(attempt.reference.clone()),
                    steps,
                })
            }));
            if attempt.acknowledged >= attempt.steps.len() {
                self.attempt = None;
                messages.push(Outgoing::Ready(self.ready.clone()));
            }
        }
        messages
            .into_iter()
            .map(|message| Command::Heard(stream, message))
            .collect()
    }

    fn connect(&mut self, streams: &mut u64) -> Vec<Command> {
        *streams += 1;
        let stream = StreamId(*streams);
        self.stream = Some(stream);
        if self.id.is_empty() {
            self.id = format!("agent-{streams}");
            self.ready.session = self.id.clone();
        }
        let holding = self
            .attempt
            .as_ref()
            .map(|attempt| attempt.reference.clone());
        let hello = Hello {
            agent_id: self.id.clone(),
            name: self.id.clone(),
            target: self.target.clone(),
            holding,
            revision: 1,
        };
        let mut commands = vec![Command::Connected(stream, hello)];
        match &mut self.attempt {
            Some(attempt) => attempt.sent = attempt.acknowledged.min(attempt.steps.len()),
            None => commands.push(Command::Heard(stream, Outgoing::Ready(self.ready.clone()))),
        }
        commands
    }

    fn suffer(&mut self, dice: &mut Dice, stream: StreamId) -> Vec<Command> {
        let fault = dice.below(3);
        self.frozen_ticks = dice.below(25);
        if fault == 0 {
            return Vec::new();
        }
        self.lose_stream();
        if fault == 1 {
            // The process dies, and another takes its place.
            self.id.clear();
            self.attempt = None;
        }
        Vec::from_iter(dice.one_in(2).then_some(Command::Disconnected(stream)))
    }

    fn receive(&mut self, message: Incoming, dice: &mut Dice, suites: &Suites) {
        match (message, &mut self.attempt) {
            (Incoming::Assignment(assignment), held) => {
                assert!(held.is_none(), "a busy agent was given a unit");
                assert!(
                    self.ready.disposable || !assignment.fresh_copy,
                    "an agent without a copy was told to renew it"
                );
                let steps = Walk::through(&assignment, dice, suites);
                *held = Some(Attempt {
                    reference: assignment.attempt.unwrap(),
                    steps,
                    sent: 0,
                    acknowledged: 0,
                });
            }
            (Incoming::Acknowledgement(done), Some(attempt))
                if done.attempt.as_ref() == Some(&attempt.reference) =>
            {
                attempt.acknowledged = attempt
                    .acknowledged
                    .max(done.through.try_into().unwrap_or(usize::MAX));
            }
            (Incoming::Stop(stop), Some(attempt))
                if stop.attempt.as_ref() == Some(&attempt.reference)
                    && attempt.sent < attempt.steps.len() =>
            {
                attempt.steps.truncate(attempt.sent);
                let ending = Ending {
                    reason: EndReason::Cancelled.into(),
                    ..Ending::default()
                };
                attempt.steps.push(Step {
                    number: attempt.sent as u64 + 1,
                    node: 0,
                    kind: Some(step::Kind::Ending(ending)),
                });
            }
            _ => {}
        }
    }
}

/// The lifecycle, as far as the coordinator sees it.
struct Walk<'a> {
    tree: Tree,
    ids: &'a [u32],
    dice: &'a mut Dice,
    suites: &'a Suites,
    steps: Vec<Step>,
    halt: Option<Ending>,
}

impl Walk<'_> {
    fn through(assignment: &Assignment, dice: &mut Dice, suites: &Suites) -> Vec<Step> {
        let tree = Tree::new(assignment.nodes.clone()).unwrap();
        let mut walk = Walk {
            tree,
            ids: &assignment.ids,
            dice,
            suites,
            steps: Vec::new(),
            halt: None,
        };
        if walk.dice.one_in(60) {
            walk.halt = Some(Ending {
                reason: EndReason::SessionLost.into(),
                ..Ending::default()
            });
        }
        walk.visit(0);
        let ending = walk.halt.take().unwrap_or(Ending {
            reason: EndReason::Completed.into(),
            ..Ending::default()
        });
        walk.report(0, step::Kind::Ending(ending));
        walk.steps
    }

    fn report(&mut self, id: usize, kind: step::Kind) {
        if self
            .halt
            .as_ref()
            .is_none_or(|halt| halt.reason() == EndReason::TimedOut)
        {
            self.steps.push(Step {
                number: self.steps.len() as u64 + 1,
                node: self.ids[id],
                kind: Some(kind),
            });
        }
    }

    fn visit(&mut self, id: usize) {
        let (kind, is_disabled) = (
            self.tree.node(id).kind(),
            self.tree.disabled_reason(id).is_some(),
        );
        if self.halt.is_some() {
            return;
        }
        if kind == NodeKind::Test {
            let disabled = Execution {
                outcome: Outcome::Disabled.into(),
                ..Execution::default()
            };
            let result = if is_disabled {
                disabled
            } else {
                self.call(id, Role::Test)
            };
            return self.report(id, step::Kind::TestFinished(result));
        }
        let has_hooks = kind != NodeKind::Group && !is_disabled;
        let opened = has_hooks.then(|| self.call(id, Role::BeforeAll));
        if let Some(opened) = opened
            .clone()
            .filter(|_| self.tree.node(id).hooks(Role::BeforeAll).next().is_some())
        {
            self.report(id, step::Kind::ScopeOpened(opened));
        }
        match opened.filter(|opened| !opened.errors.is_empty()) {
            Some(error) => {
                for test in Vec::from_iter(
                    self.tree
                        .subtree(id)
                        .filter(|&below| self.tree.node(below).is_test()),
                ) {
                    self.report(test, step::Kind::TestFinished(error.clone()));
                }
            }
            None => {
                for child in Vec::from_iter(self.tree.children(id)) {
                    self.visit(child);
                }
            }
        }
        if has_hooks
            && self
                .halt
                .as_ref()
                .is_none_or(|halt| halt.reason() == EndReason::TimedOut)
        {
            let closed = self.call(id, Role::AfterAll);
            self.report(id, step::Kind::ScopeClosed(closed));
        }
    }

    fn call(&mut self, id: usize, role: Role) -> Execution {
        let passed = Execution {
            outcome: Outcome::Success.into(),
            duration: 1 + self.dice.below(1000),
            ..Execution::default()
        };
        let error = |cause: Cause| Execution {
            cause: cause.into(),
            ..Execution::not_run("it raised")
        };
        let behaviour = match self
            .suites
            .behaviour(self.tree.node(id), role)
            .unwrap_or(Behaviour::Passes)
        {
            Behaviour::IsUnlucky => match self.dice.below(6) {
                0 => return error(Cause::Contention),
                1 => Behaviour::Hangs,
                2 => Behaviour::EndsItsSession,
                _ => Behaviour::Passes,
            },
            behaviour => behaviour,
        };
        let reason = match behaviour {
            Behaviour::Passes | Behaviour::IsUnlucky => return passed,
            Behaviour::CommitsUnasked => {
                return Execution {
                    committed: true,
                    ..passed
                };
            }
            Behaviour::Fails => {
                return Execution {
                    outcome: Outcome::Failure.into(),
                    failures: vec![Failure::default()],
                    ..passed
                };
            }
            Behaviour::EndsItsSession => EndReason::SessionLost,
            Behaviour::Hangs => EndReason::TimedOut,
        };
        self.halt.get_or_insert(Ending {
            reason: reason.into(),
            message: "it stopped".to_owned(),
            culprit: Some(self.ids[id]),
        });
        error(Cause::Timeout)
    }
}
