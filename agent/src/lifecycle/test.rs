//! A test: savepoint, beforeeach, beforetest, the test, aftertest, aftereach, rollback.

use utgrid_proto::{Execution, Outcome, Role, step};
use utgrid_shared::clock;
use utgrid_shared::telemetry::Span;

use super::scope::Summary;
use super::{Record, Walk, start_time};
use crate::session::Attributes;

impl Walk<'_> {
    pub(super) fn run_test(&mut self, id: usize, parent: &Span) -> Summary {
        let node = self.tree.node(id);
        let span = self.test_span(id, parent);
        if let Some(reason) = self.tree.disabled_reason(id) {
            let outcome = Outcome::Disabled.into();
            let result = Execution {
                outcome,
                started_at: clock::now(),
                disabled_reason: reason.to_owned(),
                ..Execution::default()
            };
            self.conclude(id, &span, result);
            return Summary::default();
        }
        let name = format!("{}.{}", self.suite_package(id), node.name);
        self.attributes.swap(
            Attributes::TEST,
            [name, node.description.clone(), start_time()],
        );
        let mut record = Record::new();
        let has_savepoint = !self.is_manual(id);
        if has_savepoint {
            self.housekeeping(id, |session| session.savepoint());
        }
        let was_called = self.call_with_hooks(id, &span, &mut record);
        if has_savepoint {
            self.roll_back(id, "", &record.committers, &mut record.capture);
        }
        self.attributes
            .swap(Attributes::TEST, <[String; 3]>::default());

        if !was_called && record.errors.is_empty() && record.capture.failure_count() == 0 {
            record.add_error(
                Role::Test,
                "The test was not run, because its session had ended.",
            );
        }
        if !self.is_reporting() {
            span.fail(self.halt.as_ref().map_or("", |halt| &halt.message));
            return Summary {
                committers: record.committers,
                failed: true,
            };
        }
        Summary {
            committers: record.committers.clone(),
            failed: self.conclude(id, &span, record.finish()),
        }
    }

    /// Returns whether the test itself was reached.
    fn call_with_hooks(&mut self, id: usize, span: &Span, record: &mut Record) -> bool {
        let tree = self.tree;
        // A parent package's each-hooks do not reach into its child packages.
        let package = tree.package(id);
        let inner_first: Vec<usize> = tree
            .lineage(id)
            .skip(1)
            .take_while(|&scope| scope >= package)
            .collect();
        let mut before_each = inner_first
            .iter()
            .rev()
            .flat_map(|&scope| tree.node(scope).hooks(Role::BeforeEach));
        let mut was_called = false;
        if before_each.all(|hook| self.run_hook(id, hook, span, record)) {
            if tree
                .node(id)
                .hooks(Role::BeforeTest)
                .all(|hook| self.run_hook(id, hook, span, record))
            {
                was_called = true;
                let invoked = self.invoke(id, None, record);
                self.judge(id, invoked, record);
            }
            for hook in tree.node(id).hooks(Role::AfterTest) {
                self.run_hook(id, hook, span, record);
            }
        }
        for hook in inner_first
            .iter()
            .flat_map(|&scope| tree.node(scope).hooks(Role::AfterEach))
        {
            self.run_hook(id, hook, span, record);
        }
        was_called
    }

    pub(super) fn test_span(&self, id: usize, parent: &Span) -> Span {
        let span = parent.child(|| format!("test {}", self.tree.key(id)));
        span.set("test.case.name", || self.tree.key(id));
        span.set("test.suite.name", || self.tree.key(self.tree.package(id)));
        self.describe_call(&span, id, None);
        span
    }

    /// Reports a test's result, and returns whether it is a bad one.
    pub(super) fn conclude(&self, id: usize, span: &Span, result: Execution) -> bool {
        let outcome = result.outcome();
        span.set("utgrid.outcome", || outcome.word());
        if outcome != Outcome::Disabled {
            span.set("test.case.result.status", || {
                if outcome.is_bad() { "fail" } else { "pass" }
            });
        }
        let errors = result.errors.iter().map(|fault| &fault.text);
        if let Some(why) = errors
            .chain(result.failures.iter().map(|failure| &failure.message))
            .next()
        {
            span.fail(why);
        }
        self.report(id, step::Kind::TestFinished(result));
        outcome.is_bad()
    }
}
