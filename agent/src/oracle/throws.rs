//! Asks Oracle what a `%throws` value stands for.

use utgrid_shared::annotation::throws::{error_number, oracle_number};

use super::DOES_NOT_COMPILE;
use super::connection::Connection;
use super::statement::{fill, sql};
use crate::name::Identifier;
use crate::session::{Expected, Result};

/// The SQLCODE of an exception that no pragma has given a number.
const USER_DEFINED: &str = "1";
/// ORA-06502: the constant is no number.
const NO_NUMBER: i32 = 6502;

fn numbered(number: Option<i32>) -> Expected {
    match number {
        Some(number) if number < 0 => Expected::Code(number.to_string()),
        Some(_) => Expected::NotNegative,
        None => Expected::Unknown,
    }
}

/// A name that is not predefined must have its package in front.
pub fn resolve(connection: &mut Connection, value: &str) -> Result<Expected> {
    if let Some(number) = oracle_number(value) {
        return Ok(numbered(Some(number)));
    }
    let parts: Option<Vec<String>> = value
        .split('.')
        .map(|part| Some(Identifier::written(part.trim()).ok()?.in_oracle_sql()))
        .collect();
    let Some(name) = parts
        .filter(|parts| matches!(parts.len(), 2..=4))
        .map(|parts| parts.join("."))
    else {
        return Ok(Expected::Unknown);
    };
    for (template, is_exception) in [
        (sql!("exception_code"), true),
        (sql!("constant_code"), false),
    ] {
        match connection.execute(&fill(template, &[("name", &name)]), &[], [("code", 100)]) {
            Ok([code]) if is_exception && code == USER_DEFINED => return Ok(Expected::Named(name)),
            Ok([code]) => return Ok(numbered(code.parse().ok().map(error_number))),
            Err(error) if matches!(error.code, Some(DOES_NOT_COMPILE | NO_NUMBER)) => {}
            Err(error) if error.ends_session() => return Err(error.into()),
            Err(error) => return Ok(Expected::Unreadable(error.message)),
        }
    }
    Ok(Expected::Unknown)
}
