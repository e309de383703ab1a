//! Reads the schemas' comments.

use utgrid_proto::Source;

use super::wire::columns;
use super::{PostgresSession, literal};
use crate::session::Result;

const COMMENTS: &str =
    "from pg_catalog.pg_description d join pg_catalog.pg_namespace n on n.oid = d.objoid
    where d.classoid = 'pg_catalog.pg_namespace'::regclass";

/// It follows from the text alone: a restored database repeats row versions and object numbers.
const STAMP: &str = "pg_catalog.encode(pg_catalog.sha256(
    pg_catalog.convert_to(d.description, pg_catalog.getdatabaseencoding())), 'base64')";

fn source(row: Vec<String>) -> Source {
    let [name, stamp, text] = columns(Some(row));
    Source {
        name,
        stamp,
        text,
        ..Source::default()
    }
}

impl PostgresSession {
    pub(super) fn list_schemas(&mut self) -> Result<Vec<Source>> {
        let rows = self.rows(&format!("select n.nspname, {STAMP} {COMMENTS}"))?;
        Ok(rows.into_iter().map(source).collect())
    }

    pub(super) fn read_comments(&mut self, names: &[String]) -> Result<Vec<Source>> {
        let listed: Vec<String> = names.iter().map(|name| literal(name)).collect();
        let among = if names.is_empty() {
            String::new()
        } else {
            format!("and n.nspname in ({})", listed.join(","))
        };
        let rows = self.rows(&format!(
            "select n.nspname, {STAMP}, d.description {COMMENTS} and strpos(d.description, '%') > 0 {among}"
        ))?;

        Ok(rows.into_iter().map(source).collect())
    }
}
