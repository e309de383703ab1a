//! The errand that turns a request into a target's plan.

use std::collections::{BTreeSet, HashMap, HashSet};
use std::time::{Duration, Instant};

use utgrid_proto::{DatabaseInfo, Diagnostic, Engine as Product, NodeKind, SpecDigest};
use utgrid_shared::clock::micros;
use utgrid_shared::select::{Selection, UnknownPath};
use utgrid_shared::tree::Tree;

use super::clones::Clones;
use super::errands::Errand;
use super::questions::Patience;
use crate::discovery::{Discovery, DiscoveryError};
use crate::plan::{Plan, plan};
use crate::store::StoreError;

/// How long a run waits for a busy clone, only to compare it with another.
const CLONE_WAIT: Duration = Duration::from_secs(10);

pub enum Discovered {
    Draft(Box<Draft>),
    /// The request is wrong.
    Rejected(String),
    Failed(String),
}

/// A target's plan, not yet recorded.
#[derive(Default)]
pub struct Draft {
    pub database: DatabaseInfo,
    pub tree: Tree,
    pub plan: Plan,
    pub specs: Vec<SpecDigest>,
    pub diagnostics: Vec<Diagnostic>,
    pub unknown_paths: Vec<UnknownPath>,
    pub notes: Vec<String>,
    pub time: u64,
}

impl Errand {
    pub fn discover(&self) -> Discovered {
        let began = Instant::now();
        let mut selection = match Selection::parse(&self.request.paths, &self.request.tags) {
            Ok(selection) => selection,
            Err(error) => return Discovered::Rejected(error.to_string()),
        };
        selection.seed = self.request.seed;
        if self.request.rerun_failed {
            selection.only = match self.failed_before() {
                Ok(Some(keys)) => keys,
                Ok(None) => {
                    return Discovered::Rejected(
                        "--rerun-failed needs an earlier run in this store, and there is none"
                            .to_owned(),
                    );
                }
                Err(error) => return Discovered::Failed(error.to_string()),
            };
        }
        let mut tries = std::iter::repeat_with(|| self.fullest_draft(&selection)).take(5);
        match tries
            .find(|tried| !matches!(tried, Err(DiscoveryError::Gone)))
            .unwrap_or(Err(DiscoveryError::Gone))
        {
            Ok(Discovered::Draft(mut draft)) => {
                draft.time = micros(began.elapsed());
                draft
                    .notes
                    .extend(name_missing_failures(&selection, &draft.tree));
                Discovered::Draft(draft)
            }
            Ok(other) => other,
            Err(error) => Discovered::Failed(error.to_string()),
        }
    }

    /// The keys of what failed on this target in the newest run that tried to run tests, if there is one.
    /// No keys if that run did not discover the target, since then nothing is known to have passed.
    fn failed_before(&self) -> Result<Option<Option<HashSet<String>>>, StoreError> {
        let runs = self.store.summaries().collect::<Result<Vec<_>, _>>()?;
        let Ok(run) = crate::store::run_to_repeat(&runs, &self.request.rerun_of) else {
            return Ok(None);
        };
        let report = self.store.report(&run.run_id)?;
        let target = report
            .targets
            .iter()
            .find(|target| target.name == self.target_name && target.is_planned);
        Ok(Some(target.map(|target| {
            target
                .problems()
                .into_iter()
                .map(|(id, _)| target.tree.key(id))
                .collect()
        })))
    }

    /// Reads every clone, because a plan made on a stale one would leave tests out in silence.
    fn fullest_draft(&self, selection: &Selection) -> Result<Discovered, DiscoveryError> {
        let first = match self.draft(None, selection)? {
            Discovered::Draft(draft) => draft,
            other => return Ok(other),
        };
        let mut ids = self.databases()?;
        ids.remove(&first.database.id);
        let (mut clones, mut notes) = (Clones::new(*first), Vec::new());
        for id in ids {
            let unread =
                |why: &str| format!("database {id} was not compared with the plan, because {why}");
            match self.draft(Some(id.clone()), selection) {
                Ok(Discovered::Draft(draft)) => clones.add(*draft),
                Ok(other) => return Ok(other),
                Err(DiscoveryError::Gone) => notes.push(unread("none of its agents was free")),
                Err(error) => notes.push(unread(&error.to_string())),
            }
        }
        Ok(clones
            .choose()
            .map_or_else(Discovered::Failed, |mut draft| {
                draft.notes.extend(notes);
                Discovered::Draft(Box::new(draft))
            }))
    }

