//! Locking and waiting that survive what happens on another thread.

use std::sync::mpsc::{self, RecvTimeoutError};
use std::sync::{Mutex, MutexGuard, PoisonError};
use std::time::Duration;

/// A poisoned lock is still good: every state under these locks is valid on its own.
pub fn lock<T>(mutex: &Mutex<T>) -> MutexGuard<'_, T> {
    mutex.lock().unwrap_or_else(PoisonError::into_inner)
}

/// Why work on another thread gave no result.
#[derive(Debug, PartialEq, Eq)]
pub enum Unfinished {
    Abandoned,
    Panicked,
}

/// Waits for work that cannot be interrupted, but only while `is_wanted`. After that the work goes
/// on by itself, and its result is dropped.
pub fn wait_while<T: Send + 'static>(
    mut is_wanted: impl FnMut() -> bool,
    work: impl FnOnce() -> T + Send + 'static,
) -> Result<T, Unfinished> {
    let (sender, result) = mpsc::channel();
    std::thread::spawn(move || _ = sender.send(work()));
    loop {
        match result.recv_timeout(Duration::from_millis(10)) {
            Ok(value) => return Ok(value),
            Err(RecvTimeoutError::Disconnected) => return Err(Unfinished::Panicked),
            Err(RecvTimeoutError::Timeout) if is_wanted() => {}
            Err(RecvTimeoutError::Timeout) => return Err(Unfinished::Abandoned),
        }
    }
}
