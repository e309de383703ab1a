//! The one thread that changes run state. Services and timers only send it commands.
//!
//! Each turn takes the commands that are waiting, stores the events they lead to, and only then
//! lets agents and clients hear of them.

mod agents;
mod attempts;
mod clones;
mod dispatch;
mod draft;
mod errands;
mod lessons;
mod metrics;
mod planning;
mod questions;
mod run;
mod runs;
mod state;
mod verdict;

use std::collections::{BTreeMap, HashMap, VecDeque};
use std::time::{Duration, Instant};

use tokio::sync::{mpsc, oneshot, watch};
use tonic::Status;
use utgrid_proto::{
    AgentStatus, Artifact, CoordinatorMessage, Hello, RunRequest, RunSummary, agent_message,
    coordinator_message,
};
use utgrid_shared::clock::{self, micros};

use self::agents::Agent;
use self::draft::Discovered;
use self::metrics::Metrics;
use self::questions::Inquiry;
use self::run::Run;
pub use self::runs::{cancel_stored_run, check_request};
use crate::scheduler::Scheduler;
use crate::store::{Retention, Store, StoreError};

pub const TICK: Duration = Duration::from_millis(100);
/// Senders wait when this many commands do, which bounds the memory that results take up.
const INBOX: usize = 256;
const EXPIRY_INTERVAL: Duration = Duration::from_secs(600);

#[derive(Debug, Clone, Copy)]
pub struct Settings {
    /// An agent that gets no answer for this long stops; the coordinator waits half as long again.
    pub lease: Duration,
    pub retention: Retention,
    /// Whether agents outlive this process. If so, results are on disk before they are acknowledged,
    /// and runs resume after a restart.
    pub is_service: bool,
}

pub type Outlet = mpsc::Sender<Result<CoordinatorMessage, Status>>;

/// One stream of one agent.
#[derive(Debug, Clone)]
pub struct Line {
    pub agent_id: String,
    pub number: u64,
}

pub enum Command {
    Start(RunRequest, oneshot::Sender<Result<String, Status>>),
    Cancel(String, oneshot::Sender<Result<(), Status>>),
    Describe(oneshot::Sender<(Vec<RunSummary>, Vec<AgentStatus>)>),
    Connected(Line, Hello, Outlet),
    Heard(Line, agent_message::Kind),
    Disconnected(Line),
    Ask(Inquiry),
    Discovered(u64, usize, Discovered),
    /// The documents, and what the user should hear about them.
    Covered(u64, usize, Result<(Vec<Artifact>, Vec<String>), String>),
    Tick,
    Shutdown,
}

/// What clients may know.
#[derive(Debug, Default)]
pub struct Bulletin {
    /// For each unfinished run, its last stored event.
    pub stored_through: HashMap<String, u64>,
    /// The store has failed, and with it the coordinator.
    pub failure: Option<String>,
}

#[derive(Clone)]
pub struct Handle {
    pub commands: mpsc::Sender<Command>,
    pub bulletin: watch::Receiver<Bulletin>,
    pub store: Store,
}

impl Handle {
    pub async fn send(&self, command: Command) -> Result<(), Status> {
        self.commands.send(command).await.map_err(|_| self.gone())
    }

    pub async fn ask<T>(
        &self,
        command: impl FnOnce(oneshot::Sender<T>) -> Command,
    ) -> Result<T, Status> {
        let (reply, answer) = oneshot::channel();
        self.send(command(reply)).await?;
        answer.await.map_err(|_| self.gone())
    }

    pub fn gone(&self) -> Status {
        match &self.bulletin.borrow().failure {
            Some(failure) => Status::resource_exhausted(failure),
            None => Status::unavailable("the coordinator is shutting down"),
        }
    }

    /// Reads the store off the async threads.
    pub async fn read<T: Send + 'static>(
        &self,
        read: impl FnOnce(&Store) -> Result<T, StoreError> + Send + 'static,
    ) -> Result<T, Status> {
        let store = self.store.clone();
        let result = tokio::task::spawn_blocking(move || read(&store))
            .await
            .map_err(|_| self.gone())?;
        result.map_err(|error| match error {
            StoreError::UnknownRun(_) => Status::not_found(error.to_string()),
            _ => Status::data_loss(error.to_string()),
        })
    }
}

struct Engine {
    settings: Settings,
    store: Store,
    /// For errands to report back.
    commands: mpsc::Sender<Command>,
    bulletin: watch::Sender<Bulletin>,
    /// By a number that only this process knows them by.
    runs: BTreeMap<u64, Run>,
    runs_opened: u64,
    agents: BTreeMap<String, Agent>,
    scheduler: Scheduler,
    inquiries: VecDeque<Inquiry>,
    questions_sent: u64,
    /// Per database, the sessions of lost agents, which may still hold locks.
    stray_sessions: HashMap<String, Vec<String>>,
    /// Held back until this turn's events are stored.
    messages: Vec<(String, coordinator_message::Kind)>,
    replies: Vec<Box<dyn FnOnce() + Send>>,
    metrics: Metrics,
    started: Instant,
    last_expiry: Instant,
}

