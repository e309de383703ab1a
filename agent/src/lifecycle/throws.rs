//! The verdict of `%throws`.

use utgrid_proto::Role;
use utgrid_shared::annotation::location;

use super::{Invoked, Record, Walk};
use crate::session::{Expected, RaisedKind};

impl Walk<'_> {
    /// Enters how the test's own call ended into its record.
    pub(super) fn judge(&mut self, id: usize, invoked: Invoked, record: &mut Record) {
        let raised = match invoked {
            Invoked::Returned => None,
            Invoked::Raised(raised) if raised.kind == RaisedKind::NotEntered => {
                return record.add_raised(Role::Test, raised);
            }
            Invoked::Raised(raised) => Some(raised),
            Invoked::Failed => return,
        };
        let Some(codes) = self.expected_codes(id, record) else {
            return record.add_error(
                Role::Test,
                "The values of \"--%throws\" could not be resolved.",
            );
        };
        let listed = codes.join(", ");
        match raised {
            None if codes.is_empty() => {}
            None => {
                record.capture.assertions += 1;
                record.capture.fail_with(format!(
                    "Expected one of exceptions ({listed}) but nothing was raised."
                ));
            }
            Some(raised) if codes.contains(&raised.code) => {}
            // Contention stays an error, so that the unit gets its second chance.
            Some(raised) if codes.is_empty() || raised.kind != RaisedKind::Ordinary => {
                record.add_raised(Role::Test, raised)
            }
            Some(raised) => {
                let expectation = if codes.len() > 1 {
                    format!("be one of: ({listed})")
                } else {
                    format!("equal: {listed}")
                };
                let message = format!(
                    "Actual: {} was expected to {expectation}\n{}",
                    raised.code, raised.text
                );
                record.capture.assertions += 1;
                record
                    .capture
                    .fail_with(message.chars().take(4000).collect());
            }
        }
    }

    /// None if the session failed meanwhile.
    fn expected_codes(&mut self, id: usize, record: &mut Record) -> Option<Vec<String>> {
        let tree = self.tree;
        let mut codes = Vec::new();
        for value in &tree.node(id).details().throws {
            if !self.expected_errors.contains_key(value) {
                let resolved = self.housekeeping(id, |session| session.expected_error(value))?;
                self.expected_errors.insert(value.clone(), resolved);
            }
            let why = match &self.expected_errors[value] {
                Expected::Code(code) => {
                    codes.push(code.clone());
                    continue;
                }
                Expected::Unknown => "",
                Expected::NotNegative => " Exception value must be a negative integer.",
            };
            let (test, package) = (tree.node(id), &tree.node(tree.package(id)).name);
            let place = location(
                tree.owner_or(id, &self.own_schema),
                package,
                Some(&test.name),
                test.line,
            );
            record.capture.weakened = true;
            record.capture.warn(&format!(
                "Invalid parameter value \"{value}\" for \"--%throws\" annotation.{why} Parameter ignored.\n{place}"
            ));
        }
        Some(codes)
    }
}
