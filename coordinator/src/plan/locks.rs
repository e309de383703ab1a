//! What a unit must have to itself: from rollback modes, tags, configured rules and earlier runs.

use std::collections::BTreeSet;

use utgrid_proto::Locks;

use super::Planner;
use crate::store::package_key;

const PARALLEL: &str = "parallel";
const EXCLUSIVE: &str = "exclusive";

fn lock_name(tag: &str) -> Option<&str> {
    tag.get(..5)
        .filter(|start| start.eq_ignore_ascii_case("lock:"))
        .map(|_| &tag[5..])
        .filter(|name| !name.is_empty())
}

/// Whether the tag says something about sharing a database.
pub fn is_lock_tag(tag: &str) -> bool {
    tag.eq_ignore_ascii_case(PARALLEL)
        || tag.eq_ignore_ascii_case(EXCLUSIVE)
        || lock_name(tag).is_some()
}

impl Planner<'_> {
    /// With the inherited and the configured ones.
    fn tags(&self, id: usize) -> impl Iterator<Item = &str> {
        let configured = self
            .tree
            .lineage(id)
            .flat_map(|above| self.rules_of(above))
            .flat_map(|rule| &rule.tags);
        self.tree.tags(id).chain(configured.map(String::as_str))
    }

    /// The locks of a unit with these nodes, and whether it may commit.
    pub(super) fn locks(&self, nodes: &[usize]) -> (Locks, bool) {
        let tree = self.tree;
        let (mut exclusive, mut commits, mut names) = (false, false, BTreeSet::new());
        for &id in nodes
            .iter()
            .filter(|&&id| tree.disabled_reason(id).is_none())
        {
            let node = tree.node(id);
            if !node.is_test() && !node.has_scope_hooks() {
                // It calls nothing, and its tags reach the tests below by inheritance.
                continue;
            }
            let was_seen_to = || {
                self.learned
                    .get(&package_key(tree, tree.package(id)))
                    .is_some_and(|history| history.commits)
            };
            let may_commit =
                self.request.force_manual_rollback || tree.is_manual(id) || was_seen_to();
            let mut may_share = false;
            for tag in self.tags(id) {
                may_share |= is_lock_tag(tag);
                exclusive |= tag.eq_ignore_ascii_case(EXCLUSIVE);
                names.extend(lock_name(tag).map(str::to_lowercase));
            }
            exclusive |= may_commit && !may_share;
            commits |= may_commit;
        }
        (
            if exclusive {
                Locks::alone()
            } else {
                Locks {
                    exclusive,
                    names: names.into_iter().collect(),
                }
            },
            commits,
        )
    }
}
