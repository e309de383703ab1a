//! An agent's line to its coordinator: reconnecting, leaving, and the session's thread.

mod conversation;

use std::sync::{Arc, mpsc};
use std::time::{Duration, Instant};

use tokio::sync::watch;
use utgrid_proto::{EndReason, Ready, agent_message};
use utgrid_shared::transport::{Backoff, Dialer, explain, is_refusal};

use crate::attempt::Attempt;
use crate::connect::ConnectError;
use crate::connector::Connector;
use crate::session::Session;
use crate::watch::ending;
use crate::worker::{Job, News, Worker};

/// How long a leaving agent waits for its session to close.
const CLOSING_TIME: Duration = Duration::from_secs(5);

/// What the process wants of its agents.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Order {
    Work,
    /// Finish the current unit, then leave.
    Drain,
    /// Stop the current unit, roll back, and leave.
    Quit,
}

#[derive(Debug, thiserror::Error)]
pub enum AgentError {
    #[error("the coordinator refused this agent: {0}")]
    Refused(String),
    #[error(transparent)]
    Database(#[from] ConnectError),
    #[error("the agent hit a bug of its own; please report it")]
    Crashed,
}

pub struct Agent {
    pub name: String,
    pub target: String,
    pub dialer: Dialer,
    pub connector: Connector,
    /// One that is already open; else the agent connects by itself.
    pub session: Option<Box<dyn Session>>,
    pub orders: watch::Receiver<Order>,
}

/// What outlives a connection.
struct Link {
    id: String,
    name: String,
    target: String,
    orders: watch::Receiver<Order>,
    jobs: mpsc::Sender<Job>,
    news: tokio::sync::mpsc::Receiver<News>,
    /// Set while the session's thread waits for a job.
    ready: Option<Ready>,
    unavailable: Option<String>,
    attempt: Option<Arc<Attempt>>,
    lease: Duration,
    lease_ends: Instant,
}

enum Break {
    Left,
    Fatal(AgentError),
    Disconnected(String),
}

impl From<tonic::Status> for Break {
    fn from(status: tonic::Status) -> Self {
        if is_refusal(&status) {
            Break::Fatal(AgentError::Refused(explain(&status)))
        } else {
            Break::Disconnected(explain(&status))
        }
    }
}

impl Agent {
    /// Works until it is told to leave, or is refused.
    pub async fn serve(self) -> Result<(), AgentError> {
        let Agent {
            name,
            target,
            dialer,
            connector,
            session,
            orders,
        } = self;
        let (jobs, job_queue) = mpsc::channel();
        let (news_sender, news) = tokio::sync::mpsc::channel(4);
        let (closed, on_closed) = tokio::sync::oneshot::channel::<()>();
        let worker = Worker {
            connector,
            session,
            jobs: job_queue,
            news: news_sender,
        };
        std::thread::spawn(move || {
            worker.work();
            drop(closed);
        });
        let id = uuid::Uuid::new_v4().to_string();
        let (lease, lease_ends) = (Duration::from_secs(10), Instant::now());
        let mut link = Link {
            id,
            name,
            target,
            orders,
            jobs,
            news,
            ready: None,
            unavailable: None,
            attempt: None,
            lease,
            lease_ends,
        };
        let result = link.stay_in_touch(&dialer).await;
        link.stop_attempt("the agent was shut down");
        drop(link);
        let _ = tokio::time::timeout(CLOSING_TIME, on_closed).await;
        result
    }
}

impl Link {
    async fn stay_in_touch(&mut self, dialer: &Dialer) -> Result<(), AgentError> {
        let mut backoff = Backoff::default();
        let mut last_problem = String::new();
        loop {
            let lease_before = self.lease_ends;
            match self.converse(dialer).await {
                Break::Left => return Ok(()),
                Break::Fatal(error) => return Err(error),
                Break::Disconnected(_) if self.may_leave_unheard() => return Ok(()),
                Break::Disconnected(problem) => {
                    if self.lease_ends != lease_before {
                        backoff = Backoff::default();
                        last_problem.clear();
                    }
                    if problem != last_problem {
                        tracing::warn!(
                            agent = self.name,
                            "no connection to {}: {problem}; trying again",
                            dialer.url()
                        );
                    }
                    last_problem = problem;
                }
            }
            tokio::time::sleep(backoff.next_wait()).await;
        }
    }

    /// An agent that is told to leave still tries to deliver its results for as long as its lease lasts.
    fn may_leave_unheard(&self) -> bool {
        match *self.orders.borrow() {
            Order::Work => false,
            Order::Drain => {
                self.attempt
                    .as_ref()
                    .is_none_or(|attempt| attempt.is_over())
                    || Instant::now() > self.lease_ends
            }
            Order::Quit => true,
        }
    }

    fn stop_attempt(&self, why: &str) {
        if let Some(attempt) = &self.attempt {
            attempt.watch.stop(ending(EndReason::AgentLost, why, None));
        }
    }

    /// What the coordinator should know about this agent's readiness, if anything.
    fn status(&self) -> Option<agent_message::Kind> {
        Some(
            match (*self.orders.borrow(), &self.ready, &self.unavailable) {
                (Order::Work, Some(ready), _) => agent_message::Kind::Ready(ready.clone()),
                (Order::Work, None, why) => agent_message::Kind::Unavailable(why.clone()?),
                _ => agent_message::Kind::Unavailable("draining".to_owned()),
            },
        )
    }
}
