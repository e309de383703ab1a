//! The types of what routines hand back, as far as they matter for reading it.

use super::PostgresSession;
use super::wire::columns;
use crate::session::Result;

#[derive(Debug, Clone, PartialEq, Eq)]
pub enum Type {
    Void,
    Boolean,
    Json,
    Cursor,
    Array(Box<Type>),
    Row(Vec<Type>),
    /// The catalog does not say, as for the fields of a `record`.
    Unknown,
    /// Text, and every other type that is read as text.
    Text,
}

impl PostgresSession {
    pub(super) fn type_of(&mut self, oid: &str) -> Result<Type> {
        // The built-in types have the same numbers everywhere.
        match oid {
            "16" => return Ok(Type::Boolean),
            "25" => return Ok(Type::Text),
            "114" | "3802" => return Ok(Type::Json),
            "1790" => return Ok(Type::Cursor),
            "2278" => return Ok(Type::Void),
            _ => {}
        }
        let Ok(oid) = oid.parse::<u32>() else {
            return Ok(Type::Unknown);
        };
        let mut found = self.rows(&format!(
            "select case when typinput = 'pg_catalog.array_in'::regproc then 'array' else typtype::text end,
                    case when typtype = 'd' then typbasetype::text
                         when typtype = 'c' then (select string_agg(atttypid::text, ' ' order by attnum) from pg_catalog.pg_attribute
                                                  where attrelid = typrelid and attnum > 0 and not attisdropped)
                         else typelem::text end
             from pg_catalog.pg_type where oid = {oid}"
        ))?;
        let [kind, parts] = columns(found.pop());
        Ok(match kind.as_str() {
            "array" => Type::Array(Box::new(self.type_of(&parts)?)),
            "d" => self.type_of(&parts)?,
            "c" => Type::Row(self.types_of(parts.split_whitespace())?),
            "p" | "" => Type::Unknown,
            _ => Type::Text,
        })
    }

    pub(super) fn types_of<'a>(
        &mut self,
        oids: impl Iterator<Item = &'a str>,
    ) -> Result<Vec<Type>> {
        oids.map(|oid| self.type_of(oid)).collect()
    }
}
