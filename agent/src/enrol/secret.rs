//! Reads the passphrase or enrolment token. No error repeats it, or the file's name, which could be the secret given by
//! mistake.

use std::{
    io::{self, IsTerminal, Write},
    path::Path,
};

use cairn_protocol::{
    text,
    token::{Token, TokenKind},
};

use crate::settings::{Environment, read_capped, read_file, token};

pub enum Secret {
    Passphrase(Token),
    EnrolmentToken(Token),
    /// Any other kind of token, which needs no enrolment.
    Token(Token),
}

impl Secret {
    pub fn read(named_file: Option<&Path>, environment: &Environment) -> Result<Self, String> {
        let (place, bytes) = if let Some(path) = named_file {
            if path == Path::new("-") { from_stdin() } else { ("the file of --secret-file", read_file(path)) }
        } else if let Some(value) = environment.get("CAIRN_ENROL_SECRET") {
            ("CAIRN_ENROL_SECRET", Ok(value.into()))
        } else if let Some(path) = environment.credential("enrol-secret") {
            ("the credential enrol-secret", read_file(&path))
        } else {
            from_stdin()
        };
        let secret = bytes.map_err(|error| error.to_string()).and_then(|bytes| Self::parse(&text::decode(&bytes)?));
        secret.map_err(|fault| format!("cannot take a passphrase or enrolment token from {place}: {fault}"))
    }

    #[cfg(feature = "install")]
    pub fn expose(&self) -> &str {
        let (Self::Passphrase(secret) | Self::EnrolmentToken(secret) | Self::Token(secret)) = self;
        secret.expose()
    }

    fn parse(text: &str) -> Result<Self, String> {
        let text = text::trim(text).trim_matches(['"', '\'', '“', '”', '‘', '’']);
        if text.starts_with(TokenKind::Enrolment.prefix()) {
            token::parse(text).map(Self::EnrolmentToken)
        } else if text.starts_with("crn_") {
            token::parse(text).map(Self::Token)
        } else {
            // The separators between a passphrase's words do not matter, so they may be one to a line.
            token::parse(&text.replace('\n', " ")).map(Self::Passphrase)
        }
    }
}

fn from_stdin() -> (&'static str, io::Result<Vec<u8>>) {
    let stdin = io::stdin();
    if !stdin.is_terminal() {
        return ("standard input", read_capped(stdin));
    }
    let _ = io::stderr().write_all(b"Passphrase or enrolment token: ");
    let mut line = String::new();
    ("the terminal", stdin.read_line(&mut line).map(|_| line.into()))
}
