//! The shape of a token: `crn_<kind>_<record id>_<secret>`.
//!
//! The record id lets the hub find a token's hash with one read, and refuse a malformed token with none.

use std::fmt;

use strum::{IntoStaticStr, VariantArray};

use crate::text::is_plain;

/// 32 bytes in unpadded base64url.
const SECRET_CHARS: usize = 43;
/// Room for a guest's id: a customer's, a host's and its own name.
const MAX_RECORD_ID_CHARS: usize = 170;

#[derive(Clone, Copy, Debug, PartialEq, Eq, IntoStaticStr, VariantArray)]
pub enum TokenKind {
    #[strum(serialize = "crn_h_")]
    Host,
    #[strum(serialize = "crn_a_")]
    Api,
    #[strum(serialize = "crn_e_")]
    Enrolment,
    /// The value of a browser's cookie.
    #[strum(serialize = "crn_l_")]
    Login,
    /// A guest's key to the hub. Its agent makes it.
    #[strum(serialize = "crn_g_")]
    Guest,
    /// A guest's token for its agent. No hub takes it.
    #[strum(serialize = "crn_b_")]
    Local,
    /// For the program of one execution.
    #[cfg(feature = "manage")]
    #[strum(serialize = "crn_r_")]
    Execution,
}

impl TokenKind {
    pub fn prefix(self) -> &'static str {
        self.into()
    }
}

/// A secret that prints as its last four characters, so that it cannot reach a log by accident.
#[derive(Clone, PartialEq, Eq, serde::Serialize, serde::Deserialize)]
#[cfg_attr(feature = "schema", derive(schemars::JsonSchema), schemars(inline))]
pub struct Token(String);

impl Token {
    /// Any text may be a token: those imported from an earlier system have no set shape.
    pub fn new(text: impl Into<String>) -> Self {
        Self(text.into())
    }

    pub fn expose(&self) -> &str {
        &self.0
    }

    /// The kind and the record id, if the token has Cairn's shape.
    pub fn parts(&self) -> Option<(TokenKind, &str)> {
        let (kind, rest) =
            TokenKind::VARIANTS.iter().find_map(|&kind| Some((kind, self.0.strip_prefix(kind.prefix())?)))?;
        let (id, secret) = rest.split_at_checked(rest.len().checked_sub(SECRET_CHARS)?)?;
        let id = id.strip_suffix('_')?;
        ((1..=MAX_RECORD_ID_CHARS).contains(&id.len()) && is_plain(id, b"-_.~") && is_plain(secret, b"-_"))
            .then_some((kind, id))
    }
}

impl fmt::Display for Token {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        // Four characters of a short secret would give too much of it away.
        let tail = self.0.get(self.0.len().saturating_sub(4)..).filter(|_| self.0.len() >= 12);
        write!(f, "...{}", tail.unwrap_or_default())
    }
}

impl fmt::Debug for Token {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        fmt::Display::fmt(self, f)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn underscores_in_either_part_do_not_confuse_it() {
        let token = Token::new(format!("crn_h_acme~my_box__{}", "_".repeat(43)));
        assert_eq!(token.parts(), Some((TokenKind::Host, "acme~my_box_")));
    }

    #[test]
    fn other_shapes_have_no_parts() {
        let secret = "a".repeat(43);
        let others = [format!("crn_h__{secret}"), format!("crn_x_a_{secret}"), format!("crn_h_a/b_{secret}")];
        for text in others.into_iter().chain(["crn_h_a_short".into(), format!("crn_h_a_{}", "é".repeat(22))]) {
            assert_eq!(Token::new(&text).parts(), None, "{text}");
        }
    }

    #[test]
    fn only_the_last_four_characters_print() {
        assert_eq!(format!("{0} {0:?}", Token::new("0123456789abcdef")), "...cdef ...cdef");
        assert_eq!(Token::new("short").to_string(), "...");
    }
}
