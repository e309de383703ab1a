//! Work that needs answers from a database and time to think: discovery and the coverage report.
//! Each errand has a thread of its own, and puts its questions to agents through the engine.

use std::collections::BTreeSet;
use std::sync::mpsc as reply;

use tokio::sync::mpsc::Sender;
use utgrid_proto::{Answer, Artifact, CoverageQuery, DatabaseInfo, RunRequest, question};

use utgrid_shared::clock;

use super::Command;
use super::questions::{Inquiry, Patience};
use crate::discovery::DiscoveryError;
use crate::store::Store;

pub struct Errand {
    pub commands: Sender<Command>,
    pub store: Store,
    pub run: u64,
    pub target: usize,
    pub target_name: String,
    pub request: RunRequest,
}

pub fn coverage_run_id(run_id: &str) -> String {
    run_id.replace('-', "").to_uppercase()
}

impl Errand {
    pub fn ask(
        &self,
        database: Option<String>,
        patience: Patience,
        question: question::Kind,
    ) -> Result<(DatabaseInfo, Answer), DiscoveryError> {
        let (reply, answer) = reply::channel();
        let inquiry = Inquiry {
            run: self.run,
            target: self.target,
            database,
            patience,
            question,
            reply,
        };
        self.commands
            .blocking_send(Command::Ask(inquiry))
            .map_err(|_| DiscoveryError::Gone)?;
        answer.recv().map_err(|_| DiscoveryError::Gone)
    }

    /// Those that the target's agents are on.
    pub fn databases(&self) -> Result<BTreeSet<String>, DiscoveryError> {
        let (reply, answer) = tokio::sync::oneshot::channel();
        self.commands
            .blocking_send(Command::Describe(reply))
            .map_err(|_| DiscoveryError::Gone)?;
        let (_, agents) = answer.blocking_recv().map_err(|_| DiscoveryError::Gone)?;
        let own = agents
            .into_iter()
            .filter(|agent| agent.target == self.target_name && !agent.database.is_empty());
        Ok(own.map(|agent| agent.database).collect())
    }

    /// The documents, and what the user should hear about them.
    pub fn cover(
        &self,
        query: CoverageQuery,
        databases: BTreeSet<String>,
    ) -> Result<(Vec<Artifact>, Vec<String>), String> {
        let mut reports = Vec::new();
        for id in &databases {
            let (database, answer) = self
                .ask(
                    Some(id.clone()),
                    Patience::AsLongAsTheRun,
                    question::Kind::Coverage(query.clone()),
                )
                .map_err(|error| error.to_string())?;
            if !answer.error.is_empty() {
                return Err(answer.error);
            }
            reports.push((database, answer.documents));
        }
        let merged =
            crate::coverage::merge(&query.scope.unwrap_or_default(), reports, clock::now())?;
        match merged.shortfall {
            Some(why) => Err(why),
            None => Ok((merged.documents, merged.notes)),
        }
    }
}
