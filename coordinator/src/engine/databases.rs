//! What goes on in each database, across runs.

use std::collections::HashMap;

use utgrid_proto::EndReason;

#[derive(Debug, Default)]
pub struct Databases {
    by_id: HashMap<String, Database>,
}

#[derive(Debug, Default)]
struct Database {
    running: usize,
    started: u64,
    /// The sessions of lost agents, which may still hold locks.
    strays: Vec<String>,
}

/// One attempt's stay in a database.
#[derive(Debug)]
pub struct Tenancy {
    database: String,
    session: String,
    had_company: bool,
    /// How many attempts had started there, this one included.
    started: u64,
    strays_to_end: Vec<String>,
}

impl Tenancy {
    /// The attempt ends these sessions before it runs anything.
    pub fn strays_to_end(&self) -> &[String] {
        &self.strays_to_end
    }
}

impl Databases {
    pub fn enter(&mut self, id: &str, session: &str) -> Tenancy {
        let database = self.by_id.entry(id.to_owned()).or_default();
        database.running += 1;
        database.started += 1;
        Tenancy {
            database: id.to_owned(),
            session: session.to_owned(),
            had_company: database.running > 1,
            started: database.started,
            strays_to_end: database.strays.clone(),
        }
    }

    /// Whether another attempt has run there since this one began.
    pub fn is_shared(&self, tenancy: &Tenancy) -> bool {
        tenancy.had_company
            || self
                .by_id
                .get(&tenancy.database)
                .is_some_and(|database| database.started > tenancy.started)
    }

    /// An attempt that has completed has ended the strays that it was told to. A lost agent leaves one.
    pub fn leave(&mut self, tenancy: Tenancy, reason: EndReason) {
        if reason == EndReason::AgentLost {
            self.add_stray(&tenancy.database, &tenancy.session);
        }
        let has_completed = reason == EndReason::Completed;
        let Some(database) = self.by_id.get_mut(&tenancy.database) else {
            return;
        };
        database.running -= 1;
        database
            .strays
            .retain(|session| !has_completed || !tenancy.strays_to_end.contains(session));
        if database.running == 0 && database.strays.is_empty() {
            self.by_id.remove(&tenancy.database);
        }
    }

    pub fn add_stray(&mut self, id: &str, session: &str) {
        if !session.is_empty() {
            self.by_id
                .entry(id.to_owned())
                .or_default()
                .strays
                .push(session.to_owned());
        }
    }

    /// Its owner is back, and has rolled it back.
    pub fn forget_stray(&mut self, id: &str, session: &str) {
        if let Some(database) = self.by_id.get_mut(id) {
            database.strays.retain(|stray| stray != session);
        }
    }
}
