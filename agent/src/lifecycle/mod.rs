//! The order of hooks, tests and savepoints, and what each error leads to: once, for both engines.

mod prepare;
mod scope;
mod test;
mod throws;

use std::collections::HashMap;
use std::time::Instant;

use chrono::Local;
use utgrid_proto::{Cause, EndReason, Ending, Engine, Execution, Fault, Hook, Outcome, Role, step};
use utgrid_shared::clock::{self, micros};
use utgrid_shared::limits::MESSAGE_BYTES;
use utgrid_shared::telemetry::Span;
use utgrid_shared::text::{head, shorten};
use utgrid_shared::tree::Tree;

pub use self::prepare::run;
use crate::attempt::Attempt;
use crate::capture::Capture;
use crate::name::{Identifier, InvalidName, PackageName, Routine};
use crate::session::{self, Attributes, Call, Called, Expected, Raised, RaisedKind, Session};
use crate::watch::{Phase, ending};

/// One unit being run.
struct Walk<'a> {
    session: &'a mut dyn Session,
    attempt: &'a Attempt,
    tree: &'a Tree,
    own_schema: String,
    attributes: Attributes,
    expected_errors: HashMap<String, Expected>,
    /// Once set, no further test starts.
    halt: Option<Ending>,
    /// False once not even clean-up hooks can be called.
    usable: bool,
}

/// What the calls of a test, or of one side of a scope, have come to so far.
struct Record {
    capture: Capture,
    errors: Vec<Fault>,
    cause: Cause,
    /// The procedures that ended the transaction.
    committers: Vec<String>,
    started_at: u64,
    started: Instant,
}

impl Record {
    fn new() -> Self {
        let (capture, cause) = (Capture::default(), Cause::Exception);
        Record {
            capture,
            cause,
            errors: Vec::new(),
            committers: Vec::new(),
            started_at: clock::now(),
            started: Instant::now(),
        }
    }

    fn add_error(&mut self, role: Role, text: &str) {
        self.errors.push(Fault {
            role: role.into(),
            text: shorten(text.trim_end(), MESSAGE_BYTES),
        });
    }

    fn add_raised(&mut self, role: Role, raised: Raised) {
        match raised.kind {
            RaisedKind::Assertion(failure) => {
                self.capture.assertions += 1;
                self.capture.fail(failure);
            }
            kind => {
                if kind == RaisedKind::Contention && self.cause == Cause::Exception {
                    self.cause = Cause::Contention;
                }
                self.add_error(role, &raised.text);
            }
        }
    }

    fn finish(self) -> Execution {
        let outcome = match (self.errors.is_empty(), self.capture.failure_count()) {
            (false, _) => Outcome::Error,
            (true, 0) => Outcome::Success,
            (true, _) => Outcome::Failure,
        };
        Execution {
            outcome: outcome.into(),
            cause: self.cause.into(),
            started_at: self.started_at,
            duration: micros(self.started.elapsed()),
            errors: self.errors,
            committed: !self.committers.is_empty(),
            ..self.capture.finish()
        }
    }
}

/// How a call ended.
enum Invoked {
    Returned,
    Raised(Raised),
    /// The reason is already in the record, or in the halt.
    Failed,
}

fn package_name(tree: &Tree, id: usize) -> Result<PackageName, InvalidName> {
    let node = tree.node(tree.package(id));
    let name = match node.details().stored_name.as_str() {
        "" => Identifier::written(&node.name)?,
        stored => Identifier::exact(stored)?,
    };
    let owner = Some(tree.owner(id))
        .filter(|owner| !owner.is_empty())
        .map(Identifier::exact)
        .transpose()?;
    Ok(PackageName { owner, name })
}

