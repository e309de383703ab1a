//! Writes indented XML in which any text stays text.

use std::borrow::Cow;

use utgrid_shared::text::{for_terminal, printable};

pub type Attributes<'a> = [(&'a str, &'a str)];

pub struct Xml {
    text: String,
    open: Vec<&'static str>,
}

/// Escapes for XML and HTML, and so that a CI log takes nothing in it for a command.
pub fn escape(text: &str) -> String {
    let visible = printable(text);
    let escaped = quick_xml::escape::escape(&*visible);
    match for_terminal(&visible) {
        Cow::Owned(defused) if defused != visible => escaped
            .replace("##", "&#35;&#35;")
            .replace("::", "&#58;&#58;"),
        _ => escaped.into_owned(),
    }
}

impl Xml {
    pub fn new() -> Self {
        Xml {
            text: "<?xml version=\"1.0\" encoding=\"UTF-8\"?>\n".to_owned(),
            open: Vec::new(),
        }
    }

    fn start(&mut self, name: &str, attributes: &Attributes<'_>) {
        self.text += &format!("{}<{name}", "  ".repeat(self.open.len()));
        for (key, value) in attributes {
            self.text += &format!(
                " {key}=\"{}\"",
                escape(value).replace('\n', "&#10;").replace('\t', "&#9;")
            );
        }
    }

    pub fn open(&mut self, name: &'static str, attributes: &Attributes<'_>) {
        self.start(name, attributes);
        self.text += ">\n";
        self.open.push(name);
    }

    pub fn close(&mut self) {
        if let Some(name) = self.open.pop() {
            self.text += &format!("{}</{name}>\n", "  ".repeat(self.open.len()));
        }
    }

    pub fn leaf(&mut self, name: &str, attributes: &Attributes<'_>, text: &str) {
        self.start(name, attributes);
        self.text += &if text.is_empty() {
            "/>\n".to_owned()
        } else {
            format!(">{}</{name}>\n", escape(text))
        };
    }

    /// Leaves the element out when the text is empty.
    pub fn optional(&mut self, name: &str, text: &str) {
        if !text.is_empty() {
            self.leaf(name, &[], text);
        }
    }

    /// Closes what is still open.
    pub fn finish(mut self) -> String {
        while !self.open.is_empty() {
            self.close();
        }
        self.text
    }
}
