//! Turns a `%throws` value into an Oracle error number.

use super::connection::Connection;
use super::statement::{fill, sql};
use crate::name::Identifier;
use crate::session::{Expected, Result};

/// The exceptions of package STANDARD, which saves each a round trip.
const PREDEFINED: [(&str, i32); 23] = [
    ("access_into_null", -6530),
    ("case_not_found", -6592),
    ("collection_is_null", -6531),
    ("cursor_already_open", -6511),
    ("dup_val_on_index", -1),
    ("invalid_cursor", -1001),
    ("invalid_number", -1722),
    ("login_denied", -1017),
    ("no_data_found", -1403),
    ("no_data_needed", -6548),
    ("not_logged_on", -1012),
    ("program_error", -6501),
    ("rowtype_mismatch", -6504),
    ("self_is_null", -30625),
    ("storage_error", -6500),
    ("subscript_beyond_count", -6533),
    ("subscript_outside_limit", -6532),
    ("sys_invalid_rowid", -1410),
    ("timeout_on_resource", -51),
    ("too_many_rows", -1422),
    ("userenv_commitscn_error", -1725),
    ("value_error", -6502),
    ("zero_divide", -1476),
];

pub fn resolve(connection: &mut Connection, value: &str) -> Result<Expected> {
    let digits = value.strip_prefix('-').unwrap_or(value);
    let number = if (1..=5).contains(&digits.len())
        && digits.bytes().all(|byte| byte.is_ascii_digit())
    {
        value.parse().ok()
    } else if let Some((_, number)) = PREDEFINED
        .iter()
        .find(|(name, _)| value.eq_ignore_ascii_case(name))
    {
        Some(*number)
    } else {
        // NO_DATA_FOUND is the one exception whose SQLCODE is not its error number.
        ask_database(connection, value)?.map(|number| if number == 100 { -1403 } else { number })
    };
    Ok(match number {
        Some(number) if number < 0 => Expected::Code(number.to_string()),
        Some(_) => Expected::NotNegative,
        None => Expected::Unknown,
    })
}

fn ask_database(connection: &mut Connection, value: &str) -> Result<Option<i32>> {
    let parts = value
        .split('.')
        .map(|part| Identifier::written(part.trim()).map(|name| name.in_oracle_sql()));
    let Some(parts) = parts
        .collect::<std::result::Result<Vec<_>, _>>()
        .ok()
        .filter(|parts| matches!(parts.len(), 2 | 3))
    else {
        return Ok(None);
    };
    for template in [sql!("exception_code"), sql!("constant_code")] {
        match connection.execute(
            &fill(template, &[("name", &parts.join("."))]),
            &[],
            [("code", 100)],
        ) {
            Ok([code]) => return Ok(code.parse().ok()),
            // It does not compile, or is no number. Any other error says nothing about the value.
            Err(error) if matches!(error.code, Some(6550 | 6502)) => {}
            Err(error) => return Err(error.into()),
        }
    }
    Ok(None)
}
