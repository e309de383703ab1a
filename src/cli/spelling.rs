//! Arguments as they are typed: utPLSQL-cli's single-dash flags, and passwords that must not be echoed.

use std::ffi::OsString;

const SINGLE_DASH: [&str; 13] = [
    "scc",
    "fcode",
    "seed",
    "include",
    "exclude",
    "source_path",
    "test_path",
    "owner",
    "regex_expression",
    "type_mapping",
    "owner_subexpression",
    "type_subexpression",
    "name_subexpression",
];

pub fn in_our_spelling(arguments: &[OsString]) -> Vec<OsString> {
    let respell = |(position, argument): (usize, &OsString)| {
        let name = argument
            .to_str()
            .and_then(|text| text.strip_prefix('-')?.split('=').next());
        // `--tags -owner` excludes a tag.
        let is_value = position > 0 && arguments[position - 1] == "--tags";
        let mut spelled = OsString::from(
            if name.is_some_and(|name| SINGLE_DASH.contains(&name)) && !is_value {
                "-"
            } else {
                ""
            },
        );
        spelled.push(argument);
        spelled
    };
    arguments.iter().enumerate().map(respell).collect()
}

/// A message may quote a misplaced argument, and that may be a connect string.
pub fn without_connect_strings(message: &str, arguments: &[OsString]) -> String {
    let mut message = message.to_owned();
    for argument in arguments
        .iter()
        .skip(1)
        .map(|argument| argument.to_string_lossy())
    {
        let value = argument
            .split_once('=')
            .filter(|_| argument.starts_with('-'))
            .map_or(&*argument, |(_, value)| value);
        let has_password = value
            .rsplit_once('@')
            .is_some_and(|(login, _)| login.contains('/') && !login.starts_with(['/', '.']));
        if has_password || (value.contains("://") && value.contains("password=")) {
            message = message
                .replace(value, "<connect string>")
                .replace(&value.to_lowercase(), "<connect string>");
        }
    }
    message
}
