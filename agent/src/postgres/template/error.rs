//! Why a copy could not be made or dropped.

use tokio_postgres::error::SqlState;

use crate::connect::ConnectError;
use crate::postgres::wire::Failed;

#[derive(Debug, Clone, thiserror::Error)]
pub enum CopyError {
    #[error(
        "this role may not copy the database: {0}. It needs CREATEDB, and must own the database unless that is marked with `alter database NAME is_template true`"
    )]
    Privilege(String),
    #[error(
        "the setting {name} of the original cannot be given to its copy: {cause}. Connect as a superuser, or use `grant set on parameter`"
    )]
    Setting { name: String, cause: String },
    #[error(
        "the database server's disk is full: {0}. Each copy is as large as the original, so lower --clones or free some space"
    )]
    DiskFull(String),
    #[error(
        "the database cannot be a template while {sessions} connected, and copying it with pg_dump failed: {cause}. Close those sessions, and try again"
    )]
    InUse { sessions: String, cause: String },
    #[error("copying was cancelled")]
    Cancelled,
    #[error("{0}")]
    Other(String),
}

impl CopyError {
    /// Trying again would not help.
    pub fn is_permanent(&self) -> bool {
        matches!(
            self,
            Self::Privilege(_) | Self::Setting { .. } | Self::DiskFull(_) | Self::Cancelled
        )
    }
}

impl From<Failed> for CopyError {
    fn from(failed: Failed) -> Self {
        if failed.is(&SqlState::INSUFFICIENT_PRIVILEGE) {
            CopyError::Privilege(failed.into_session_error().0)
        } else if failed.is(&SqlState::DISK_FULL) {
            CopyError::DiskFull(failed.into_session_error().0)
        } else {
            CopyError::Other(failed.into_session_error().0)
        }
    }
}

impl From<ConnectError> for CopyError {
    fn from(error: ConnectError) -> Self {
        CopyError::Other(error.to_string())
    }
}
