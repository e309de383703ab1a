//! Tries the servers of a connect string, with TLS and without, in libpq's order.

use tokio_postgres::Error;
use tokio_postgres::config::SslMode;
use tokio_postgres::error::SqlState;

use super::libpq::{Mode, Server, Settings};
use super::wire::{NotOpened, Wire, describe};
use crate::connect::ConnectError;

enum Miss {
    /// The next server is tried.
    Skipped(String),
    Final(ConnectError),
}

pub fn log_in(settings: &Settings) -> Result<Wire, ConnectError> {
    let mut servers: Vec<&Server> = settings.servers.iter().collect();
    if settings.shuffles_servers {
        servers.sort_by_cached_key(|_| uuid::Uuid::new_v4());
    }
    let mut causes = Vec::new();
    let mut second_best = None;
    for &server in &servers {
        let cause = match log_in_to(settings, server) {
            Err(Miss::Final(error)) => return Err(error),
            Err(Miss::Skipped(cause)) => cause,
            Ok(mut wire) => {
                if meets_condition(&mut wire, settings) {
                    return Ok(wire);
                }
                if settings.is_condition_optional {
                    second_best.get_or_insert(wire);
                }
                "it is not what target_session_attrs asks for".to_owned()
            }
        };
        causes.push(match servers.len() {
            1 => cause,
            _ => format!("{server}: {cause}"),
        });
    }
    second_best.ok_or_else(|| ConnectError::Unreachable {
        place: settings.place(),
        cause: causes.join("; "),
    })
}

fn meets_condition(wire: &mut Wire, settings: &Settings) -> bool {
    settings.condition.is_none_or(|condition| {
        let answer = wire.rows_within(settings.timeout, &format!("select {condition}"));
        answer.is_ok_and(|rows| rows == [["t"]])
    })
}

fn log_in_to(settings: &Settings, server: &Server) -> Result<Wire, Miss> {
    let (first, second) = match settings.mode {
        _ if server.is_socket() => (SslMode::Disable, None),
        Mode::Disable => (SslMode::Disable, None),
        Mode::Allow => (SslMode::Disable, Some(SslMode::Require)),
        Mode::Prefer => (SslMode::Prefer, Some(SslMode::Disable)),
        Mode::Require | Mode::VerifyCa | Mode::VerifyFull => (SslMode::Require, None),
    };
    let open = |mode| Wire::open(settings, server, mode);
    let failure = match (open(first), second) {
        (Ok(wire), _) => return Ok(wire),
        (Err(NotOpened::Failed(error)), Some(second)) if may_depend_on_tls(&error) => {
            match open(second) {
                Ok(wire) => return Ok(wire),
                // Getting as far as the password says more than being turned away before it.
                Err(NotOpened::Failed(later)) if is_about_password(&later) => {
                    NotOpened::Failed(later)
                }
                Err(_) => NotOpened::Failed(error),
            }
        }
        (Err(failure), _) => failure,
    };
    match failure {
        NotOpened::NoAnswer(cause) => Err(Miss::Skipped(cause)),
        NotOpened::Failed(error) => Err(explain(&error, settings, server)),
    }
}

// The driver tells the kinds of its own errors apart only in their text.
fn is_unreached(error: &Error) -> bool {
    error.to_string().starts_with("error connecting to server")
}

fn is_about_password(error: &Error) -> bool {
    error.code() == Some(&SqlState::INVALID_PASSWORD)
        || describe(error).contains("password missing")
}

/// The handshake failed, or `pg_hba.conf` has no line for this kind of link.
fn may_depend_on_tls(error: &Error) -> bool {
    match error.code() {
        Some(code) => *code == SqlState::INVALID_AUTHORIZATION_SPECIFICATION,
        None => !is_unreached(error) && !is_about_password(error),
    }
}

fn explain(error: &Error, settings: &Settings, server: &Server) -> Miss {
    let place = settings.on_server(server).place();
    let mut cause = describe(error).replace("unexpected error: ", "");
    let code = error.code().map_or("", SqlState::code);
    if is_unreached(error) || code == SqlState::CANNOT_CONNECT_NOW.code() {
        return Miss::Skipped(cause);
    }
    if is_about_password(error) && !settings.has_password() {
        match (settings.password(server), settings.password_file()) {
            (Err(why_ignored), _) => cause += &format!(" ({why_ignored})"),
            (Ok(Some(password)), Some(file)) => {
                let oddity = match std::str::from_utf8(&password) {
                    Ok(text) if text.trim() == text => "",
                    Ok(_) => ", where blanks around it count",
                    Err(_) => ", which is not UTF-8",
                };
                cause += &format!(" (the password came from {}{oddity})", file.display());
            }
            _ => {}
        }
    }
    Miss::Final(if code.starts_with("28") || is_about_password(error) {
        ConnectError::Refused { place, cause }
    } else if code == SqlState::TOO_MANY_CONNECTIONS.code() {
        ConnectError::Full { place, cause }
    } else {
        ConnectError::Unreachable { place, cause }
    })
}
