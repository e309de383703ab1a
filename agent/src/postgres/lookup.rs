//! Finds the routine behind a declaration, and how to call it.

use std::collections::BTreeSet;

use postgres_protocol::escape::escape_identifier;

use super::{PostgresSession, literal};
use crate::name::Routine;
use crate::session::Result;

/// A letter for [`Callee::new`]. Domains have the category of their base type.
const SHAPE: &str = "
    case when prokind = 'p' then 'p' when prorettype = 25 then 't' when prorettype = 2249 and proargmodes is not null then 'C'
    else (select case typcategory when 'S' then 't' else typcategory::text end from pg_catalog.pg_type t where t.oid = prorettype)
    end";
const NEEDS_NO_ARGUMENTS: &str = "pronargs = pronargdefaults";

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Shape {
    Procedure,
    /// A function that returns text, an array or rows.
    Tap,
    /// A function that returns a boolean.
    Verdict,
    OtherFunction,
}

#[derive(Debug, Clone)]
pub struct Callee {
    pub shape: Shape,
    pub statement: String,
}

impl Callee {
    fn new(schema: &str, name: &str, letter: &str) -> Self {
        let call = format!(
            "{}.{}()",
            escape_identifier(schema),
            escape_identifier(name)
        );
        let (shape, statement) = match letter {
            "p" => (Shape::Procedure, format!("call {call}")),
            "t" => (Shape::Tap, format!("select {call}")),
            "A" => (Shape::Tap, format!("select pg_catalog.unnest({call})")),
            "C" => (Shape::Tap, format!("select * from {call}")),
            "B" => (Shape::Verdict, format!("select {call}")),
            _ => (Shape::OtherFunction, format!("select {call}")),
        };
        Callee { shape, statement }
    }
}

/// Schema and name, as the catalog usually spells them.
pub fn key(routine: &Routine) -> (String, String) {
    (
        routine.package.name.in_postgres_catalog(),
        routine.name.in_postgres_catalog(),
    )
}

fn name_array<'a>(names: impl Iterator<Item = &'a String>) -> String {
    format!(
        "array[{}]::name[]",
        names
            .map(|name| literal(name))
            .collect::<Vec<_>>()
            .join(",")
    )
}

impl PostgresSession {
    pub(super) fn look_up(&mut self, routines: &[Routine]) -> Result<()> {
        let keys: BTreeSet<_> = routines.iter().map(key).collect();
        let (schemas, names) = (
            name_array(keys.iter().map(|key| &key.0)),
            name_array(keys.iter().map(|key| &key.1)),
        );
        // One index probe per routine, however many schemas have routines of the same name.
        let shapes = self.rows(&format!(
            "select (select {SHAPE} from pg_catalog.pg_proc
                     where proname = routine and proargtypes = ''
                       and pronamespace = pg_catalog.to_regnamespace(pg_catalog.quote_ident(package)))
             from unnest({schemas}, {names}) with ordinality as wanted(package, routine, place) order by place"
        ))?;
        let mut missing = Vec::new();
        for (key, row) in keys.into_iter().zip(shapes) {
            match row.first().filter(|letter| !letter.is_empty()) {
                Some(letter) => drop(
                    self.routines
                        .insert(key.clone(), Callee::new(&key.0, &key.1, letter)),
                ),
                None => missing.push(key),
            }
        }
        if missing.is_empty() {
            Ok(())
        } else {
            self.look_up_unusual(missing)
        }
    }

    /// Those with optional arguments, and those whose name has capitals in the catalog: declarations ignore case.
    fn look_up_unusual(&mut self, keys: Vec<(String, String)>) -> Result<()> {
        let schemas = name_array(keys.iter().map(|key| &key.0));
        let candidates = self.rows(&format!(
            "select nspname, proname, {SHAPE} from pg_catalog.pg_proc join pg_catalog.pg_namespace n on n.oid = pronamespace
             where nspname = any({schemas}) and {NEEDS_NO_ARGUMENTS}"
        ))?;
        for key in keys {
            let wanted = key.1.to_lowercase();
            let mut fitting = candidates.iter().filter_map(|row| match &row[..] {
                [schema, name, letter] if *schema == key.0 && name.to_lowercase() == wanted => {
                    Some(Callee::new(schema, name, letter))
                }
                _ => None,
            });
            if let (Some(callee), None) = (fitting.next(), fitting.next()) {
                self.routines.insert(key, callee);
            }
        }
        Ok(())
    }
}
