//! Tag filters: `fast & !(slow | wip)`, and the older `aa,bb,-cc`.

use super::SelectError;
use crate::limits::TAG_EXPRESSION_DEPTH;

#[derive(Debug, Clone, PartialEq, Eq)]
pub enum TagFilter {
    Has(String),
    HasAny,
    Not(Box<TagFilter>),
    All(Vec<TagFilter>),
    Either(Vec<TagFilter>),
}

impl TagFilter {
    /// None for an empty filter.
    pub fn parse(text: &str) -> Result<Option<Self>, SelectError> {
        let compact: String = text.split_whitespace().collect();
        let mut wanted = Vec::new();
        let mut all = Vec::new();
        for entry in compact.split(',').filter(|entry| !entry.is_empty()) {
            let excluded = entry.strip_prefix('-');
            let mut parser = Parser {
                rest: excluded.unwrap_or(entry),
                depth: 0,
            };
            let filter = parser.whole().map_err(|problem| SelectError::Tags {
                text: text.to_owned(),
                problem,
            })?;
            match excluded {
                Some(_) => all.push(TagFilter::Not(Box::new(filter))),
                None => wanted.push(filter),
            }
        }
        if !wanted.is_empty() {
            all.push(TagFilter::Either(wanted));
        }
        Ok((!all.is_empty()).then_some(TagFilter::All(all)))
    }

    pub fn accepts(&self, tags: &[&str]) -> bool {
        match self {
            TagFilter::Has(tag) => tags.contains(&tag.as_str()),
            TagFilter::HasAny => !tags.is_empty(),
            TagFilter::Not(inner) => !inner.accepts(tags),
            TagFilter::All(parts) => parts.iter().all(|part| part.accepts(tags)),
            TagFilter::Either(parts) => parts.iter().any(|part| part.accepts(tags)),
        }
    }
}

struct Parser<'a> {
    rest: &'a str,
    depth: usize,
}

impl Parser<'_> {
    fn accept(&mut self, symbol: char) -> bool {
        self.rest
            .strip_prefix(symbol)
            .map(|rest| self.rest = rest)
            .is_some()
    }

    fn whole(&mut self) -> Result<TagFilter, String> {
        let filter = self.either()?;
        match self.rest.chars().next() {
            None => Ok(filter),
            Some(')') => Err("a `)` has no `(`".to_owned()),
            Some(next) => Err(format!("`&` or `|` is missing before `{next}`")),
        }
    }

    fn separated(
        &mut self,
        by: char,
        part: fn(&mut Self) -> Result<TagFilter, String>,
    ) -> Result<Vec<TagFilter>, String> {
        let mut parts = vec![part(self)?];
        while self.accept(by) {
            parts.push(part(self)?);
        }
        Ok(parts)
    }

    fn either(&mut self) -> Result<TagFilter, String> {
        self.separated('|', |this| {
            this.separated('&', Self::operand).map(TagFilter::All)
        })
        .map(TagFilter::Either)
    }

    fn operand(&mut self) -> Result<TagFilter, String> {
        if self.depth > TAG_EXPRESSION_DEPTH {
            return Err(format!(
                "it is nested more than {TAG_EXPRESSION_DEPTH} deep"
            ));
        }
        self.depth += 1;
        let filter = if self.accept('!') {
            TagFilter::Not(Box::new(self.operand()?))
        } else if self.accept('(') {
            let inner = self.either()?;
            self.accept(')')
                .then_some(inner)
                .ok_or("a `(` is not closed")?
        } else {
            let (tag, rest) = self.rest.split_at(
                self.rest
                    .find(['!', '&', '|', '(', ')'])
                    .unwrap_or(self.rest.len()),
            );
            self.rest = rest;
            match tag {
                "" => return Err("a tag is missing next to an operator".to_owned()),
                "any" => TagFilter::HasAny,
                "none" => TagFilter::Not(Box::new(TagFilter::HasAny)),
                _ if tag.starts_with('-') => {
                    return Err(format!(
                        "inside an expression, write `!` for the `-` of `{tag}`"
                    ));
                }
                _ => TagFilter::Has(tag.to_owned()),
            }
        };
        self.depth -= 1;
        Ok(filter)
    }
}
