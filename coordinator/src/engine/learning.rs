//! What a run tells later ones: durations, which packages commit, and which block each other.

use std::cmp::Reverse;

use utgrid_proto::{Cause, Outcome, PackageHistory};
use utgrid_shared::text::{count, duration};

use super::ids::{Now, TargetId};
use super::journal::Journal;
use super::state::{Blocker, TargetState};
use crate::planning::history::package_of;

const NAMED_WAITS: usize = 10;
/// Keeping two packages apart costs time too, so a wait must be at least this part of the package's own time.
const NOTABLE_WAIT: u64 = 20;

/// For a node one of whose calls has ended the transaction. Returns whether that is news.
pub fn learn_commit(journal: &mut Journal, now: Now, target: TargetId, node: usize) -> bool {
    let tree = &journal.state().target(target).tree;
    let package = package_of(tree, node);
    let details = tree.node(package).details();
    let has_said_so = tree.is_manual(node) || details.autonomous || details.script.is_some();
    if journal.state().request.force_manual_rollback || has_said_so {
        return false;
    }
    let text = format!(
        "`{}` committed or rolled back without saying so. From now on it runs alone, unless it is tagged `parallel` or \
         `lock:<name>`. Give it \"--%rollback(manual)\", or remove the commit and run `utgrid cache purge --history`",
        tree.key(package)
    );
    let is_news = journal.note(now, target, &text);
    if is_news {
        journal.learn(
            target,
            package,
            PackageHistory {
                commits: true,
                ..PackageHistory::default()
            },
        );
    }
    is_news
}

pub fn learn_durations(journal: &mut Journal, target: TargetId) {
    for package in 0..journal.state().target(target).tree.len() {
        let state = journal.state().target(target);
        if package_of(&state.tree, package) == package {
            let learned = durations(state, package);
            if !learned.durations.is_empty() {
                journal.learn(target, package, learned);
            }
        }
    }
}

fn durations(state: &TargetState, package: usize) -> PackageHistory {
    let mut learned = PackageHistory::default();
    for id in state
        .tree
        .own_items(package)
        .filter(|&id| package_of(&state.tree, id) == package)
    {
        if let Some(time) = state.hook_times.get(&id) {
            let hooks = learned.durations.entry(String::new()).or_default();
            *hooks = hooks.saturating_add(*time);
        }
        if let Some(test) = state
            .test(id)
            .filter(|test| test.cause != Cause::NotRun && test.outcome != Outcome::Disabled)
        {
            learned
                .durations
                .insert(state.tree.node(id).name.clone(), test.duration);
        }
    }
    learned
}

/// Names who waited for whom, and keeps those apart in later runs.
pub fn learn_conflicts(journal: &mut Journal, now: Now, target: TargetId) {
    let state = journal.state().target(target);
    let mut notable = Vec::new();
    for ((package, blocker), waits) in &state.waits {
        let own_time = durations(state, *package)
            .durations
            .into_values()
            .fold(0, u64::saturating_add);
        if waits.cost_a_result || waits.total > own_time / NOTABLE_WAIT {
            notable.push((waits.total, *package, blocker.clone()));
        }
    }
    notable.sort_by_key(|(total, ..)| Reverse(*total));
    let mut notes = Vec::new();
    for (total, package, blocker) in notable.iter().take(NAMED_WAITS) {
        let blocker = match blocker {
            Blocker::Unit(key) => format!("`{key}`"),
            Blocker::Session(description) => {
                format!("{description}, which is none of this coordinator's")
            }
        };
        notes.push(format!(
            "`{}` was blocked for {} by {blocker}",
            state.tree.key(*package),
            duration(*total)
        ));
    }
    if notable.len() > NAMED_WAITS {
        notes.push(format!(
            "so were {} of suites; `-f json` lists every wait",
            count(notable.len() - NAMED_WAITS, "more pair")
        ));
    }
    if notable
        .iter()
        .any(|(.., blocker)| matches!(blocker, Blocker::Unit(_)))
    {
        notes.push(
            "suites that have blocked each other are kept apart in later runs. To let them run at once, use --clones, \
             or give them different keys and run `utgrid cache purge --history`"
                .to_owned(),
        );
    }
    for note in notes {
        journal.note(now, target, &note);
    }
    for (_, package, blocker) in notable {
        if let Blocker::Unit(key) = blocker {
            journal.learn(
                target,
                package,
                PackageHistory {
                    conflicts: vec![key],
                    ..PackageHistory::default()
                },
            );
        }
    }
}
