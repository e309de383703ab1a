//! The results of `utgrid doctor`, and the checks that are the same on both engines.

use utgrid_proto::ReadSources;
use utgrid_shared::text::count;

use crate::session::{Result, Session};

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Health {
    Good,
    /// Runs work, but something is unavailable.
    Limited,
    Broken,
}

#[derive(Debug, Clone)]
pub struct Check {
    pub name: &'static str,
    pub health: Health,
    pub finding: String,
    pub remedy: &'static str,
}

impl Check {
    pub fn good(name: &'static str, finding: impl Into<String>) -> Self {
        Check {
            name,
            health: Health::Good,
            finding: finding.into(),
            remedy: "",
        }
    }

    pub fn limited(name: &'static str, finding: impl Into<String>, remedy: &'static str) -> Self {
        Check {
            name,
            health: Health::Limited,
            finding: finding.into(),
            remedy,
        }
    }

    pub fn broken(name: &'static str, finding: impl Into<String>, remedy: &'static str) -> Self {
        Check {
            name,
            health: Health::Broken,
            finding: finding.into(),
            remedy,
        }
    }

    /// Good with the finding, or broken with the error.
    pub fn of(name: &'static str, found: Result<String>, remedy: &'static str) -> Self {
        found.map_or_else(
            |error| Check::broken(name, error.0, remedy),
            |finding| Check::good(name, finding),
        )
    }
}

pub fn source_visibility(session: &mut dyn Session, remedy: &'static str) -> Check {
    match session.read_sources(&ReadSources::default()) {
        Ok(sources) if sources.is_empty() => {
            Check::limited("source", "no annotated package is visible", remedy)
        }
        found => Check::of(
            "source",
            found.map(|sources| format!("{} visible", count(sources.len(), "annotated package"))),
            remedy,
        ),
    }
}

/// `between` runs inside the savepoint.
pub fn savepoints(session: &mut dyn Session, between: &str) -> Check {
    let remedy = "tests need a session that keeps its transaction between calls; connect without a statement-level pool";
    let tried = session
        .savepoint()
        .and_then(|()| session.execute(between))
        .and_then(|()| session.rollback());
    match tried {
        Ok(false) => Check::broken("savepoints", "a savepoint was gone one call later", remedy),
        tried => Check::of(
            "savepoints",
            tried.map(|_| "set and rolled back to".to_owned()),
            remedy,
        ),
    }
}
