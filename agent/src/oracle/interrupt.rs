//! Stops calls and ends sessions, as far as the driver and the user's privileges allow.

use std::sync::Arc;

use super::Connector;
use super::driver::{Handle, Line};
use super::statement::{fill, sql};
use crate::session::Interrupter;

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

/// Returns whether the session is gone.
pub fn kill(line: &mut Line, address: &str) -> bool {
    on_session(sql!("kill_session"), address).is_some_and(|statement| {
        match line.run(&statement, &[]) {
            Ok(()) => true,
            Err(error) => error
                .code
                .is_some_and(|code| AS_GOOD_AS_GONE.contains(&code)),
        }
    })
}

impl Interrupter for OracleInterrupter {
    fn blocker(&self) -> Option<String> {
        let sid = self
            .address
            .split(',')
            .next()
            .filter(|sid| !sid.is_empty())?;
        self.connector
            .dial()
            .ok()?
            .value(sql!("blocker"), &[("sid", sid)])
            .ok()
            .filter(|blocker| !blocker.is_empty())
    }

    fn cancel(&self) -> bool {
        let from_outside = || {
            Some(
                self.connector
                    .dial()
                    .ok()?
                    .run(&on_session(sql!("cancel_sql"), &self.address)?, &[])
                    .is_ok(),
            )
        };
        self.handle.break_call() || from_outside().unwrap_or(false)
    }

    fn end(&self) -> bool {
        let is_gone = self
            .connector
            .dial()
            .is_ok_and(|mut line| kill(&mut line, &self.address));
        self.handle.abandon();
        is_gone
    }
}
