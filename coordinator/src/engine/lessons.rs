//! What a run teaches later ones: durations, and which packages commit without saying so.

use utgrid_proto::{Cause, NodeKind, Outcome, PackageHistory};

use super::run::Run;
use crate::store::package_key;

impl Run {
    pub fn learn_durations(&mut self) {
        for target in &self.state.targets {
            let tree = &target.tree;
            for package in (0..tree.len()).filter(|&id| tree.node(id).kind() == NodeKind::Suite) {
                let timed = tree.own_items(package).filter_map(|id| {
                    let mark = target.marks[id].filter(|mark| {
                        mark.cause != Cause::NotRun && mark.outcome != Outcome::Disabled
                    })?;
                    Some((tree.node(id).name.clone(), mark.duration))
                });
                let hooks = target
                    .hook_times
                    .get(&package)
                    .map(|&time| (String::new(), time));
                let lesson = PackageHistory {
                    durations: timed.chain(hooks).collect(),
                    commits: false,
                    ..PackageHistory::default()
                };
                if !lesson.durations.is_empty() {
                    self.lessons
                        .push((target.name.clone(), package_key(tree, package), lesson));
                }
            }
        }
    }

    /// For a node one of whose calls has ended the transaction. Returns whether that is news.
    pub fn learn_commit(&mut self, target: usize, node: usize) -> bool {
        let state = &self.state.targets[target];
        if self.state.request.force_manual_rollback || state.tree.is_manual(node) {
            return false;
        }
        let package = state.tree.package(node);
        let lesson = (
            state.name.clone(),
            package_key(&state.tree, package),
            PackageHistory {
                commits: true,
                ..PackageHistory::default()
            },
        );
        let text = format!(
            "`{}` committed or rolled back without saying so. From now on it runs alone, unless it is tagged `parallel` or \
             `lock:<name>`. Give it \"--%rollback(manual)\", or remove the commit and run `utgrid cache purge --history`",
            state.tree.key(package)
        );
        let before = self.state.sequence;
        self.note(target, text);
        if self.state.sequence > before {
            self.lessons.push(lesson);
        }
        self.state.sequence > before
    }
}
