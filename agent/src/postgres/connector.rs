//! What the sessions of one connect string share.

use std::collections::HashMap;
use std::path::Path;
use std::process::Command;
use std::sync::{Arc, Mutex, Weak};

use super::libpq::{Server, Settings};
use super::monitor::{Monitor, PSQL_NAME};
use crate::connect::{ConnectError, ConnectOptions};
use crate::sync::lock;

pub struct Connector {
    pub(super) settings: Settings,
    pub(super) options: ConnectOptions,
    /// Set for a disposable copy.
    pub(super) origin: Option<Origin>,
    /// Sessions own them, so that no connection outlasts the last session.
    monitors: Mutex<HashMap<Server, Weak<Monitor>>>,
}

/// The database that a copy was made from.
#[derive(Clone)]
pub struct Origin {
    pub id: String,
    pub name: String,
}

impl Connector {
    pub fn new(connect: &str, options: ConnectOptions) -> Result<Self, ConnectError> {
        Ok(Connector {
            settings: Settings::new(connect, &options).map_err(ConnectError::Usage)?,
            options,
            origin: None,
            monitors: Mutex::default(),
        })
    }

    /// The copies of a database share a monitor, which is connected to none of them.
    pub(super) fn of_copy(
        settings: Settings,
        options: ConnectOptions,
        origin: Origin,
        monitor: &Arc<Monitor>,
    ) -> Self {
        let servers = settings.servers.iter().cloned();
        let monitors = servers.map(|server| (server, Arc::downgrade(monitor)));
        Connector {
            monitors: Mutex::new(monitors.collect()),
            settings,
            options,
            origin: Some(origin),
        }
    }

    pub fn has_password(&self) -> bool {
        let is_known = |server| matches!(self.settings.password(server), Ok(Some(_)));
        self.settings.servers.iter().all(is_known)
    }

    /// A `psql` that logs in where the session at `address` is, and counts as that session.
    pub(crate) fn psql(&self, program: &Path, address: &str) -> Result<Command, String> {
        let has_session = |server: &&Server| {
            let monitor = lock(&self.monitors).get(server).and_then(Weak::upgrade);
            monitor.is_some_and(|monitor| monitor.has_session(address))
        };
        let server = match &self.settings.servers[..] {
            [only] => Some(only),
            several => several.iter().find(has_session),
        };
        let server = server.ok_or("the agent's session is on none of its servers")?;
        let mut psql = self.settings.command(program, server);
        psql.env("PGAPPNAME", format!("{PSQL_NAME}{address}"));
        Ok(psql)
    }

    pub(super) fn monitor(&self, server: &Server) -> Arc<Monitor> {
        let mut monitors = lock(&self.monitors);
        if let Some(monitor) = monitors.get(server).and_then(Weak::upgrade) {
            return monitor;
        }
        let monitor = Arc::new(Monitor::new(self.settings.on_server(server)));
        monitors.insert(server.clone(), Arc::downgrade(&monitor));
        monitor
    }
}
