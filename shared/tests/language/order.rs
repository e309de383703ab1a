//! Random order, and selection by the keys of an earlier run.

use std::collections::BTreeSet;

use utgrid_shared::select::Selection;
use utgrid_shared::tree::Tree;

use crate::support::{catalog, test_names};

fn script() -> String {
    let tests = |prefix: String| {
        (1..=3)
            .map(|n| format!("--%test\nprocedure {prefix}{n};\n"))
            .collect::<String>()
    };
    let package = |name: &str| {
        format!(
            "create package {name} as\n--%suite\n--%suitepath(all)\n--%beforeall(x.one, x.two, x.three)\n\n{}\
             --%context\n--%name(inner)\n\n{}--%endcontext\nend;\n/\n",
            tests(name.to_owned()),
            tests(format!("{name}i"))
        )
    };
    ["a", "b", "c"].map(package).concat()
}

fn shuffled(paths: &str, seed: u64) -> Tree {
    let mut selection = Selection::parse(&[paths.to_owned()], "").unwrap();
    selection.seed = seed;
    selection.apply(catalog(&script())).unwrap().tree
}

#[test]
fn without_a_seed_packages_go_by_path_and_items_by_line() {
    assert_eq!(
        test_names(&shuffled("c,a", 0)),
        "a1 a2 a3 ai1 ai2 ai3 c1 c2 c3 ci1 ci2 ci3"
    );
}

#[test]
fn a_seed_gives_one_order_and_other_seeds_others() {
    assert_eq!(test_names(&shuffled("", 7)), test_names(&shuffled("", 7)));
    let orders: BTreeSet<String> = (0..20)
        .map(|seed| test_names(&shuffled("", seed)))
        .collect();
    assert_eq!(orders.len(), 20);
}

#[test]
fn every_level_is_shuffled() {
    let first_test = |tree: Tree| tree.path(tree.tests().next().unwrap());
    assert_eq!(
        (1..400)
            .map(|seed| first_test(shuffled("", seed)))
            .collect::<BTreeSet<_>>()
            .len(),
        18
    );
}

#[test]
fn shuffling_keeps_parents_and_the_order_of_hooks() {
    let contents = |tree: Tree| -> BTreeSet<String> {
        (0..tree.len())
            .map(|id| format!("{} {:?}", tree.path(id), tree.node(id)))
            .collect()
    };
    assert_eq!(contents(shuffled("", 7)), contents(shuffled("", 0)));
}

#[test]
fn a_narrower_selection_keeps_the_order_of_its_seed() {
    let whole = test_names(&shuffled("", 7));
    let without_b: Vec<&str> = whole
        .split(' ')
        .filter(|name| !name.starts_with('b'))
        .collect();
    assert_eq!(test_names(&shuffled("a,c", 7)), without_b.join(" "));
}

#[test]
fn keys_select_their_nodes_and_what_is_under_them() {
    let mut selection = Selection::default();
    selection.only = Some(
        ["all.a.a2", "all.c.inner", "gone"]
            .map(str::to_owned)
            .into(),
    );
    assert_eq!(
        test_names(&selection.apply(catalog(&script())).unwrap().tree),
        "a2 ci1 ci2 ci3"
    );
}
