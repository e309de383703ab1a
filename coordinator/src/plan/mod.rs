//! Cuts a suite tree into units, and gives each its cost and its locks.

mod forecast;
mod locks;

use std::collections::HashMap;

use utgrid_proto::{NodeKind, PathRule, RunRequest, Unit};
use utgrid_shared::select::{SelectError, matching_nodes};
use utgrid_shared::tree::Tree;

pub use self::forecast::{Forecast, forecast};
pub use self::locks::is_lock_tag;
use crate::store::{Learned, package_key};

/// What a test counts for when no test has a stored duration.
const UNKNOWN_COST: u64 = 100_000;

#[derive(Debug, Default)]
pub struct Plan {
    pub units: Vec<Unit>,
    /// How many tests have a stored duration.
    pub timed_tests: usize,
    /// The configured paths that match nothing.
    pub idle_rules: Vec<String>,
}

struct Planner<'a> {
    tree: &'a Tree,
    request: &'a RunRequest,
    /// The configured rules, by the nodes that they name.
    rules: HashMap<usize, Vec<&'a PathRule>>,
    learned: &'a Learned,
}

pub fn plan(
    tree: &Tree,
    own_schema: &str,
    request: &RunRequest,
    learned: &Learned,
) -> Result<Plan, SelectError> {
    let mut planner = Planner {
        tree,
        request,
        rules: HashMap::new(),
        learned,
    };
    let mut plan = Plan::default();
    for rule in &request.rules {
        let nodes = matching_nodes(tree, own_schema, &rule.path)?;
        plan.idle_rules
            .extend(nodes.is_empty().then(|| rule.path.clone()));
        nodes
            .into_iter()
            .for_each(|id| planner.rules.entry(id).or_default().push(rule));
    }
    tree.roots()
        .for_each(|root| planner.cut(root, request.split_packages, &mut plan.units));

    let stored = planner.stored_durations();
    let timed: Vec<u64> = tree.tests().filter_map(|test| stored[test]).collect();
    let typical = timed
        .iter()
        .sum::<u64>()
        .checked_div(timed.len() as u64)
        .unwrap_or(UNKNOWN_COST);
    let cost = |id: usize| match tree.disabled_reason(id) {
        Some(_) => 0,
        None => stored[id].unwrap_or(if tree.node(id).is_test() { typical } else { 0 }),
    };
    for unit in &mut plan.units {
        let mut nodes = tree.members(unit);
        nodes.extend(tree.lineage(unit.root as usize).skip(1));
        unit.cost = nodes.iter().map(|&id| cost(id)).sum();
        let (locks, commits) = planner.locks(&nodes);
        (unit.locks, unit.commits) = (Some(locks), commits);
    }
    Ok(Plan {
        timed_tests: timed.len(),
        ..plan
    })
}

impl Planner<'_> {
    fn rules_of(&self, id: usize) -> impl Iterator<Item = &PathRule> {
        self.rules.get(&id).into_iter().flatten().copied()
    }

    fn cut(&self, id: usize, may_split: bool, units: &mut Vec<Unit>) {
        let tree = self.tree;
        let may_split = may_split || self.rules_of(id).any(|rule| rule.split);
        let packages: Vec<usize> = tree
            .children(id)
            .filter(|&child| !tree.node(child).is_item())
            .collect();
        // A rule further down can only be followed by replaying these hooks too.
        let is_split_below = || {
            tree.subtree(id)
                .any(|below| self.rules_of(below).any(|rule| rule.split))
        };
        if packages.is_empty()
            || (tree.node(id).has_scope_hooks() && !may_split && !is_split_below())
        {
            return units.push(Unit {
                root: id as u32,
                ..Unit::default()
            });
        }
        if tree.own_items(id).nth(1).is_some() {
            units.push(Unit {
                root: id as u32,
                own_items_only: true,
                ..Unit::default()
            });
        }
        packages
            .into_iter()
            .for_each(|package| self.cut(package, may_split, units));
    }

    /// By node. A package's is that of the beforeall and afterall hooks in it.
    fn stored_durations(&self) -> Vec<Option<u64>> {
        let tree = self.tree;
        let mut durations = vec![None; tree.len()];
        for package in (0..tree.len()).filter(|&id| tree.node(id).kind() == NodeKind::Suite) {
            let Some(history) = self.learned.get(&package_key(tree, package)) else {
                continue;
            };
            durations[package] = history.durations.get("").copied();
            for test in tree
                .own_items(package)
                .filter(|&id| tree.node(id).is_test())
            {
                durations[test] = history.durations.get(&tree.node(test).name).copied();
            }
        }
        durations
    }
}
