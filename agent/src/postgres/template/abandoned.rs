//! Finds the copies that a killed utgrid left behind.

use super::name::Owner;
use crate::postgres::wire::{Failed, Wire, columns};

/// When the server started, as part of an [`Owner`].
pub const SERVER_START: &str = "to_hex(extract(epoch from pg_postmaster_start_time())::bigint)";

/// A copy is in use while its owner has a connection to the server, or anybody has one to any copy of
/// that owner's. A comment keeps a copy for good. Copies that this role may not drop are left out.
pub fn find(wire: &mut Wire) -> Result<Vec<String>, Failed> {
    // The databases are listed first, so the owner of each had connected before the sessions are.
    let databases = wire.rows(
        "select datname from pg_database
         where datname like 'utgrid%' and pg_has_role(datdba, 'usage') and shobj_description(oid, 'pg_database') is null",
    )?;
    if databases.is_empty() {
        return Ok(Vec::new());
    }
    let sessions = wire.rows(
        "select application_name, datname from pg_stat_activity where usesysid is not null",
    )?;
    let sessions: Vec<[String; 2]> = sessions.into_iter().map(Some).map(columns).collect();
    let server = wire.rows(&format!(
        "select {SERVER_START}, pg_postmaster_start_time() > now() - interval '1 minute'"
    ))?;
    let [server_start, is_young] = columns(server.into_iter().next());

    let is_abandoned = |owner: Owner| {
        // After a restart of the server, a live owner needs a moment to come back.
        let may_come_back = is_young == "t" && !owner.began_under(&server_start);
        let is_connected = sessions.iter().any(|[application, database]| {
            *application == owner.mark() || Owner::of_copy(database).as_ref() == Some(&owner)
        });
        !may_come_back && !is_connected
    };
    let names = databases.into_iter().flatten();
    Ok(names
        .filter(|name| Owner::of_copy(name).is_some_and(is_abandoned))
        .collect())
}
