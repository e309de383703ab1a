//! What can be told from a request alone.

use utgrid_proto::RunRequest;
use utgrid_shared::limits::TARGETS_PER_RUN;
use utgrid_shared::select::{SelectError, Selection, matching_nodes};
use utgrid_shared::text::shorten;
use utgrid_shared::tree::Tree;

use super::locks::is_lock_tag;

pub fn selection(request: &RunRequest) -> Result<Selection, SelectError> {
    let mut selection = Selection::parse(&request.paths, &request.tags)?;
    selection.seed = request.seed;
    Ok(selection)
}

/// What can be seen to be wrong without a database.
pub fn check_request(request: &RunRequest) -> Result<(), String> {
    selection(request).map_err(|error| error.to_string())?;
    for rule in &request.rules {
        matching_nodes(&Tree::default(), "", &rule.path).map_err(|error| match error {
            SelectError::PathFormat { problem, .. } => {
                format!(
                    "the configured path `{}` is not valid: {problem}",
                    shorten(&rule.path, 200)
                )
            }
            other => other.to_string(),
        })?;
        if let Some(tag) = rule.tags.iter().find(|tag| !is_lock_tag(tag)) {
            return Err(format!(
                "the rule for `{}` has the tag `{}`; it takes `parallel`, `exclusive` or `lock:<name>`",
                rule.path,
                shorten(tag, 100)
            ));
        }
    }
    if request.targets.len() > TARGETS_PER_RUN {
        return Err(format!(
            "a run takes at most {TARGETS_PER_RUN} targets; start several runs"
        ));
    }
    request
        .targets
        .iter()
        .try_for_each(|name| check_target_name(name))
}

pub fn check_target_name(name: &str) -> Result<(), String> {
    let is_plain = (1..=64).contains(&name.len())
        && name
            .chars()
            .all(|c| c.is_alphanumeric() || "-_.".contains(c));
    if is_plain {
        Ok(())
    } else {
        Err(format!(
            "`{}` is no target name; use up to 64 letters, digits, `-`, `_` and `.`",
            shorten(name, 100)
        ))
    }
}
