//! Oracle's own thin driver, which needs no client library.

use std::time::Duration;

use oracledb::{Config, Connection, ErrorKind, ToDbValue};

use super::connect_string::{Login, Privilege};
use super::driver::{Breaker, Driver, DriverError, Result};
use crate::connect::ConnectOptions;

pub const FETCH_ROWS: u32 = 1000;

struct Thin(Connection);

impl From<oracledb::Error> for DriverError {
    fn from(error: oracledb::Error) -> Self {
        match error.kind() {
            ErrorKind::DbError(server) => DriverError {
                code: i32::try_from(server.code()).ok(),
                message: server.message().trim_end().to_owned(),
                timed_out: false,
            },
            ErrorKind::InvalidEncodedString => DriverError::other(
                "the database sent text that is not valid in its character set, which the thin driver cannot read. Mend that text, or use --oracle-driver oci",
            ),
            kind => DriverError {
                code: None,
                timed_out: matches!(kind, ErrorKind::CallTimeoutExceeded),
                message: error.to_string(),
            },
        }
    }
}

/// Fails if the target is neither a valid address nor a known alias.
pub fn configure(login: &Login, options: &ConnectOptions) -> Result<Config> {
    let password = login
        .password
        .as_ref()
        .map_or("", |password| password.reveal());
    let mut config = Config::default()
        .set_credentials(&login.user, password)
        .set_transport_connect_timeout(Some(options.timeout))
        .set_connect_string(&login.target)?
        .set_auth_mode(match login.privilege {
            None => oracledb::AUTH_MODE_DEFAULT,
            Some(Privilege::Sysdba) => oracledb::AUTH_MODE_SYSDBA,
            Some(Privilege::Sysoper) => oracledb::AUTH_MODE_SYSOPER,
        });
    if let Some(folder) = &options.wallet {
        config = config.set_wallet_location(folder.to_string_lossy());
    }
    if let Some(password) = &options.wallet_password {
        config = config.set_wallet_password(password.reveal());
    }
    Ok(config)
}

pub fn connect(config: Config) -> Result<Box<dyn Driver>> {
    Ok(Box::new(Thin(oracledb::connect(config)?)))
}

fn binds(values: &[(String, String)]) -> Vec<(&str, &dyn ToDbValue)> {
    values
        .iter()
        .map(|(name, value)| (name.as_str(), value as &dyn ToDbValue))
        .collect()
}

impl Driver for Thin {
    fn execute(
        &mut self,
        sql: &str,
        inputs: &[(String, String)],
        outputs: &[(&'static str, usize)],
    ) -> Result<Vec<String>> {
        // An out bind is as large as the value it is given.
        let room: Vec<(String, String)> = outputs
            .iter()
            .map(|&(name, size)| (name.to_owned(), " ".repeat(size)))
            .collect();
        let mut result = self
            .0
            .execute_named(sql, &[binds(inputs), binds(&room)].concat())?;
        let row = result.out_bind_data();
        outputs
            .iter()
            .map(|&(name, _)| Ok(row.get::<Option<String>>(name)?.unwrap_or_default()))
            .collect()
    }

    fn query(&mut self, sql: &str, inputs: &[(String, String)]) -> Result<Vec<Vec<String>>> {
        let cursor = self
            .0
            .statement(sql)?
            .fetch_array_size(FETCH_ROWS)
            .build()?
            .query_named(&binds(inputs))?;
        let text = |row: oracledb::Row| -> Result<Vec<String>> {
            (0..row.columns().len())
                .map(|column| Ok(row.get::<Option<String>>(column)?.unwrap_or_default()))
                .collect()
        };
        cursor.map(|row| text(row?)).collect()
    }

    fn set_call_timeout(&mut self, limit: Option<Duration>) -> Result<()> {
        Ok(self.0.set_call_timeout(limit)?)
    }

    fn breaker(&self) -> Option<Breaker> {
        None
    }
}
