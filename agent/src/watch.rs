//! Stops a session's call when it takes too long, when the run is cancelled or when the lease ends.

use std::sync::{Condvar, Mutex, PoisonError};
use std::time::{Duration, Instant};

use utgrid_proto::{EndReason, Ending};
use utgrid_shared::clock::micros;
use utgrid_shared::text;

use crate::session::Interrupter;
use crate::sync::lock;

const TICK: Duration = Duration::from_millis(25);
/// How long a cancelled call may take to return before its session is ended.
const GRACE: Duration = Duration::from_secs(2);
/// How long the final rollback may take once the attempt is stopped.
const ROLLBACK_TIME: Duration = Duration::from_secs(10);
/// A longer wait for locks is announced.
const QUIET_WAIT: Duration = Duration::from_secs(2);

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Phase {
    /// Mostly the wait for locks, which has no time limit.
    Preparing,
    Calling,
    RollingBack,
}

pub struct Watch {
    timeout: Option<Duration>,
    slow_after: Option<Duration>,
    state: Mutex<State>,
    changed: Condvar,
    /// Held while a cancellation is under way, so that it cannot hit a later statement.
    interrupting: Mutex<()>,
}

struct State {
    lease_ends: Instant,
    stop: Option<Ending>,
    activity: Option<Activity>,
    /// What became of the call that was stopped for taking too long.
    timed_out: Option<String>,
    left_running: bool,
    finished: bool,
}

#[derive(Clone, Copy)]
struct Activity {
    node: u32,
    since: Instant,
    phase: Phase,
    next_slow: Option<Duration>,
}

pub fn ending(reason: EndReason, message: impl Into<String>, culprit: Option<u32>) -> Ending {
    Ending {
        reason: reason.into(),
        message: message.into(),
        culprit,
    }
}

impl State {
    fn stopped(&mut self) -> Option<Ending> {
        if self.stop.is_none() && Instant::now() > self.lease_ends {
            self.stop = Some(ending(
                EndReason::AgentLost,
                "the agent lost touch with the coordinator",
                None,
            ));
        }
        self.stop.clone()
    }
}

impl Watch {
    pub fn new(
        timeout: Option<Duration>,
        slow_after: Option<Duration>,
        lease_ends: Instant,
    ) -> Self {
        let state = State {
            lease_ends,
            stop: None,
            activity: None,
            timed_out: None,
            left_running: false,
            finished: false,
        };
        Watch {
            timeout,
            slow_after,
            state: Mutex::new(state),
            changed: Condvar::new(),
            interrupting: Mutex::new(()),
        }
    }

    /// A lease that has run out stays so.
    pub fn extend_lease(&self, until: Instant) {
        let mut state = lock(&self.state);
        state.stopped();
        state.lease_ends = until;
    }

    pub fn stop(&self, why: Ending) {
        lock(&self.state).stop.get_or_insert(why);
        self.changed.notify_all();
    }

    pub fn stopped(&self) -> Option<Ending> {
        lock(&self.state).stopped()
    }

    /// Whether a call had to be left behind in the server.
    pub fn left_running(&self) -> bool {
        lock(&self.state).left_running
    }

    /// Runs `call` under the watch. The text says that it was stopped for taking too long.
    pub fn guard<T>(
        &self,
        node: u32,
        phase: Phase,
        call: impl FnOnce() -> T,
    ) -> (T, Option<String>) {
        let next_slow = match phase {
            Phase::Preparing => Some(QUIET_WAIT),
            Phase::Calling | Phase::RollingBack => self.slow_after,
        };
        lock(&self.state).activity = Some(Activity {
            node,
            since: Instant::now(),
            phase,
            next_slow,
        });
        let result = call();
        let activity = lock(&self.state).activity.take();
        drop(lock(&self.interrupting));
        // A driver's own timeout may have ended the call before the watch looked.
        let overdue = activity.and_then(|activity| self.overdue(&activity));
        (result, lock(&self.state).timed_out.take().or(overdue))
    }

    fn overdue(&self, activity: &Activity) -> Option<String> {
        let limit = self.timeout.filter(|&limit| {
            activity.phase == Phase::Calling && activity.since.elapsed() >= limit
        })?;
        Some(format!(
            "timed out after {} (--test-timeout)",
            text::duration(micros(limit))
        ))
    }

    pub fn finish(&self) {
        lock(&self.state).finished = true;
        self.changed.notify_all();
    }

    /// The watching itself, on a thread of its own until [`Watch::finish`].
    pub fn keep(&self, session: &dyn Interrupter, on_slow: impl Fn(u32, Phase, Duration)) {
        loop {
            let state = lock(&self.state);
            if state.finished {
                return;
            }
            let mut state = self
                .changed
                .wait_timeout(state, TICK)
                .unwrap_or_else(PoisonError::into_inner)
                .0;
            let is_stopped = state.stopped().is_some();
            let Some(activity) = state.activity else {
                continue;
            };
            let (elapsed, overdue) = (activity.since.elapsed(), self.overdue(&activity));
            let is_spared = activity.phase == Phase::RollingBack && elapsed < ROLLBACK_TIME;
            if (is_stopped && !is_spared) || overdue.is_some() {
                let interrupting = lock(&self.interrupting);
                drop(state);
                self.interrupt(session, activity.since, overdue);
                drop(interrupting);
            } else if let Some(threshold) =
                activity.next_slow.filter(|&threshold| elapsed >= threshold)
            {
                state.activity = Some(Activity {
                    next_slow: Some(threshold * 2),
                    ..activity
                });
                drop(state);
                on_slow(activity.node, activity.phase, elapsed);
            }
        }
    }

    fn interrupt(&self, session: &dyn Interrupter, call: Instant, overdue: Option<String>) {
        let is_running = || {
            lock(&self.state)
                .activity
                .is_some_and(|activity| activity.since == call)
        };
        let blocker = overdue.as_ref().and_then(|_| session.blocker());
        // A driver that cannot cancel may still have a timeout of its own.
        if session.cancel() || overdue.is_some() {
            let asked = Instant::now();
            let mut asked_again = false;
            while is_running() && asked.elapsed() < GRACE {
                std::thread::sleep(Duration::from_millis(5));
                // The first request may have overtaken the statement.
                if !asked_again && asked.elapsed() > GRACE / 4 && is_running() {
                    asked_again = true;
                    session.cancel();
                }
            }
        }
        let left_running = is_running() && !session.end();
        let mut state = lock(&self.state);
        state.left_running |= left_running;
        state.activity = None;
        state.timed_out = overdue.map(|text| match blocker {
            Some(blocker) => format!("{text}, blocked by {blocker}"),
            None => text,
        });
    }
}
