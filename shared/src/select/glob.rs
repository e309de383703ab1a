//! Matches a pattern in which `*` stands for any run of characters, a piece of text at a time.

/// The positions in the pattern that the text so far can have reached, in ascending order.
#[derive(Debug, Clone)]
pub struct Glob<'p> {
    pattern: &'p [u8],
    reached: Vec<usize>,
}

impl<'p> Glob<'p> {
    pub fn new(pattern: &'p str) -> Self {
        let mut glob = Glob {
            pattern: pattern.as_bytes(),
            reached: Vec::new(),
        };
        glob.reach(0);
        glob
    }

    pub fn matches(pattern: &str, text: &str) -> bool {
        if pattern.contains('*') {
            Glob::new(pattern).after(text).is_match()
        } else {
            pattern == text
        }
    }

    /// Also reaches past stars, since they may stand for nothing.
    fn reach(&mut self, mut position: usize) {
        while self.reached.last().is_none_or(|&last| last < position) {
            self.reached.push(position);
            if self.pattern.get(position) != Some(&b'*') {
                break;
            }
            position += 1;
        }
    }

    pub fn after(&self, text: &str) -> Self {
        let mut glob = self.clone();
        let mut before = Vec::new();
        for byte in text.bytes() {
            std::mem::swap(&mut before, &mut glob.reached);
            glob.reached.clear();
            for &position in &before {
                match self.pattern.get(position) {
                    Some(b'*') => glob.reach(position),
                    Some(&expected) if expected == byte => glob.reach(position + 1),
                    _ => {}
                }
            }
        }
        glob
    }

    pub fn or(mut self, other: Self) -> Self {
        self.reached.extend(other.reached);
        self.reached.sort_unstable();
        self.reached.dedup();
        self
    }

    pub fn is_match(&self) -> bool {
        self.reached.last() == Some(&self.pattern.len())
    }

    pub fn is_hopeless(&self) -> bool {
        self.reached.is_empty()
    }
}
