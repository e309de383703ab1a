//! `CREATE DATABASE` itself, and the sessions that stand in its way.

use std::time::{Duration, Instant};

use postgres_protocol::escape::escape_identifier;

use crate::postgres::literal;
use crate::postgres::wire::{Failed, Wire};

pub const COPY_TIME: Duration = Duration::from_secs(3600);
/// How long sessions on the original get to leave by themselves.
const LEAVING_TIME: Duration = Duration::from_secs(1);

/// The sessions on a database that do not leave soon, as the subject and verb of a sentence.
/// `CREATE DATABASE` would wait longer for them, and keep everybody else out meanwhile.
pub fn sessions_that_stay(wire: &mut Wire, database: &str) -> Result<Option<String>, Failed> {
    const MOST_NAMED: usize = 5;
    let sql = format!(
        "select format('session %s (%s)', pid, concat_ws(', ', usename, nullif(application_name, '')))
         from pg_stat_activity where datname = {} and usesysid is not null order by pid",
        literal(database)
    );
    let began = Instant::now();
    let mut sessions = wire.rows(&sql)?.concat();
    while !sessions.is_empty() && began.elapsed() < LEAVING_TIME {
        std::thread::sleep(Duration::from_millis(10));
        sessions = wire.rows(&sql)?.concat();
    }
    Ok(match sessions.len() {
        0 => None,
        1 => Some(format!("{} is", sessions[0])),
        2..=MOST_NAMED => Some(format!("{} are", sessions.join(", "))),
        _ => Some(format!(
            "{} and more are",
            sessions[..MOST_NAMED].join(", ")
        )),
    })
}

/// The copy stays closed until it has the original's grants.
pub fn create_from(wire: &mut Wire, name: &str, template: &str) -> Result<(), Failed> {
    // Since PostgreSQL 15 the default is to copy through the write-ahead log. That is no faster for a
    // small database, slower for a large one, and crashes the server if it fills the disk.
    let has_choice =
        wire.rows("select current_setting('server_version_num')::int >= 150000")? == [["t"]];
    let strategy = if has_choice { "strategy file_copy" } else { "" };
    let template = escape_identifier(template);
    let sql =
        format!("create database {name} template {template} allow_connections false {strategy}");
    wire.rows_within(COPY_TIME, &sql).map(drop)
}