/// Takes up the unfinished runs, and starts the thread. That ends with the store's failure, if any.
pub fn start(
    store: Store,
    settings: Settings,
) -> Result<(Handle, std::thread::JoinHandle<Result<(), StoreError>>), StoreError> {
    let (commands, inbox) = mpsc::channel(INBOX);
    let (publisher, bulletin) = watch::channel(Bulletin::default());
    let mut engine = Engine {
        settings,
        store: store.clone(),
        commands: commands.clone(),
        bulletin: publisher,
        runs: BTreeMap::new(),
        runs_opened: 0,
        agents: BTreeMap::new(),
        scheduler: Scheduler::default(),
        inquiries: VecDeque::new(),
        questions_sent: 0,
        stray_sessions: HashMap::new(),
        messages: Vec::new(),
        replies: Vec::new(),
        metrics: Metrics::new(),
        started: Instant::now(),
        last_expiry: Instant::now(),
    };
    engine.recover_runs()?;
    engine.end_turn()?;
    engine.store.expire(settings.retention, clock::now())?;
    Ok((
        Handle {
            commands,
            bulletin,
            store,
        },
        std::thread::spawn(move || engine.work(inbox)),
    ))
}

impl Engine {
    fn work(mut self, mut inbox: mpsc::Receiver<Command>) -> Result<(), StoreError> {
        let mut commands = Vec::new();
        while inbox.blocking_recv_many(&mut commands, INBOX) > 0 {
            let is_last = commands
                .iter()
                .any(|command| matches!(command, Command::Shutdown));
            let turn = commands
                .drain(..)
                .try_for_each(|command| self.obey(command))
                .and_then(|()| self.end_turn());
            if let Err(error) = turn {
                self.bulletin
                    .send_modify(|bulletin| bulletin.failure = Some(error.to_string()));
                return Err(error);
            }
            if is_last {
                break;
            }
        }
        self.store.close()
    }

    fn obey(&mut self, command: Command) -> Result<(), StoreError> {
        match command {
            Command::Start(request, reply) => {
                let started = self.start_run(request);
                self.replies
                    .push(Box::new(move || drop(reply.send(started))));
            }
            Command::Cancel(run_id, reply) => {
                let cancelled = self.cancel_run(&run_id);
                self.replies
                    .push(Box::new(move || drop(reply.send(cancelled))));
            }
            Command::Describe(reply) => {
                let runs = self
                    .runs
                    .values()
                    .map(|run| run.state.summary(clock::now()))
                    .collect();
                let _ = reply.send((runs, self.describe_agents()));
            }
            Command::Connected(line, hello, outlet) => self.welcome(line, hello, outlet),
            Command::Heard(line, message) => self.hear(&line, message),
            Command::Disconnected(line) => self.disconnect(&line),
            Command::Ask(inquiry) => self.inquiries.push_back(inquiry),
            Command::Discovered(run, target, discovered) => {
                self.discovered(run, target, discovered)
            }
            Command::Covered(run, target, coverage) => self.covered(run, target, coverage),
            Command::Tick => {
                self.expire_leases();
                self.watch_clocks();
                self.metrics
                    .observe(self.scheduler.waiting_units(), self.busy_agents());
                if self.last_expiry.elapsed() > EXPIRY_INTERVAL {
                    self.expire_runs()?;
                }
            }
            Command::Shutdown => {}
        }
        Ok(())
    }

    fn end_turn(&mut self) -> Result<(), StoreError> {
        self.finish_what_is_done();
        self.dispatch();
        let (mut has_news, mut has_ended) = (false, false);
        for run in self.runs.values_mut() {
            has_news |= run.save(&self.store)?;
            has_ended |= run.state.finished.is_some();
        }
        if has_ended || (has_news && self.settings.is_service) {
            self.store.flush()?;
        }
        self.runs.retain(|_, run| run.state.finished.is_none());
        if has_news || self.bulletin.borrow().stored_through.len() != self.runs.len() {
            let stored = self
                .runs
                .values()
                .map(|run| (run.state.id.clone(), run.state.sequence))
                .collect();
            self.bulletin
                .send_modify(|bulletin| bulletin.stored_through = stored);
        }
        self.send_messages();
        self.replies.drain(..).for_each(|reply| reply());
        if has_ended {
            self.expire_runs()
        } else {
            Ok(())
        }
    }

    fn expire_runs(&mut self) -> Result<(), StoreError> {
        self.last_expiry = Instant::now();
        self.store
            .expire(self.settings.retention, clock::now())
            .map(drop)
    }

    /// For the scheduler: unlike the wall clock, it never goes back.
    fn now(&self) -> u64 {
        micros(self.started.elapsed())
    }
}
