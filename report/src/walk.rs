//! Goes through a report in tree order, as far as its results are final. This is what keeps a live
//! report in the same order whatever ran first.

use crate::run::Report;
use crate::target::Target;

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Visit {
    BeginTarget,
    Enter(usize),
    Test(usize),
    Leave(usize),
    EndTarget,
}

#[derive(Debug, Default)]
pub struct Cursor {
    target: usize,
    has_begun: bool,
    next: usize,
    open: Vec<usize>,
}

impl Cursor {
    /// The next visit, if what it needs is known yet.
    pub fn advance<'r>(&mut self, report: &'r Report) -> Option<(&'r Target, Visit)> {
        let target = report
            .targets
            .get(self.target)
            .filter(|target| target.is_planned || report.finished.is_some())?;
        let tree = &target.tree;
        if !std::mem::replace(&mut self.has_begun, true) {
            return Some((target, Visit::BeginTarget));
        }
        if let Some(&scope) = self
            .open
            .last()
            .filter(|&&scope| tree.subtree(scope).end == self.next)
        {
            return target
                .is_settled(scope)
                .then(|| self.open.pop())
                .map(|_| (target, Visit::Leave(scope)));
        }
        let id = self.next;
        if id == tree.len() {
            *self = Cursor {
                target: self.target + 1,
                ..Cursor::default()
            };
            return Some((target, Visit::EndTarget));
        }
        // Once its first leaf is final, so is what a scope's beforeall printed.
        let first_leaf = (id..tree.len()).find(|&below| tree.subtree(below).len() == 1)?;
        if !target.is_settled(first_leaf) {
            return None;
        }
        self.next += 1;
        if tree.node(id).is_test() {
            return Some((target, Visit::Test(id)));
        }
        self.open.push(id);
        Some((target, Visit::Enter(id)))
    }
}
