//! Gives a session the language, territory and time zone that utPLSQL-cli would give it.

use std::sync::OnceLock;

use super::connection::Connection;
use super::statement::{fill, sql};

#[derive(Debug, Default)]
pub struct Locale {
    /// The two halves of NLS_LANG. Either may be empty.
    language: String,
    territory: String,
    /// Such as `de_DE`, from LC_ALL or LANG. It fills in what NLS_LANG leaves open.
    iso_name: Option<String>,
    /// Oracle's language and territory for `iso_name`, once a session has asked.
    mapped: OnceLock<[String; 2]>,
    /// Both drivers would set today's offset, which is wrong for half of the year.
    time_zone: Option<String>,
}

fn variable(name: &str) -> Option<String> {
    std::env::var(name).ok().filter(|value| !value.is_empty())
}

fn iso_name(setting: &str) -> Option<String> {
    let name = setting.split(['.', '@']).next()?;
    let (language, country) = name.split_once(['_', '-'])?;
    Some(format!("{language}_{country}"))
}

impl Locale {
    /// Oracle Client reads NLS_LANG by itself; the thin driver does not.
    pub fn from_environment(is_oci: bool) -> Self {
        let is_region = |zone: &String| {
            let is_name = zone
                .chars()
                .all(|c| c.is_ascii_alphanumeric() || "/_-+".contains(c));
            is_name && zone.contains('/') && !zone.starts_with("Etc/")
        };
        let zone = variable("TZ")
            .map(|zone| zone.trim_start_matches(':').to_owned())
            .or_else(|| iana_time_zone::get_timezone().ok());
        let time_zone = zone.filter(|zone| is_region(zone) && variable("ORA_SDTZ").is_none());
        let nls_lang = variable("NLS_LANG");
        if is_oci && nls_lang.is_some() {
            return Locale {
                time_zone,
                ..Locale::default()
            };
        }
        let nls_lang = nls_lang.unwrap_or_default();
        let names = nls_lang.split('.').next().unwrap_or_default();
        let (language, territory) = names.split_once('_').unwrap_or((names, ""));
        Locale {
            language: language.trim().to_owned(),
            territory: territory.trim().to_owned(),
            iso_name: ["LC_ALL", "LANG"]
                .into_iter()
                .find_map(|name| iso_name(&variable(name)?)),
            mapped: OnceLock::new(),
            time_zone,
        }
    }

    /// What the database does not know is left as it is, with a warning.
    pub fn apply(&self, connection: &mut Connection) {
        let mut settings = Vec::new();
        for (part, (name, given)) in [
            ("nls_language", &self.language),
            ("nls_territory", &self.territory),
        ]
        .into_iter()
        .enumerate()
        {
            let value = if given.is_empty() {
                &self.mapped(connection)[part]
            } else {
                given
            };
            if !value.chars().all(|c| c.is_ascii_alphabetic() || c == ' ') {
                tracing::warn!(
                    "NLS_LANG was not applied: write LANGUAGE_TERRITORY, as in GERMAN_GERMANY"
                );
            } else if !value.is_empty() {
                settings.push(format!("{name} = '{value}'"));
            }
        }
        let zone = self
            .time_zone
            .iter()
            .map(|zone| format!("time_zone = '{zone}'"));
        // Apart, so that an unknown region does not undo the rest.
        for settings in zone
            .chain([settings.join(" ")])
            .filter(|settings| !settings.is_empty())
        {
            if let Err(error) =
                connection.run(&fill(sql!("set_locale"), &[("settings", &settings)]), &[])
            {
                tracing::warn!(
                    "the session keeps its default for {settings}: {}",
                    error.message
                );
            }
        }
    }

    fn mapped(&self, connection: &mut Connection) -> &[String; 2] {
        static NOTHING: [String; 2] = [String::new(), String::new()];
        let Some(iso_name) = &self.iso_name else {
            return &NOTHING;
        };
        if let Some(known) = self.mapped.get() {
            return known;
        }
        match connection.query(sql!("map_locale"), &[("locale", iso_name)]) {
            Ok(rows) => self
                .mapped
                .get_or_init(|| rows.into_iter().next().unwrap_or_default()),
            Err(error) => {
                tracing::warn!("the locale {iso_name} was not applied: {}", error.message);
                &NOTHING
            }
        }
    }
}
