//! Stops calls and ends sessions from the outside.

use std::sync::Arc;

use tokio::sync::Notify;
use tokio_postgres::CancelToken;

use super::monitor::Monitor;
use super::wire::Wire;
use crate::session::{Blocker, Interrupter, Result};

pub struct PostgresInterrupter {
    monitor: Arc<Monitor>,
    token: CancelToken,
    abandon: Arc<Notify>,
    address: String,
}

impl PostgresInterrupter {
    pub fn new(monitor: Arc<Monitor>, wire: &Wire, address: String) -> Self {
        PostgresInterrupter {
            monitor,
            token: wire.cancel_token.clone(),
            abandon: wire.abandon.clone(),
            address,
        }
    }
}

impl Interrupter for PostgresInterrupter {
    fn blockers(&self) -> Result<Vec<Blocker>> {
        self.monitor.blockers(&self.address)
    }

    fn cancel(&self) -> bool {
        Wire::cancel(&self.monitor.settings, &self.token)
    }

    fn end(&self) -> bool {
        let is_gone = self.monitor.terminate(&self.address);
        self.abandon.notify_one();
        is_gone
    }
}
