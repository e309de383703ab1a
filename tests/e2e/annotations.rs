//! Findings, `%throws` and `%testcase`, as a run sees them.