    /// On the given clone, else on any database.
    fn draft(
        &self,
        clone: Option<String>,
        selection: &Selection,
    ) -> Result<Discovered, DiscoveryError> {
        let mut pinned = clone.clone();
        let mut ask = |question| {
            let patience = if clone.is_some() {
                Patience::Until(Instant::now() + CLONE_WAIT)
            } else {
                Patience::WhileItHasAgents
            };
            self.ask(pinned.clone(), patience, question)
                .inspect(|(database, _)| pinned = Some(database.id.clone()))
        };
        let mut discovery = Discovery::new(&mut ask, Some(&self.store));
        let mut catalog = discovery.catalog(selection)?;
        let database = discovery.database;
        if self.request.coverage.is_some() && database.engine() != Product::Oracle {
            return Ok(Discovered::Rejected(
                "coverage is measured by utPLSQL, so only on Oracle; leave out the coverage reporters".to_owned(),
            ));
        }
        let mut digests = HashMap::new();
        for schema in &mut catalog.schemas {
            for package in schema
                .packages
                .iter_mut()
                .filter(|package| !package.nodes.is_empty())
            {
                digests.insert(
                    (schema.owner.clone(), package.name.clone()),
                    std::mem::take(&mut package.digest),
                );
            }
        }
        let learned = self.store.learned(&self.target_name)?;
        let planned = selection.apply(catalog).and_then(|selected| {
            selected.check_limits()?;
            Ok((
                plan(&selected.tree, &database.schema, &self.request, &learned)?,
                selected,
            ))
        });
        let (mut plan, mut selected) = match planned {
            Ok(planned) => planned,
            Err(error) => return Ok(Discovered::Rejected(error.to_string())),
        };
        plan.idle_rules.retain(|_| selection.is_everything());
        selected
            .diagnostics
            .retain(|diagnostic| diagnostic.loses_tests);
        let tree = selected.tree;
        let spec = |id: usize| {
            let node = Some(tree.node(id)).filter(|node| node.kind() == NodeKind::Suite)?;
            let name = match (node.details().stored_name.as_str(), database.engine()) {
                ("", Product::Oracle) => node.name.to_uppercase(),
                ("", Product::Postgres) => node.name.clone(),
                (stored, _) => stored.to_owned(),
            };
            Some(SpecDigest {
                node: id as u32,
                digest: digests.remove(&(tree.owner(id).to_owned(), name))?,
            })
        };
        let specs = (0..tree.len()).filter_map(spec).collect();
        Ok(Discovered::Draft(Box::new(Draft {
            database,
            tree,
            plan,
            specs,
            diagnostics: selected.diagnostics,
            unknown_paths: selected.unknown_paths,
            ..Draft::default()
        })))
    }
}

fn name_missing_failures(selection: &Selection, tree: &Tree) -> Option<String> {
    const NAMED: usize = 20;
    let mut missing: BTreeSet<&String> = selection.only.as_ref()?.iter().collect();
    (0..tree.len()).for_each(|id| _ = missing.remove(&tree.key(id)));
    let names: Vec<String> = missing
        .iter()
        .take(NAMED)
        .map(|key| format!("`{key}`"))
        .collect();
    let more = if missing.len() > NAMED {
        format!(" and {} more", missing.len() - NAMED)
    } else {
        String::new()
    };
    (!names.is_empty()).then(|| {
        format!(
            "failed in the run before, but now gone or not selected: {}{more}",
            names.join(", ")
        )
    })
}
