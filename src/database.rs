//! From flags and configuration to sessions, and to a catalog read without a coordinator.

use std::io::IsTerminal;
use std::path::Path;

use utgrid_agent::{ConnectOptions, Connector, Session};
use utgrid_coordinator::discovery::{Discovery, DiscoveryError};
use utgrid_coordinator::store::Store;
use utgrid_proto::Question;
use utgrid_shared::source::{CodePage, decode};
use utgrid_shared::transport::Secret;

use crate::cli::DatabaseArgs;
use crate::config::{Config, variable};
use crate::exit::{Result, usage};
use crate::terminal;

pub const NO_DATABASE: &str = "no database was named. Give user/password@host:port/service or a postgres:// URL, or set UTGRID_CONNECT";

#[derive(Debug, Clone)]
pub struct Database {
    connect: String,
    options: ConnectOptions,
}

/// The first line of a file, whichever editor wrote it.
pub fn read_secret(file: &Path) -> Result<Secret> {
    let bytes = std::fs::read(file)
        .map_err(|error| usage(format!("cannot read {}: {error}", file.display())))?;
    let text = decode(bytes, CodePage::default()).unwrap_or_default();
    let secret = text
        .lines()
        .next()
        .filter(|line| !line.is_empty())
        .map(Secret::new);
    secret.ok_or_else(|| usage(format!("{} has no text on its first line", file.display())))
}

fn prompt(question: &str) -> Option<Secret> {
    std::io::stdin()
        .is_terminal()
        .then(|| rpassword::prompt_password(question).ok().map(Secret::new))
        .flatten()
}

impl Database {
    pub fn find(args: &DatabaseArgs, config: &Config) -> Result<Option<Self>> {
        let Some(connect) = args
            .connect
            .clone()
            .or_else(|| variable("UTGRID_CONNECT"))
            .or(config.connect.clone())
        else {
            return Ok(None);
        };
        let password = match (
            &args.password_file,
            variable("UTGRID_PASSWORD"),
            &config.password_file,
        ) {
            (Some(file), ..) | (None, None, Some(file)) => Some(read_secret(file)?),
            (None, password, _) => password.map(Secret::new),
        };
        let options = ConnectOptions {
            password,
            driver: args
                .oracle_driver
                .or(config.oracle_driver)
                .unwrap_or_default(),
            timeout: args.connect_timeout.0,
            session_sql: config.session_sql.clone(),
            database_id: args.database_id.clone().or(config.database_id.clone()),
            wallet: args.wallet.clone().or(config.wallet.clone()),
            wallet_password: variable("UTGRID_WALLET_PASSWORD").map(Secret::new),
            runs_tests: true,
        };
        Ok(Some(Database { connect, options }))
    }

    pub fn require(args: &DatabaseArgs, config: &Config) -> Result<Self> {
        Database::find(args, config)?.ok_or_else(|| usage(NO_DATABASE))
    }

    /// Its sessions skip the canary, so they must not be given tests.
    pub fn for_reading(mut self) -> Self {
        self.options.runs_tests = false;
        self
    }

    pub fn for_tests(mut self) -> Self {
        self.options.runs_tests = true;
        self
    }

    /// Asks for an Oracle password here if need be, and keeps it.
    pub fn connector(&mut self) -> Result<Connector> {
        let options = self.options.clone();
        let connector = Connector::new(&self.connect, options, |question| {
            prompt(question).inspect(|typed| self.options.password = Some(typed.clone()))
        })?;
        connector
            .caution()
            .into_iter()
            .for_each(|caution| terminal::remark(&format!("warning: {caution}")));
        Ok(connector)
    }

    /// The first session comes alone: a wrong password tried many times at once would lock the account.
    pub fn connect(&mut self) -> Result<(Connector, Box<dyn Session>)> {
        let connector = self.connector()?;
        match connector.connect() {
            Ok(session) => Ok((connector, session)),
            Err(error) if connector.lacks_password(&error) && self.options.password.is_none() => {
                self.options.password = Some(prompt("Password: ").ok_or(error)?);
                self.connect()
            }
            Err(error) => Err(error.into()),
        }
    }
}

pub fn discover<T>(
    session: &mut dyn Session,
    cache: Option<&Store>,
    read: impl FnOnce(&mut Discovery<'_>) -> Result<T>,
) -> Result<T> {
    let mut ask = |kind| {
        let answer = utgrid_agent::answer(
            session,
            &Question {
                id: 0,
                kind: Some(kind),
                ..Question::default()
            },
        );
        Ok((
            session.database().clone(),
            answer.map_err(|error| DiscoveryError::Database(error.0))?,
        ))
    };
    read(&mut Discovery::new(&mut ask, cache))
}
