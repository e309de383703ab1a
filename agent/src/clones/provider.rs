//! What makes and drops copies of a database.

use crate::connector::Connector;

#[derive(Debug, Clone, thiserror::Error)]
#[error("{message}")]
pub struct CloneError {
    pub message: String,
    /// Trying again would not help.
    pub is_permanent: bool,
}

impl CloneError {
    pub fn passing(message: impl Into<String>) -> Self {
        CloneError {
            message: message.into(),
            is_permanent: false,
        }
    }

    pub fn permanent(message: impl Into<String>) -> Self {
        CloneError {
            message: message.into(),
            is_permanent: true,
        }
    }
}

/// Calls block, each for a bounded time, and several threads make them at once.
pub trait Provider: Send + Sync {
    /// Drops the copies that a killed process has left, and returns their names.
    fn drop_abandoned(&self) -> Vec<String>;
    /// `name` is unique. A provider that has names of its own may pass over it.
    fn create(&self, name: &str) -> Result<Box<dyn DatabaseCopy>, CloneError>;
    /// Makes running and later creations fail soon. Copies can still be dropped.
    fn cancel(&self);
}

pub trait DatabaseCopy: Send + Sync {
    fn name(&self) -> &str;
    fn connector(&self) -> Connector;
    fn remove(&self) -> Result<(), CloneError>;
    /// Leaves it for good. Returns how to connect to it and how to drop it, without a password.
    fn keep(&self) -> Result<String, CloneError>;
}