/// The procedure that a hook of node `id` names, or the test's own.
fn routine(tree: &Tree, id: usize, hook: Option<&Hook>) -> Result<Routine, InvalidName> {
    let mut package = package_name(tree, id)?;
    let Some(hook) = hook else {
        return Ok(Routine {
            package,
            name: Identifier::written(&tree.node(id).name)?,
        });
    };
    if !hook.owner.is_empty() {
        package.owner = Some(Identifier::written(&hook.owner)?);
    }
    if !hook.package.is_empty() {
        package.name = Identifier::written(&hook.package)?;
    }
    Ok(Routine {
        package,
        name: Identifier::written(&hook.procedure)?,
    })
}

/// As utPLSQL's context has it, leading blank included.
fn start_time() -> String {
    Local::now()
        .format(" %Y-%m-%dT%H:%M:%S%.9f %:z")
        .to_string()
}

impl Walk<'_> {
    fn plan_id(&self, id: usize) -> u32 {
        self.attempt.assignment.ids[id]
    }

    fn report(&self, id: usize, kind: step::Kind) {
        self.attempt.wait_for_room();
        self.attempt.report(self.plan_id(id), kind);
    }

    fn is_manual(&self, id: usize) -> bool {
        self.attempt.assignment.force_manual_rollback || self.tree.is_manual(id)
    }

    fn suite_package(&self, id: usize) -> String {
        format!(
            "{}.{}",
            self.tree.owner_or(id, &self.own_schema),
            self.tree.node(self.tree.package(id)).name
        )
    }

    /// Whether results are still worth reporting. After other halts the coordinator decides about them.
    fn is_reporting(&self) -> bool {
        self.halt.as_ref().is_none_or(|halt| {
            matches!(
                halt.reason(),
                EndReason::TimedOut | EndReason::StateDiscarded
            )
        })
    }

    fn give_up(&mut self, why: Ending) {
        self.halt.get_or_insert(why);
        self.usable = false;
    }

    /// Does something on the session on behalf of node `id`. None if the session was, or now is, unusable.
    /// The text says that it took too long.
    fn watched<T>(
        &mut self,
        id: usize,
        action: impl FnOnce(&mut dyn Session, &Attributes) -> session::Result<T>,
    ) -> (Option<T>, Option<String>) {
        let (watch, node) = (&self.attempt.watch, self.plan_id(id));
        if let Some(stop) = watch.stopped() {
            self.give_up(stop);
        }
        if !self.usable {
            return (None, None);
        }
        let (result, timed_out) = watch.guard(node, Phase::Calling, || {
            action(self.session, &self.attributes)
        });
        if let Some(stop) = watch.stopped() {
            self.give_up(Ending {
                culprit: Some(node),
                ..stop
            });
            return (None, None);
        }
        if let Some(text) = &timed_out {
            self.halt
                .get_or_insert(ending(EndReason::TimedOut, text, Some(node)));
        }
        let value = result
            .map_err(|error| self.give_up(ending(EndReason::SessionLost, error.0, Some(node))))
            .ok();
        (value, timed_out)
    }

    /// [`Walk::watched`] for statements of utgrid's own.
    fn housekeeping<T>(
        &mut self,
        id: usize,
        action: impl FnOnce(&mut dyn Session) -> session::Result<T>,
    ) -> Option<T> {
        self.watched(id, |session, _| action(session)).0
    }

    /// Calls a hook of node `id`, or the test itself.
    fn invoke(&mut self, id: usize, hook: Option<&Hook>, record: &mut Record) -> Invoked {
        let role = hook.map_or(Role::Test, Hook::role);
        let routine = match routine(self.tree, id, hook) {
            Ok(routine) => routine,
            Err(invalid) => {
                return Called::invalid(role, &format!("{invalid}."))
                    .raised
                    .map_or(Invoked::Failed, Invoked::Raised);
            }
        };
        let name = routine.display(&self.own_schema);
        self.attributes.swap(
            Attributes::EXECUTABLE,
            [name.clone(), role.word().to_owned()],
        );
        let (suite, may_commit) = (
            &self.tree.node(self.tree.package(id)).name,
            self.is_manual(id),
        );
        let (called, timed_out) = self.watched(id, |session, attributes| {
            session.call(
                &Call {
                    routine: &routine,
                    role,
                    suite,
                    may_commit,
                    attributes,
                },
                &mut record.capture,
            )
        });
        self.attributes
            .swap(Attributes::EXECUTABLE, <[String; 2]>::default());

        if called
            .as_ref()
            .is_some_and(|called| called.ended_transaction)
        {
            record.committers.push(name.to_lowercase());
        }
        if let Some(text) = timed_out {
            record.cause = Cause::Timeout;
            record.add_error(role, &format!("{} {text}", name.to_lowercase()));
            return Invoked::Failed;
        }
        let Some(called) = called else {
            record.add_error(
                role,
                &format!(
                    "{} was not run, because the session had ended",
                    name.to_lowercase()
                ),
            );
            return Invoked::Failed;
        };
        match (called.raised, called.unreadable) {
            (Some(raised), unreadable) if raised.kind == RaisedKind::StateDiscarded => {
                if unreadable.is_some() {
                    record.cause = Cause::NotRun;
                }
                let message = format!("package state was discarded in {}", name.to_lowercase());
                self.give_up(ending(
                    EndReason::StateDiscarded,
                    message,
                    Some(self.plan_id(id)),
                ));
                record.add_raised(role, raised);
                Invoked::Failed
            }
            (raised, Some(why)) => {
                raised
                    .into_iter()
                    .for_each(|raised| record.add_raised(role, raised));
                record.cause = Cause::NotRun;
                record.add_error(
                    role,
                    &format!(
                        "The result of {} could not be read: {why}",
                        name.to_lowercase()
                    ),
                );
                Invoked::Failed
            }
            (raised, None) => raised.map_or(Invoked::Returned, Invoked::Raised),
        }
    }

    /// Calls a hook under a span of its own. Returns whether it ran to its end.
    fn run_hook(&mut self, id: usize, hook: &Hook, parent: &Span, record: &mut Record) -> bool {
        if !self.usable {
            return false;
        }
        let span = parent.child(|| format!("{} {}", hook.role().word(), hook.procedure));
        span.set("utgrid.hook", || hook.role().word());
        self.describe_call(&span, id, Some(hook));
        let failures_before = record.capture.failure_count();
        let completed = match self.invoke(id, Some(hook), record) {
            Invoked::Returned => true,
            Invoked::Raised(raised) => {
                record.add_raised(hook.role(), raised);
                false
            }
            Invoked::Failed => false,
        };
        if !completed || record.capture.failure_count() > failures_before {
            span.fail(
                record
                    .errors
                    .last()
                    .map_or("an expectation failed", |fault| &fault.text),
            );
        }
        completed
    }

    fn describe_call(&self, span: &Span, id: usize, hook: Option<&Hook>) {
        span.set("db.system.name", || {
            match self.session.database().engine() {
                Engine::Oracle => "oracle.db",
                Engine::Postgres => "postgresql",
            }
        });
        span.set("db.stored_procedure.name", || {
            routine(self.tree, id, hook)
                .map(|routine| routine.display(&self.own_schema))
                .unwrap_or_default()
        });
    }

    /// Rolls back to the savepoint of node `id`, or says who made that impossible.
    fn roll_back(&mut self, id: usize, kind: &str, committers: &[String], capture: &mut Capture) {
        if self.housekeeping(id, |session| session.rollback()) != Some(false) {
            return;
        }
        let mut seen = std::collections::HashSet::new();
        let names: Vec<String> = committers
            .iter()
            .filter(|name| seen.insert(*name))
            .map(|name| format!("  {name}"))
            .collect();
        let list = names.join("\n");
        let more = if list.len() > 3000 { "..." } else { "" };
        capture.warn(&format!(
            "Unable to perform automatic rollback after test{kind}. \
             An implicit or explicit commit/rollback occurred in procedures:\n{}{more}\n\
             Use the \"--%rollback(manual)\" annotation or remove commit/rollback/ddl statements \
             that are causing the issue.",
            head(&list, 3000)
        ));
    }
}
