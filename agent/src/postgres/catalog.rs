//! Reads the schemas' comments.

use utgrid_proto::Source;

use super::{PostgresSession, literal};
use crate::session::Result;

const COMMENTS: &str =
    "from pg_catalog.pg_description d join pg_catalog.pg_namespace n on n.oid = d.objoid
    where d.classoid = 'pg_catalog.pg_namespace'::regclass";

impl PostgresSession {
    /// Every change of a comment writes a new row version, so that makes the stamp.
    pub(super) fn list_schemas(&mut self) -> Result<Vec<Source>> {
        let rows = self.rows(&format!(
            "select n.nspname, d.xmin, d.ctid, n.oid {COMMENTS}"
        ))?;
        let source = |mut row: Vec<String>| Source {
            name: row.remove(0),
            stamp: row.join(":"),
            ..Source::default()
        };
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
            "select n.nspname, d.description {COMMENTS} and strpos(d.description, '%') > 0 {among}"
        ))?;
        let source = |row: Vec<String>| {
            let [name, text] = <[String; 2]>::try_from(row).unwrap_or_default();
            Source {
                name,
                text,
                ..Source::default()
            }
        };
        Ok(rows.into_iter().map(source).collect())
    }
}
