//! How a report words it when utPLSQL's own runner finds other tests than the annotations were read to hold.

/// Starts the error of a planned test that the runner said nothing of.
pub const NOT_REPORTED: &str = "utPLSQL's runner did not report this test";

/// Starts a suite's warning or error. The test's path and outcome follow.
pub const UNPLANNED: &str = "utPLSQL's runner also ran a test that is not in the plan: ";
