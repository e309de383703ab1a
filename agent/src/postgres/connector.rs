//! Reads a `postgres://` URL.

use percent_encoding::percent_decode_str;
use tokio_postgres::Config;
use tokio_postgres::config::Host;
use tokio_postgres_rustls::MakeRustlsConnect;
use utgrid_shared::text::with_causes;

use super::tls::TlsSettings;
use crate::connect::{ConnectError, ConnectOptions};

pub struct Connector {
    pub(super) config: Config,
    pub(super) tls: MakeRustlsConnect,
    pub(super) options: ConnectOptions,
}

impl Connector {
    pub fn new(url: &str, options: ConnectOptions) -> Result<Self, ConnectError> {
        let invalid = |problem: &str| {
            ConnectError::Usage(format!(
                "the PostgreSQL URL is not valid: {problem}. Write postgres://user:password@host:port/database, \
                 with `@`, `/` and `?` in a password percent-encoded"
            ))
        };
        let (base, query) = url.split_once('?').unwrap_or((url, ""));
        let after_scheme = base.split_once("://").map_or(base, |(_, rest)| rest);
        // Else a piece of the password would be taken for the host, and show up in messages.
        if after_scheme.matches('@').count() > 1
            || query
                .split('&')
                .next()
                .is_some_and(|first| first.split('=').next().is_some_and(|key| key.contains('@')))
        {
            return Err(invalid("it has a stray `@`"));
        }
        let mut tls = TlsSettings::default();
        let mut others = Vec::new();
        for parameter in query.split('&').filter(|parameter| !parameter.is_empty()) {
            let (key, value) = parameter.split_once('=').unwrap_or((parameter, ""));
            if !tls.take(key, &percent_decode_str(value).decode_utf8_lossy()) {
                others.push(parameter);
            }
        }
        let rest = if others.is_empty() {
            base.to_owned()
        } else {
            format!("{base}?{}", others.join("&"))
        };
        let mut config: Config = rest
            .parse()
            .map_err(|error| invalid(&with_causes(&error)))?;
        config.ssl_mode(tls.mode().map_err(|problem| invalid(&problem))?);
        if config.get_hosts().is_empty() && config.get_hostaddrs().is_empty() {
            config.host("localhost");
        }
        if config.get_application_name().is_none() {
            config.application_name("utgrid");
        }
        if let Some(password) = options
            .password
            .as_ref()
            .filter(|_| config.get_password().is_none())
        {
            config.password(password.reveal());
        }
        let tls = MakeRustlsConnect::new(tls.client_config().map_err(ConnectError::Usage)?);
        Ok(Connector {
            config,
            tls,
            options,
        })
    }

    pub fn has_password(&self) -> bool {
        self.config.get_password().is_some()
    }

    /// `host:port/database`
    pub(super) fn place(&self) -> String {
        let host = match self.config.get_hosts().first() {
            Some(Host::Tcp(name)) => name.clone(),
            #[cfg(unix)]
            Some(Host::Unix(folder)) => folder.display().to_string(),
            None => self
                .config
                .get_hostaddrs()
                .first()
                .map(ToString::to_string)
                .unwrap_or_default(),
        };
        let port = self.config.get_ports().first().unwrap_or(&5432);
        format!(
            "{host}:{port}/{}",
            self.config
                .get_dbname()
                .or(self.config.get_user())
                .unwrap_or_default()
        )
    }
}
