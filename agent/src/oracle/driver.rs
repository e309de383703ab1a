//! The small trait behind which both drivers sit, and the thread that keeps either from blocking an agent.

use std::panic::{AssertUnwindSafe, catch_unwind};
use std::sync::atomic::{AtomicBool, Ordering};
use std::sync::{Arc, mpsc};
use std::time::Duration;

use crate::session::SessionError;

#[derive(Debug, Clone)]
pub struct DriverError {
    /// The number of an ORA error.
    pub code: Option<i32>,
    pub message: String,
    /// The driver's own call timeout expired.
    pub timed_out: bool,
}

pub type Result<T> = std::result::Result<T, DriverError>;

impl DriverError {
    pub fn other(message: impl Into<String>) -> Self {
        DriverError {
            code: None,
            message: message.into(),
            timed_out: false,
        }
    }
}

impl From<DriverError> for SessionError {
    fn from(error: DriverError) -> Self {
        SessionError(error.message)
    }
}

/// Every bind and column is text, and null is the empty string.
pub trait Driver: Send {
    /// `outputs` gives each out bind's name and its size in characters.
    fn execute(
        &mut self,
        sql: &str,
        inputs: &[(String, String)],
        outputs: &[(&'static str, usize)],
    ) -> Result<Vec<String>>;
    fn query(&mut self, sql: &str, inputs: &[(String, String)]) -> Result<Vec<Vec<String>>>;
    fn set_call_timeout(&mut self, limit: Option<Duration>) -> Result<()>;
    /// Stops a running call from another thread, if the driver can.
    fn breaker(&self) -> Option<Breaker>;
}

pub type Breaker = Arc<dyn Fn() -> bool + Send + Sync>;
type Work = Box<dyn FnOnce(&mut dyn Driver) + Send>;

const POLL: Duration = Duration::from_millis(50);
const CLOSING_TIME: Duration = Duration::from_secs(3);

/// A connection on a thread of its own, so that a call which cannot be stopped can be left behind.
pub struct Line {
    work: Option<mpsc::Sender<Work>>,
    closed: mpsc::Receiver<()>,
    handle: Handle,
}

/// Reaches a [`Line`] from another thread.
#[derive(Clone)]
pub struct Handle {
    abandoned: Arc<AtomicBool>,
    breaker: Option<Breaker>,
}

impl Handle {
    pub fn break_call(&self) -> bool {
        self.breaker.as_ref().is_some_and(|breaker| breaker())
    }

    pub fn can_break(&self) -> bool {
        self.breaker.is_some()
    }

    /// Makes the current call and all later ones fail at once.
    pub fn abandon(&self) {
        self.abandoned.store(true, Ordering::Relaxed);
    }
}

fn owned(inputs: &[(&str, &str)]) -> Vec<(String, String)> {
    inputs
        .iter()
        .map(|&(name, value)| (name.to_owned(), value.to_owned()))
        .collect()
}

impl Line {
    pub fn open(
        limit: Duration,
        connect: impl FnOnce() -> Result<Box<dyn Driver>> + Send + 'static,
    ) -> Result<Self> {
        let (work, queue) = mpsc::channel::<Work>();
        let (opened, on_opened) = mpsc::channel();
        let (closing, closed) = mpsc::channel();
        std::thread::spawn(move || {
            let _closing = closing;
            match connect() {
                Ok(mut driver) => {
                    let _ = opened.send(Ok(driver.breaker()));
                    // A driver that panics has lost its place in the protocol.
                    let _ = catch_unwind(AssertUnwindSafe(|| {
                        queue.iter().for_each(|work| work(&mut *driver))
                    }));
                }
                Err(error) => drop(opened.send(Err(error))),
            }
        });
        let breaker = on_opened.recv_timeout(limit).map_err(|waited| match waited {
            mpsc::RecvTimeoutError::Timeout => {
                DriverError::other(format!("no answer within {} s", limit.as_secs_f32()))
            }
            mpsc::RecvTimeoutError::Disconnected => DriverError::other(
"the driver could not follow the login. Either no Oracle listener answers there, or the account has only an 11g password, which needs --oracle-driver oci"),
        })??;
        Ok(Line {
            work: Some(work),
            closed,
            handle: Handle {
                abandoned: Arc::default(),
                breaker,
            },
        })
    }

    pub fn handle(&self) -> Handle {
        self.handle.clone()
    }

    fn ask<T: Send + 'static>(
        &mut self,
        work: impl FnOnce(&mut dyn Driver) -> Result<T> + Send + 'static,
    ) -> Result<T> {
        let is_abandoned = || self.handle.abandoned.load(Ordering::Relaxed);
        let (reply, on_reply) = mpsc::channel();
        if let Some(queue) = self.work.as_ref().filter(|_| !is_abandoned()) {
            let _ = queue.send(Box::new(move |driver| drop(reply.send(work(driver)))));
        }
        while !is_abandoned() {
            match on_reply.recv_timeout(POLL) {
                Ok(result) => return result,
                Err(mpsc::RecvTimeoutError::Timeout) => {}
                Err(mpsc::RecvTimeoutError::Disconnected) => {
                    return Err(DriverError::other("the Oracle driver failed"));
                }
            }
        }
        Err(DriverError::other("the session was given up"))
    }

    pub fn execute<const N: usize>(
        &mut self,
        sql: &str,
        inputs: &[(&str, &str)],
        outputs: [(&'static str, usize); N],
    ) -> Result<[String; N]> {
        let (sql, inputs) = (sql.to_owned(), owned(inputs));
        let values = self.ask(move |driver| driver.execute(&sql, &inputs, &outputs))?;
        values
            .try_into()
            .map_err(|_| DriverError::other("the Oracle driver did not return every value"))
    }

    pub fn run(&mut self, sql: &str, inputs: &[(&str, &str)]) -> Result<()> {
        self.execute(sql, inputs, []).map(drop)
    }

    pub fn query<const N: usize>(
        &mut self,
        sql: &str,
        inputs: &[(&str, &str)],
    ) -> Result<Vec<[String; N]>> {
        let (sql, inputs) = (sql.to_owned(), owned(inputs));
        let rows = self
            .ask(move |driver| driver.query(&sql, &inputs))?
            .into_iter();
        rows.map(|row| {
            row.try_into()
                .map_err(|_| DriverError::other("the Oracle driver did not return every column"))
        })
        .collect()
    }

    /// The one column of the first row; empty without one.
    pub fn value(&mut self, sql: &str, inputs: &[(&str, &str)]) -> Result<String> {
        Ok(self
            .query(sql, inputs)?
            .into_iter()
            .next()
            .map(|[value]| value)
            .unwrap_or_default())
    }

    pub fn set_call_timeout(&mut self, limit: Option<Duration>) -> Result<()> {
        self.ask(move |driver| driver.set_call_timeout(limit))
    }
}

impl Drop for Line {
    /// Waits for the logoff, so that the session's locks are gone when this returns.
    fn drop(&mut self) {
        self.work = None;
        if !self.handle.abandoned.load(Ordering::Relaxed) {
            let _ = self.closed.recv_timeout(CLOSING_TIME);
        }
    }
}
