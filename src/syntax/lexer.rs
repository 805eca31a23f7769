//! Text to lexemes, one at a time.

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Kind {
    /// An identifier.
    Word,
    /// A word after a dot, dot included: `.reg`, `.L1::evict_last`, `.2d`.
    Dotted,
    Number,
    /// With its quotes.
    String,
    Punctuation,
    /// Text that cannot be PTX. The lexer stays here.
    Invalid(&'static str),
    End,
}

#[derive(Clone, Copy, Debug)]
pub(super) struct Lexeme<'a> {
    pub kind: Kind,
    pub text: &'a str,
    pub offset: usize,
    pub starts_line: bool,
}

#[derive(Clone)]
pub(super) struct Lexer<'a> {
    text: &'a str,
    offset: usize,
}

impl<'a> Lexer<'a> {
    pub fn new(text: &'a str) -> Self {
        Self { text, offset: 0 }
    }

    pub fn next(&mut self) -> Lexeme<'a> {
        let previous_end = self.offset;
        let starts_line = self.skip_blanks() || previous_end == 0;
        let offset = self.offset;
        let rest = &self.text[offset..];
        let attached = offset == previous_end
            && self.text.as_bytes()[..offset]
                .last()
                .is_some_and(|&byte| continues_word(byte));
        let (kind, length) = classify(rest, attached);
        if !matches!(kind, Kind::Invalid(_)) {
            self.offset += length;
        }
        Lexeme {
            kind,
            text: &rest[..length],
            offset,
            starts_line,
        }
    }

    /// Passes white space and comments, and says whether a line ended among them.
    fn skip_blanks(&mut self) -> bool {
        let mut line_ended = false;
        loop {
            let rest = &self.text[self.offset..];
            let length = match rest.as_bytes() {
                [b'\n', ..] => {
                    line_ended = true;
                    1
                }
                [b' ' | b'\t', ..] => 1,
                [b'/', b'/', ..] => rest.find('\n').unwrap_or(rest.len()),
                [b'/', b'*', ..] => match rest[2..].find("*/") {
                    Some(end) => {
                        line_ended |= rest[..end + 2].contains('\n');
                        end + 4
                    }
                    None => return line_ended,
                },
                // Pasted text has no-break spaces, and joined files have a mark in the middle.
                _ => match rest.chars().next() {
                    Some(c) if c.is_whitespace() || c == '\u{feff}' => c.len_utf8(),
                    _ => return line_ended,
                },
            };
            self.offset += length;
        }
    }
}

/// The kind and length of the lexeme that `rest` starts with. `attached` is true directly after a
/// word, where `.2d` is a modifier and not a fraction.
fn classify(rest: &str, attached: bool) -> (Kind, usize) {
    let bytes = rest.as_bytes();
    match bytes {
        [] => (Kind::End, 0),
        [b'/', b'*', ..] => (Kind::Invalid("this comment is never closed"), 2),
        [b'"', ..] => match string_length(bytes) {
            Some(length) => (Kind::String, length),
            None => (Kind::Invalid("this string is not closed on its line"), 1),
        },
        [b'0'..=b'9', ..] => (Kind::Number, number_length(bytes)),
        [b'.', b'0'..=b'9', ..] if !attached => (Kind::Number, number_length(bytes)),
        [b'.', next, ..] if continues_word(*next) => {
            let mut end = word_end(bytes, 1);
            while matches!(bytes[end..], [b':', b':', next, ..] if continues_word(next)) {
                end = word_end(bytes, end + 2);
            }
            (Kind::Dotted, end)
        }
        [b'%', next, ..] if continues_word(*next) => (Kind::Word, word_end(bytes, 1)),
        [first, ..] if continues_word(*first) => (Kind::Word, word_end(bytes, 1)),
        [b'<', b'<' | b'=', ..]
        | [b'>', b'>' | b'=', ..]
        | [b'=' | b'!', b'=', ..]
        | [b'&', b'&', ..]
        | [b'|', b'|', ..] => (Kind::Punctuation, 2),
        [0x1b, ..] => {
            let cause = "a terminal's colour code; save the output with colours turned off";
            (Kind::Invalid(cause), 1)
        }
        [b'#', ..] => {
            let cause =
                "a preprocessor line, which is not PTX; run the file through `cpp -P` first";
            (Kind::Invalid(cause), 1)
        }
        [first, ..] if b"{}()[]<>,;:+-*/%&|^~!?=@".contains(first) => (Kind::Punctuation, 1),
        _ => {
            let length = rest.chars().next().map_or(0, char::len_utf8);
            (
                Kind::Invalid("this character cannot appear in PTX outside a comment or string"),
                length,
            )
        }
    }
}

fn continues_word(byte: u8) -> bool {
    byte.is_ascii_alphanumeric() || byte == b'_' || byte == b'$'
}

fn word_end(bytes: &[u8], from: usize) -> usize {
    from + bytes[from..]
        .iter()
        .take_while(|&&byte| continues_word(byte))
        .count()
}

fn number_length(bytes: &[u8]) -> usize {
    let mut end = word_end(bytes, 0);
    if matches!(
        bytes,
        [
            b'0',
            b'x' | b'X' | b'f' | b'F' | b'd' | b'D' | b'b' | b'B',
            ..
        ]
    ) {
        return end;
    }
    if bytes.get(end) == Some(&b'.') {
        end = word_end(bytes, end + 1);
    }
    if matches!(
        bytes[end - 1..],
        [b'e' | b'E', b'+' | b'-', b'0'..=b'9', ..]
    ) {
        end = word_end(bytes, end + 1);
    }
    end
}

/// As in ptxas, a backslash escapes nothing: `"C:\dir\"` is a whole string.
fn string_length(bytes: &[u8]) -> Option<usize> {
    let inside = bytes[1..]
        .iter()
        .position(|byte| matches!(byte, b'"' | b'\n'))?;
    (bytes[1 + inside] == b'"').then_some(inside + 2)
}

/// The value of an integer literal in any base, with or without `U`.
pub(super) fn integer(text: &str) -> Option<u64> {
    let text = text.strip_suffix('U').unwrap_or(text);
    let (digits, radix) = match text.as_bytes() {
        [b'0', b'x' | b'X', ..] => (&text[2..], 16),
        [b'0', b'b' | b'B', ..] => (&text[2..], 2),
        [b'0', _, ..] => (&text[1..], 8),
        [b'0'..=b'9', ..] => (text, 10),
        _ => return None,
    };
    u64::from_str_radix(digits, radix).ok()
}
