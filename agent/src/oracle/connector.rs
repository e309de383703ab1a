//! Chooses a driver and opens connections through it.

use std::sync::Mutex;

use utgrid_shared::transport::Secret;

use super::connect_string::Login;
use super::driver::{DriverError, Line};
use super::framework::Framework;
use super::statement::{fill, sql};
use super::{oci, thin};
use crate::check::Check;
use crate::connect::{ConnectError, ConnectOptions, OracleDriver};

/// Wrong password, null password, no CREATE SESSION, no such privilege, locked, expired, SYS without a role, proxy denied.
const LOGIN_REFUSED: [i32; 8] = [1017, 1005, 1045, 1031, 28000, 28001, 28009, 28150];
/// The limit of sessions or processes, of the database or the user, as the server or its listener reports it.
const NO_ROOM: [i32; 6] = [18, 20, 2391, 12516, 12519, 12520];

enum Chosen {
    /// With the client's version.
    Oci(String),
    Thin(Box<oracledb::Config>),
}

pub struct Connector {
    login: Login,
    driver: Chosen,
    pub(super) options: ConnectOptions,
    /// What the last session found, which saves the next one a dictionary query.
    pub(super) framework: Mutex<Option<Framework>>,
}

impl Connector {
    pub fn new(
        connect: &str,
        options: ConnectOptions,
        ask_password: impl FnOnce(&str) -> Option<Secret>,
    ) -> Result<Self, ConnectError> {
        let usage = |text: &str| ConnectError::Usage(text.to_owned());
        let mut login = Login::parse(connect).ok_or_else(|| {
            usage(
                "not a valid connect string. Write user/password@host:port/service, user/password@alias \
                 or postgres://user:password@host:port/database",
            )
        })?;
        let client = match options.driver {
            OracleDriver::Thin => None,
            // OCI finds its wallet through sqlnet.ora, and would pass over this one.
            OracleDriver::Auto if options.wallet.is_some() => None,
            OracleDriver::Auto => oci::client_version().ok(),
            OracleDriver::Oci => Some(oci::client_version().map_err(ConnectError::NoClient)?),
        };
        if login.is_external() && client.is_none() {
            return Err(usage(
                "a wallet login (/@alias) works only through OCI. Install Oracle Instant Client, or give a user and password",
            ));
        }
        if login.password.is_none() && !login.is_external() {
            let given = options.password.clone().or_else(|| {
                ask_password(&format!("Password for {}@{}: ", login.user, login.place))
            });
            login.password = Some(given.ok_or_else(|| {
                usage("no password was given. Set UTGRID_PASSWORD, or use --password-file")
            })?);
        }
        if client.is_none() && !login.target.starts_with('(') && login.target.contains('?') {
            return Err(usage(
                "the thin driver would pass over the parameters after `?`. Write a full descriptor, or use --oracle-driver oci",
            ));
        }
        let driver = match client {
            Some(version) => Chosen::Oci(version),
            None => Chosen::Thin(Box::new(thin::configure(&login, &options).map_err(|error| {
                usage(&format!(
                    "{}. Write host:port/service, or set TNS_ADMIN to the folder that holds tnsnames.ora",
                    error.message
                ))
            })?)),
        };
        Ok(Connector {
            login,
            driver,
            options,
            framework: Mutex::default(),
        })
    }

    pub fn caution(&self) -> Option<&'static str> {
        self.login.privilege.map(
            |_| "you are connecting as SYSDBA or SYSOPER, which is not recommended and can put your database at risk",
        )
    }

    pub fn describe_driver(&self) -> Check {
        match &self.driver {
            Chosen::Oci(version) => Check::good("driver", format!("OCI, Oracle Client {version}")),
            Chosen::Thin(_) => Check::good(
                "driver",
                "thin (no wallet logins and no native network encryption)",
            ),
        }
    }

    pub(super) fn dial(&self) -> Result<Line, ConnectError> {
        let opened = match &self.driver {
            Chosen::Oci(_) => {
                let login = self.login.clone();
                Line::open(self.options.timeout, move || oci::connect(&login))
            }
            Chosen::Thin(config) => {
                let config = (**config).clone();
                Line::open(self.options.timeout, move || thin::connect(config))
            }
        };
        opened.map_err(|DriverError { code, message, .. }| {
            let (place, cause) = (
                self.login.place.clone(),
                message
                    .lines()
                    .next()
                    .unwrap_or_default()
                    .trim_end_matches('.')
                    .to_owned(),
            );
            match code {
                Some(code) if LOGIN_REFUSED.contains(&code) => {
                    ConnectError::Refused { place, cause }
                }
                Some(code) if NO_ROOM.contains(&code) => ConnectError::Full { place, cause },
                _ => ConnectError::Unreachable { place, cause },
            }
        })
    }

    /// Oracle Client reads NLS_LANG by itself; the thin driver does not.
    pub(super) fn apply_locale(&self, line: &mut Line) {
        let setting = std::env::var("NLS_LANG").unwrap_or_default();
        let is_word = |text: &str| {
            !text.is_empty() && text.chars().all(|c| c.is_ascii_alphabetic() || c == ' ')
        };
        if let Chosen::Thin(_) = self.driver
            && let Some((language, territory)) = setting
                .split('.')
                .next()
                .and_then(|locale| locale.split_once('_'))
            && is_word(language)
            && is_word(territory)
            && let Err(error) = line.run(
                &fill(
                    sql!("set_locale"),
                    &[("language", language), ("territory", territory)],
                ),
                &[],
            )
        {
            tracing::warn!("NLS_LANG was not applied: {}", error.message);
        }
    }
}
