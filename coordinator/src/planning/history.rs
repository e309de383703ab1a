//! What earlier runs contribute to a plan.

use std::collections::{HashMap, HashSet};

use utgrid_proto::{NodeKind, PackageHistory};
use utgrid_report::Target;
use utgrid_shared::tree::Tree;

/// Starts the name of the lock that keeps two packages apart that have blocked each other.
pub const APART: &str = "apart:";

/// By [`package_key`].
pub type Learned = HashMap<String, PackageHistory>;

/// Without its suitepath, so that moving a package loses nothing. A script is a package of its own.
pub fn package_key(tree: &Tree, package: usize) -> String {
    match &tree.node(package).details().script {
        Some(script) => format!("script:{}", script.path),
        None => format!("{}.{}", tree.owner(package), tree.node(package).name),
    }
}

/// The node under whose key the history of this one is kept.
pub fn package_of(tree: &Tree, id: usize) -> usize {
    if tree.node(id).details().script.is_some() {
        id
    } else {
        tree.package(id)
    }
}

#[derive(Debug, Default)]
#[non_exhaustive]
pub struct History {
    pub learned: Learned,
    /// For `--rerun-failed`: the keys of the only nodes to select.
    pub failed: Option<HashSet<String>>,
}

impl History {
    pub fn new(learned: Learned) -> Self {
        History {
            learned,
            failed: None,
        }
    }

    /// Selects what an earlier run does not show to have passed on this target. If that run never got as
    /// far as planning the target, that is everything.
    pub fn repeating(self, earlier: Option<&Target>) -> Self {
        let failed = earlier.filter(|target| target.is_planned).map(|target| {
            let tree = &target.tree;
            // A run that stopped early leaves no error on hooks whose failure no test would show.
            let is_unheard = |&id: &usize| {
                tree.can_fail_alone(id)
                    && tree.disabled_reason(id).is_none()
                    && target.closing(id).is_none()
            };
            let problems = target.each_problem().map(|(id, _)| id);
            problems
                .chain((0..tree.len()).filter(is_unheard))
                .map(|id| tree.key(id))
                .collect()
        });
        History { failed, ..self }
    }

    /// What one run alone would teach, to tell how it would have gone with other flags.
    pub fn of_run(target: &Target) -> Self {
        let tree = &target.tree;
        let mut learned = Learned::new();
        for (test, record) in target.results() {
            let package = learned
                .entry(package_key(tree, package_of(tree, test)))
                .or_default();
            package
                .durations
                .insert(tree.node(test).name.clone(), record.result.duration);
            package.commits |= record.result.committed;
        }
        for id in (0..tree.len()).filter(|&id| tree.node(id).kind() == NodeKind::Suite) {
            if let Some(hooks) = target.opening(id) {
                learned
                    .entry(package_key(tree, id))
                    .or_default()
                    .durations
                    .insert(String::new(), hooks.duration);
            }
        }
        // Its locks show what earlier runs had taught.
        for unit in target
            .units
            .iter()
            .filter(|unit| (unit.root as usize) < tree.len())
        {
            let (root, names) = (
                unit.root as usize,
                unit.locks.iter().flat_map(|locks| &locks.names),
            );
            let own = learned.entry(package_key(tree, root)).or_default();
            own.commits |= unit.commits;
            let pairs = names.filter_map(|name| name.strip_prefix(APART)?.split_once('+'));
            own.conflicts.extend(
                pairs
                    .filter(|(first, _)| *first == tree.key(root))
                    .map(|(_, other)| other.to_owned()),
            );
        }
        for wait in target.waits().iter().filter(|wait| !wait.unit.is_empty()) {
            let key = package_key(tree, package_of(tree, wait.node));
            learned
                .entry(key)
                .or_default()
                .conflicts
                .push(wait.unit.clone());
        }
        History::new(learned)
    }
}
