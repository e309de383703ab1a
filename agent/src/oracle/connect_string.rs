//! Reads `user/password@target` in the forms that utPLSQL-cli and SQL*Plus take.

use utgrid_shared::transport::Secret;

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Privilege {
    Sysdba,
    Sysoper,
}

#[derive(Debug, Clone)]
pub struct Login {
    /// May be `proxy[user]`.
    pub user: String,
    pub password: Option<Secret>,
    pub privilege: Option<Privilege>,
    /// As the drivers take it.
    pub target: String,
    /// For messages.
    pub place: String,
}

impl Login {
    /// None if it is not a connect string.
    pub fn parse(text: &str) -> Option<Self> {
        let (text, trailing_privilege) = split_privilege(text);
        let (user, rest) = quoted(text, &['/', '@'])
            .or_else(|| text.find(['/', '@']).map(|end| text.split_at(end)))?;
        let (password, target) = match rest.strip_prefix('/') {
            // An unquoted password may hold `@` too. Taking the last one keeps all of it out of messages.
            Some(rest) => quoted(rest, &['@']).or_else(|| {
                descriptor_start(rest)
                    .or(rest.rfind('@'))
                    .map(|end| rest.split_at(end))
            })?,
            None => ("", rest),
        };
        let place = target.strip_prefix('@')?.trim();
        let (user, privilege) = split_privilege(user);
        let password = (!password.is_empty()).then(|| Secret::new(password));
        let is_complete =
            !place.is_empty() && !user.contains(':') && (password.is_none() || !user.is_empty());
        is_complete.then(|| Login {
            user: user.to_owned(),
            password,
            privilege: privilege.or(trailing_privilege),
            target: for_drivers(place),
            place: place.to_owned(),
        })
    }

    /// `/@alias`, or `[user]/@alias`: the credentials come from a wallet or the operating system.
    pub fn is_external(&self) -> bool {
        self.password.is_none() && (self.user.is_empty() || self.user.starts_with('['))
    }
}

fn descriptor_start(text: &str) -> Option<usize> {
    text.to_ascii_lowercase().find("@(description")
}

/// What stands between a leading quote and the first quote that one of `followers` comes after, and the rest.
fn quoted<'t>(text: &'t str, followers: &[char]) -> Option<(&'t str, &'t str)> {
    let inner = text.strip_prefix('"')?;
    let end = inner
        .match_indices('"')
        .map(|(at, _)| at)
        .find(|&at| inner[at + 1..].starts_with(followers))?;
    Some((&inner[..end], &inner[end + 1..]))
}

fn split_privilege(text: &str) -> (&str, Option<Privilege>) {
    let split = text
        .trim()
        .rsplit_once(char::is_whitespace)
        .and_then(|(before, role)| {
            let (rest, keyword) = before.trim_end().rsplit_once(char::is_whitespace)?;
            let privilege = match role.to_ascii_lowercase().as_str() {
                "sysdba" => Privilege::Sysdba,
                "sysoper" => Privilege::Sysoper,
                _ => return None,
            };
            keyword
                .eq_ignore_ascii_case("as")
                .then_some((rest.trim_end(), Some(privilege)))
        });
    split.unwrap_or((text.trim(), None))
}

/// Only JDBC knows `host:port:SID`.
fn for_drivers(place: &str) -> String {
    match place.rsplitn(3, ':').collect::<Vec<_>>()[..] {
        [sid, port, host]
            if port.parse::<u16>().is_ok() && !place.contains(['/', '(']) && !sid.contains(']') =>
        {
            let host = host.trim_matches(['[', ']']);
            format!(
                "(DESCRIPTION=(ADDRESS=(PROTOCOL=TCP)(HOST={host})(PORT={port}))(CONNECT_DATA=(SID={sid})))"
            )
        }
        _ => as_descriptor(place)
            .unwrap_or_else(|| place.strip_prefix("//").unwrap_or(place).to_owned()),
    }
}

