//! Stops calls and ends sessions from the outside.

use std::sync::Arc;
use std::time::{Duration, Instant};

use tokio::sync::Notify;
use tokio_postgres::CancelToken;

use super::wire::Wire;
use super::{Connector, literal};
use crate::session::Interrupter;

pub struct PostgresInterrupter {
    connector: Arc<Connector>,
    token: CancelToken,
    abandon: Arc<Notify>,
    address: String,
}

impl PostgresInterrupter {
    pub fn new(connector: Arc<Connector>, wire: &Wire, address: String) -> Self {
        PostgresInterrupter {
            connector,
            token: wire.cancel_token.clone(),
            abandon: wire.abandon.clone(),
            address,
        }
    }
}

/// The start time tells the session from a later one with the same process id.
fn activity_of(address: &str) -> String {
    format!(
        "from pg_stat_activity where pid || '/' || extract(epoch from backend_start) = {}",
        literal(address)
    )
}

/// Returns whether the session is gone.
pub fn terminate(wire: &mut Wire, address: &str) -> bool {
    let deadline = Instant::now() + Duration::from_secs(5);
    loop {
        match wire
            .value(&format!(
                "select count(pg_terminate_backend(pid)) {}",
                activity_of(address)
            ))
            .as_deref()
        {
            Some("0") => return true,
            Some(_) if Instant::now() < deadline => std::thread::sleep(Duration::from_millis(10)),
            _ => return false,
        }
    }
}

impl Interrupter for PostgresInterrupter {
    fn blocker(&self) -> Option<String> {
        Wire::open(&self.connector).ok()?.value(&format!(
            "select string_agg(format('session %s (%s)', pid, concat_ws(', ', usename, nullif(application_name, ''))), ', ')
             from pg_stat_activity where pid in (select unnest(pg_blocking_pids(pid)) {})",
            activity_of(&self.address)
        ))
    }

    fn cancel(&self) -> bool {
        Wire::cancel(&self.connector, &self.token)
    }

    fn end(&self) -> bool {
        let is_gone =
            Wire::open(&self.connector).is_ok_and(|mut wire| terminate(&mut wire, &self.address));
        self.abandon.notify_one();
        is_gone
    }
}
