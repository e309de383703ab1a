//! The thread that owns an agent's session, and replaces it whenever it is not as good as new.

use std::panic::{AssertUnwindSafe, catch_unwind};
use std::sync::Arc;
use std::sync::mpsc::{Receiver, RecvTimeoutError};
use std::time::Duration;

use tokio::sync::mpsc::Sender;
use utgrid_proto::{Answer, EndReason, Question, Ready, step};
use utgrid_shared::clock::micros;
use utgrid_shared::transport::Backoff;

use crate::attempt::Attempt;
use crate::connect::ConnectError;
use crate::connector::Connector;
use crate::session::Session;
use crate::watch::{Phase, ending};
use crate::{lifecycle, question};

pub enum Job {
    Run(Arc<Attempt>),
    Answer(Question),
}

pub enum News {
    Ready(Ready),
    Unavailable(String),
    Answer(Answer),
    /// Trying again would not help, or would lock the account.
    Fatal(ConnectError),
}

pub struct Worker {
    pub connector: Connector,
    pub session: Option<Box<dyn Session>>,
    pub jobs: Receiver<Job>,
    pub news: Sender<News>,
}

impl Worker {
    /// Returns when the link has gone.
    pub fn work(mut self) {
        while let Some(mut session) = self.session.take().or_else(|| self.reconnect()) {
            let database = Some(session.database().clone());
            let ready = Ready {
                database,
                session: session.address().to_owned(),
                notes: session.notes(),
                disposable: false,
            };
            if self.news.blocking_send(News::Ready(ready)).is_err() {
                return;
            }
            match self.jobs.recv() {
                Ok(Job::Run(attempt)) => self.session = run(session, &attempt),
                Ok(Job::Answer(asked)) => {
                    // A session that has been idle may have been closed by the server.
                    let answered = question::answer(&mut *session, &asked).or_else(|error| {
                        session = self.connector.connect().map_err(|_| error)?;
                        question::answer(&mut *session, &asked)
                    });
                    self.session = answered.is_ok().then_some(session);
                    let failed = |error: String| Answer {
                        id: asked.id,
                        last: true,
                        error,
                        ..Answer::default()
                    };
                    for piece in
                        question::in_pieces(answered.unwrap_or_else(|error| failed(error.0)))
                    {
                        let _ = self.news.blocking_send(News::Answer(piece));
                    }
                }
                Err(_) => return,
            }
        }
    }

    fn reconnect(&mut self) -> Option<Box<dyn Session>> {
        let mut backoff = Backoff::default();
        while !self.news.is_closed() {
            match self.connector.connect() {
                Ok(session) => return Some(session),
                Err(error) if error.is_permanent() => {
                    return self.news.blocking_send(News::Fatal(error)).ok().and(None);
                }
                Err(error) => self
                    .news
                    .blocking_send(News::Unavailable(error.to_string()))
                    .ok()?,
            }
            let wait = backoff.next_wait().max(Duration::from_millis(500));
            if let Err(RecvTimeoutError::Disconnected) = self.jobs.recv_timeout(wait) {
                break;
            }
        }
        None
    }
}

/// Gives the session back if it can serve another unit.
fn run(mut session: Box<dyn Session>, attempt: &Attempt) -> Option<Box<dyn Session>> {
    let (watch, root) = (&attempt.watch, attempt.assignment.root);
    let interrupter = session.interrupter();
    let on_slow = |node, phase, so_far| {
        let kind = if phase == Phase::Preparing {
            step::Kind::WaitingForLocks
        } else {
            step::Kind::Slow
        };
        attempt.report(node, kind(micros(so_far)));
    };
    let (mut end, is_clean) = std::thread::scope(|threads| {
        threads.spawn(|| watch.keep(&*interrupter, on_slow));
        let ran = catch_unwind(AssertUnwindSafe(|| {
            let end = lifecycle::run(&mut *session, attempt);
            let (cleaned, _) = watch.guard(root, Phase::RollingBack, || session.end_unit());
            // After any other ending the session is expected to be broken.
            if let (Err(error), EndReason::Completed) = (&cleaned, end.reason()) {
                tracing::warn!(
                    "a unit's session could not be tidied up, so its coverage, if measured, may be missing: {error}"
                );
            }
            (end, cleaned.unwrap_or(false))
        }));
        watch.finish();
        ran.unwrap_or_else(|_| {
            (
                ending(
                    EndReason::Rejected,
                    "the agent hit a bug of its own; please report it",
                    None,
                ),
                false,
            )
        })
    });
    if watch.left_running() {
        end.message += "; the call may still be running in the database, because this user may not end sessions";
    }
    // The session goes before the ending does: that hands the unit's locks on.
    let session = Some(session).filter(|_| is_clean && end.reason() == EndReason::Completed);
    attempt.report(root, step::Kind::Ending(end));
    session
}
