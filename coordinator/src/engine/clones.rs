//! Chooses among the plans that a target's databases would give, and names their differences.

use std::collections::{BTreeMap, BTreeSet};

use super::draft::Draft;

const NAMED_PACKAGES: usize = 20;

pub struct Clones {
    fullest: Draft,
    /// The others' tests by key and whether they are enabled, each with a database that has it.
    tests: BTreeMap<(String, bool), String>,
    /// The others' packages by key and digest, likewise.
    specs: BTreeMap<(String, String), String>,
}

fn tests(draft: &Draft) -> impl Iterator<Item = (String, bool)> {
    draft.tree.tests().map(|test| {
        (
            draft.tree.key(test),
            draft.tree.disabled_reason(test).is_none(),
        )
    })
}

fn specs(draft: &Draft) -> impl Iterator<Item = (String, String)> {
    draft
        .specs
        .iter()
        .map(|spec| (draft.tree.key(spec.node as usize), spec.digest.clone()))
}

/// The id breaks ties, so that it does not matter which database answered first.
fn fullness(draft: &Draft) -> (usize, usize, &str) {
    let enabled = draft
        .tree
        .tests()
        .filter(|&test| draft.tree.disabled_reason(test).is_none());
    (
        enabled.count(),
        draft.tree.tests().count(),
        &draft.database.id,
    )
}

impl Clones {
    pub fn new(first: Draft) -> Self {
        Clones {
            fullest: first,
            tests: BTreeMap::new(),
            specs: BTreeMap::new(),
        }
    }

    pub fn add(&mut self, mut draft: Draft) {
        if fullness(&draft) > fullness(&self.fullest) {
            std::mem::swap(&mut draft, &mut self.fullest);
        }
        self.tests
            .extend(tests(&draft).map(|test| (test, draft.database.id.clone())));
        self.specs
            .extend(specs(&draft).map(|spec| (spec, draft.database.id.clone())));
    }

    /// Fails if the fullest plan would not run a test that another would.
    pub fn choose(mut self) -> Result<Draft, String> {
        if self.specs.is_empty() && self.tests.is_empty() {
            return Ok(self.fullest);
        }
        let chosen = &self.fullest.database.id;
        tests(&self.fullest).for_each(|test| _ = self.tests.remove(&test));
        if let Some(((test, _), home)) = self.tests.iter().find(|((_, is_enabled), _)| *is_enabled)
        {
            return Err(format!(
                "no database of the target has all selected tests: `{test}` would run on {home} but not on {chosen}, \
                 which has others. Install the same suites on both, or give them different targets"
            ));
        }
        specs(&self.fullest).for_each(|spec| _ = self.specs.remove(&spec));
        let differing: BTreeSet<_> = self
            .specs
            .iter()
            .map(|((package, _), home)| (package, home))
            .collect();
        let note = |(package, home)| {
            format!("`{package}` on {home} differs from the plan, which was made on {chosen}")
        };
        let notes: Vec<String> = differing
            .into_iter()
            .take(NAMED_PACKAGES)
            .map(note)
            .collect();
        self.fullest.notes.extend(notes);
        Ok(self.fullest)
    }
}
