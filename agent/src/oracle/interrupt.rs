//! Stops calls and ends sessions, as far as the driver and the user's privileges allow.

use std::sync::Arc;

use super::Connector;
use super::connection::{Connection, Handle};
use super::driver;
use super::statement::{fill, sql};
use crate::session::{Blocker, Interrupter, Result};

/// No such session (ORA-00030), or marked for kill (ORA-00031).
const AS_GOOD_AS_GONE: [i32; 2] = [30, 31];

pub struct OracleInterrupter {
    pub connector: Arc<Connector>,
    pub handle: Handle,
    pub address: String,
}

/// ALTER SYSTEM takes no binds, and the address may come from the coordinator.
fn on_session(template: &str, address: &str) -> Option<String> {
    let is_address = !address.is_empty()
        && address
            .bytes()
            .all(|byte| byte.is_ascii_digit() || byte == b',' || byte == b'@');
    is_address.then(|| fill(template, &[("address", address)]))
}

/// Returns whether the session is gone. An error is one of `connection` itself.
pub fn kill(connection: &mut Connection, address: &str) -> driver::Result<bool> {
    let Some(statement) = on_session(sql!("kill_session"), address) else {
        return Ok(false);
    };
    match connection.run(&statement, &[]) {
        Ok(()) => Ok(true),
        Err(error)
            if error
                .code
                .is_some_and(|code| AS_GOOD_AS_GONE.contains(&code)) =>
        {
            Ok(true)
        }
        Err(error) if error.ends_session() => Err(error),
        Err(_) => Ok(false),
    }
}

impl OracleInterrupter {
    fn on_monitor<T>(
        &self,
        work: impl Fn(&mut Connection) -> driver::Result<T>,
    ) -> driver::Result<T> {
        self.connector.monitor.with(&|| self.connector.dial(), work)
    }
}

impl Interrupter for OracleInterrupter {
    fn blockers(&self) -> Result<Vec<Blocker>> {
        Ok(self
            .connector
            .monitor
            .blockers(&|| self.connector.dial(), &self.address)?)
    }

    fn cancel(&self) -> bool {
        self.handle.break_call()
            || on_session(sql!("cancel_sql"), &self.address).is_some_and(|statement| {
                self.on_monitor(|monitor| monitor.run(&statement, &[]))
                    .is_ok()
            })
    }

    fn end(&self) -> bool {
        let is_gone = self
            .on_monitor(|monitor| kill(monitor, &self.address))
            .unwrap_or(false);
        self.handle.abandon();
        is_gone
    }
}
