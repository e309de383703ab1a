//! The paths that make utPLSQL's runner run a unit's tests, and no others.

use std::collections::{BTreeSet, HashMap};

use utgrid_proto::NodeKind;
use utgrid_shared::annotation::case::procedure_of;
use utgrid_shared::annotation::{Origin, parse_spec};
use utgrid_shared::tree::Tree;

/// `specs` has each package's source by its node. The widest path that fits is used, so that tests
/// which only utPLSQL sees in a package come to light.
pub fn of_unit(tree: &Tree, own_schema: &str, specs: &HashMap<usize, String>) -> Vec<String> {
    let mut paths = Vec::new();
    for id in (0..tree.len()).filter(|&id| tree.node(id).kind() == NodeKind::Suite) {
        let name = &tree.node(id).name;
        let package = format!("{}.{name}", tree.owner_or(id, own_schema).to_lowercase());
        let items = tree.own_items(id).map(|item| tree.node(item));
        let planned: BTreeSet<&str> = items
            .filter(|item| item.is_test())
            .map(|test| &*test.name)
            .collect();
        let origin = Origin {
            owner: "",
            package: name,
            file: None,
        };
        let declared = specs
            .get(&id)
            .map(|source| parse_spec(origin, source).nodes)
            .unwrap_or_default();
        let left_out = declared
            .iter()
            .filter(|node| node.is_test() && !planned.contains(&*node.name));
        let incomplete: BTreeSet<&str> = left_out.map(|test| procedure_of(&test.name)).collect();

        let is_only_ancestor =
            planned.is_empty() && tree.children(id).any(|child| !tree.node(child).is_item());
        if is_only_ancestor {
            continue;
        }
        if !declared.is_empty() && incomplete.is_empty() {
            paths.push(package);
            continue;
        }
        for test in planned {
            let procedure = procedure_of(test);
            let is_whole = !declared.is_empty() && !incomplete.contains(procedure);
            paths.push(format!(
                "{package}.{}",
                if is_whole { procedure } else { test }
            ));
        }
    }
    paths.dedup();
    paths
}
