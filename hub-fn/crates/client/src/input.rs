//! What the user gives a command: files, passwords, `NAME=VALUE` pairs and confirmations.

use std::{
    fs::File,
    io::{self, IsTerminal, Read, Write, stderr, stdin},
    path::Path,
};

use anyhow::{Context, Result, bail};
use cairn_protocol::{text, token::Token};
use serde_json::{Map, Value};

use crate::failure::invalid;

const MAX_FILE_MIB: u64 = 16;

/// `-` is standard input.
pub fn bytes(path: &Path) -> Result<Vec<u8>> {
    bytes_up_to(path, MAX_FILE_MIB)
}

pub fn bytes_up_to(path: &Path, mib: u64) -> Result<Vec<u8>> {
    let read = || -> io::Result<Vec<u8>> {
        let source: Box<dyn Read> = if path == "-" { Box::new(stdin()) } else { Box::new(File::open(path)?) };
        let mut bytes = Vec::new();
        source.take((mib << 20) + 1).read_to_end(&mut bytes)?;
        if bytes.len() as u64 > mib << 20 {
            return Err(io::Error::other(format!("it is over the limit of {mib} MiB")));
        }
        Ok(bytes)
    };
    read().map_err(|error| fault_in(path, error))
}

pub fn text(path: &Path) -> Result<String> {
    text::decode(&bytes(path)?).map_err(|fault| fault_in(path, fault))
}

pub fn json_object(path: &Path) -> Result<Map<String, Value>> {
    serde_json::from_str(&text(path)?).map_err(|fault| fault_in(path, format!("it is not a JSON object: {fault}")))
}

pub fn fault_in(path: &Path, fault: impl std::fmt::Display) -> anyhow::Error {
    let as_token = Token::new(path.to_string_lossy());
    match as_token.parts() {
        Some(_) => invalid(format!("{as_token} is a token, not the name of a file")),
        None if path == "-" => invalid(format!("standard input: {fault}")),
        None => invalid(format!("{}: {fault}", path.display())),
    }
}

/// A file that holds one value, such as a token or an address with a secret in it.
pub fn secret(path: &Path) -> Result<Token> {
    one_line(&text(path)?).map_err(|fault| fault_in(path, fault))
}

pub fn one_line(saved: &str) -> Result<Token, &'static str> {
    match text::trim(saved) {
        "" => Err("it is empty"),
        value if value.contains('\n') => Err("it has more than one line, and should hold the one value alone"),
        value if value.contains(char::is_control) => Err("it has a control character"),
        value => Ok(Token::new(value)),
    }
}

/// One password a line. Spaces are kept, since they may be part of it.
pub fn piped_passwords<const N: usize>() -> Result<[Token; N]> {
    let text = text(Path::new("-"))?;
    let lines: Vec<Token> = text.lines().filter(|line| !line.is_empty()).map(Token::new).collect();
    lines.try_into().map_err(|lines: Vec<Token>| {
        invalid(format!("expected {N} line(s) of password on standard input, and found {}", lines.len()))
    })
}

/// Asks without echo. `otherwise` is the option for when there is no terminal.
pub fn typed(prompt: &str, otherwise: &str) -> Result<Token> {
    if !stdin().is_terminal() {
        return Err(invalid(format!("there is no terminal to ask on: use {otherwise}")));
    }
    rpassword::prompt_password(format!("{}: ", text::escaped(prompt)))
        .map(Token::new)
        .context("cannot read the terminal")
}

pub fn typed_password(prompt: &str) -> Result<Token> {
    typed(prompt, "--password-stdin")
}

pub fn typed_new_password() -> Result<Token> {
    let password = typed_password("New password")?;
    if typed_password("The same again")? != password {
        return Err(invalid("the two passwords differ"));
    }
    Ok(password)
}

/// The value is JSON if it parses as that, and otherwise text.
pub fn field(text: &str) -> Result<(String, Value), &'static str> {
    let (name, value) = text.split_once('=').ok_or("expected NAME=VALUE")?;
    Ok((name.trim().into(), serde_json::from_str(value).unwrap_or_else(|_| value.into())))
}

/// A [`field`] of the API's own, whose name may be written with dashes.
pub fn assignment(text: &str) -> Result<(String, Value), &'static str> {
    field(text).map(|(name, value)| (name.replace('-', "_"), value))
}

#[derive(clap::Args)]
pub struct Consent {
    /// Do not ask first
    #[arg(long, short)]
    yes: bool,
}

impl Consent {
    pub fn ask(&self, question: &str) -> Result<()> {
        if self.yes {
            return Ok(());
        }
        if !stdin().is_terminal() {
            return Err(invalid(format!("{question} There is no terminal to ask on: add --yes")));
        }
        write!(stderr(), "{} [y/N] ", text::escaped(question))?;
        let mut answer = String::new();
        stdin().read_line(&mut answer)?;
        if !matches!(answer.trim().to_lowercase().as_str(), "y" | "yes") {
            bail!("nothing was changed");
        }
        Ok(())
    }
}