/// The thin driver would cut a service name such as `orders-test` short, and reach `orders`.
fn as_descriptor(place: &str) -> Option<String> {
    let (protocol, rest) = place
        .split_once("://")
        .unwrap_or(("tcp", place.trim_start_matches("//")));
    let (address, service) = rest
        .split_once('/')
        .filter(|_| !place.contains(['(', '?']))?;
    let (service, instance) = service
        .split_once('/')
        .map_or((service, String::new()), |(service, name)| {
            (service, format!("(INSTANCE_NAME={name})"))
        });
    let (service, server) = service
        .split_once(':')
        .map_or((service, String::new()), |(service, kind)| {
            (service, format!("(SERVER={kind})"))
        });
    let describe = |address: &str| {
        let (host, port) = address
            .rsplit_once(':')
            .filter(|(_, port)| port.parse::<u16>().is_ok())
            .unwrap_or((address, "1521"));
        format!(
            "(ADDRESS=(PROTOCOL={protocol})(HOST={})(PORT={port}))",
            host.trim_matches(['[', ']'])
        )
    };
    let is_cut = !service
        .chars()
        .all(|c| c.is_ascii_alphanumeric() || c == '_' || c == '.');
    is_cut.then(|| {
        format!(
            "(DESCRIPTION={}(CONNECT_DATA=(SERVICE_NAME={service}){server}{instance}))",
            address.split([',', ';']).map(describe).collect::<String>()
        )
    })
}

#[cfg(test)]
mod tests {
    use super::*;

    fn parts(text: &str) -> String {
        let login = Login::parse(text).unwrap();
        let password = login.password.as_ref().map_or("-", Secret::reveal);
        format!(
            "{}|{password}|{}|{:?}|{}",
            login.user,
            login.target,
            login.privilege,
            login.is_external()
        )
    }

    #[test]
    fn reads_every_form() {
        let descriptor =
            "(DESCRIPTION=(ADDRESS=(PROTOCOL=TCP)(HOST=db)(PORT=1521))(CONNECT_DATA=(SID=XE)))";
        for (text, expected) in [
            ("app/pw@db:1521/svc", "app|pw|db:1521/svc|None|false"),
            ("app/pw@//db/svc", "app|pw|db/svc|None|false"),
            ("app/\"p@s/s\"@alias", "app|p@s/s|alias|None|false"),
            (
                "app/pw@db/a-b",
                "app|pw|(DESCRIPTION=(ADDRESS=(PROTOCOL=tcp)(HOST=db)(PORT=1521))(CONNECT_DATA=(SERVICE_NAME=a-b)))|None|false",
            ),
            ("app/p@ss@alias", "app|p@ss|alias|None|false"),
            ("\"my/us@r\"/pw@alias", "my/us@r|pw|alias|None|false"),
            (
                "app/pw@db:1521:XE",
                &format!("app|pw|{descriptor}|None|false"),
            ),
            (
                &format!("app/pw@{descriptor}"),
                &format!("app|pw|{descriptor}|None|false"),
            ),
            (
                "\"sys as sysdba\"/pw@alias",
                "sys|pw|alias|Some(Sysdba)|false",
            ),
            (
                "sys/pw@alias AS SYSOPER",
                "sys|pw|alias|Some(Sysoper)|false",
            ),
            ("ci[app]/pw@alias", "ci[app]|pw|alias|None|false"),
            ("app@db:1521/svc", "app|-|db:1521/svc|None|false"),
            ("/@alias", "|-|alias|None|true"),
            ("[app]/@alias", "[app]|-|alias|None|true"),
            (
                "app/pw@tcps://db:2484/svc",
                "app|pw|tcps://db:2484/svc|None|false",
            ),
            ("app/pw@[::1]:1521/svc", "app|pw|[::1]:1521/svc|None|false"),
        ] {
            assert_eq!(parts(text), expected, "{text}");
        }
    }

    #[test]
    fn refuses_what_is_no_connect_string() {
        for text in [
            "",
            "app",
            "app/pw",
            "app/pw@",
            "/pw@db",
            "mysql://app:pw@db/x",
            "app:pw@db",
        ] {
            assert!(Login::parse(text).is_none(), "{text}");
        }
    }
}
