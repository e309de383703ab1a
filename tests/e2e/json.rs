//! Compares JSON across versions.

/// Whether `found` has all that `expected` has. Later versions may add fields.
pub fn holds(found: &serde_json::Value, expected: &serde_json::Value) -> bool {
    match (found.as_array(), expected.as_array(), expected.as_object()) {
        (Some(found), Some(expected), _) => {
            found.len() == expected.len() && found.iter().zip(expected).all(|(a, b)| holds(a, b))
        }
        (_, _, Some(fields)) => fields.iter().all(|(key, value)| holds(&found[key], value)),
        _ => found == expected,
    }
}
