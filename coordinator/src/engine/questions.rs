//! Gives the errands' questions to idle agents, and collects the answers.

use std::sync::mpsc as reply;
use std::time::Instant;

use utgrid_proto::coordinator_message::Kind as Outgoing;
use utgrid_proto::{Answer, DatabaseInfo, Question, question};

use super::Engine;
use super::agents::Work;

/// How long a question waits for its database.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Patience {
    AsLongAsTheRun,
    /// The errand would rather start again on another database.
    WhileItHasAgents,
    /// Likewise, and only until then: the errand can do without the answer.
    Until(Instant),
}

/// A question that waits for an idle agent.
pub struct Inquiry {
    pub run: u64,
    pub target: usize,
    /// The database that must answer, if it matters.
    pub database: Option<String>,
    pub patience: Patience,
    pub question: question::Kind,
    pub reply: reply::Sender<(DatabaseInfo, Answer)>,
}

impl Inquiry {
    pub fn accepts(&self, database: &str) -> bool {
        self.database
            .as_ref()
            .is_none_or(|wanted| wanted == database)
    }
}

impl Engine {
    pub(super) fn dispatch_questions(&mut self) {
        for inquiry in std::mem::take(&mut self.inquiries) {
            let run = self.runs.get(&inquiry.run).filter(|run| {
                run.state.stopping.is_none() && run.targets[inquiry.target].problem.is_none()
            });
            let Some(name) = run.map(|run| &run.state.targets[inquiry.target].name) else {
                continue;
            };
            let agents = || {
                self.agents
                    .iter()
                    .filter(|(_, agent)| agent.target == *name && agent.is_usable())
            };
            let idle = agents()
                .find(|(_, agent)| agent.ready.is_some() && inquiry.accepts(&agent.database))
                .map(|(id, _)| id.clone());
            let is_stranded = agents().next().is_some()
                && !agents().any(|(_, agent)| inquiry.accepts(&agent.database));
            match idle.and_then(|id| Some((self.agents.get_mut(&id)?, id))) {
                Some((agent, id)) => {
                    self.questions_sent += 1;
                    let database = agent
                        .ready
                        .take()
                        .and_then(|ready| ready.database)
                        .unwrap_or_default();
                    self.messages.push((
                        id,
                        Outgoing::Question(Question {
                            id: self.questions_sent,
                            kind: Some(inquiry.question.clone()),
                            ..Question::default()
                        }),
                    ));
                    agent.work = Some(Work::Question(
                        Box::new(inquiry),
                        database,
                        Answer {
                            id: self.questions_sent,
                            ..Answer::default()
                        },
                    ));
                }
                None if is_stranded && inquiry.patience != Patience::AsLongAsTheRun => {}
                None if matches!(inquiry.patience, Patience::Until(end) if Instant::now() > end) => {
                }
                None => self.inquiries.push_back(inquiry),
            }
        }
    }

    pub(super) fn take_answer(&mut self, agent_id: &str, piece: Answer) {
        let Some(agent) = self.agents.get_mut(agent_id) else {
            return;
        };
        let Some(Work::Question(_, _, answer)) = agent.work.as_mut() else {
            return;
        };
        if answer.id != piece.id {
            return;
        }
        answer.sources.extend(piece.sources);
        for more in piece.documents {
            match answer
                .documents
                .last_mut()
                .filter(|document| document.name == more.name)
            {
                Some(document) => document.text += &more.text,
                None => answer.documents.push(more),
            }
        }
        (answer.error, answer.no_such_schema) = (piece.error, piece.no_such_schema);
        if let Some(Work::Question(inquiry, database, answer)) = agent.work.take_if(|_| piece.last)
        {
            let _ = inquiry.reply.send((database, answer));
        }
    }

    /// Lets another agent answer the question that this one has, if it has one.
    pub(super) fn withdraw_question(&mut self, agent_id: &str) {
        let work = self.agents.get_mut(agent_id).and_then(|agent| {
            agent
                .work
                .take_if(|work| matches!(work, Work::Question(..)))
        });
        if let Some(Work::Question(inquiry, ..)) = work {
            self.inquiries.push_front(*inquiry);
        }
    }
}
