//! All that is shown and asked. Nothing that passes through here can move the cursor or reorder text.

use std::io::{IsTerminal, Write, stderr, stdin, stdout};

use crate::Result;

/// It fails if the line cannot be shown, so that nothing is signed unseen.
pub fn say(line: &str) -> Result<()> {
    writeln!(stdout(), "{}", printable(line)).map_err(|error| format!("cannot write to standard output: {error}"))
}

pub fn complain(fault: &str) {
    // There is nowhere left to report a failure of this.
    let _ = writeln!(stderr(), "cairn-sign: {}", printable(fault));
}

/// A heading, and what belongs under it.
pub fn show(lines: &[String]) -> Result<()> {
    indented(lines).try_for_each(|line| say(&line))
}

/// Asks about lines that [`show`] has shown. The question repeats their heading, which may have scrolled away.
pub fn agrees_to(lines: &[String]) -> Result<bool> {
    if !stdin().is_terminal() || !stderr().is_terminal() {
        return Err("there is no terminal to ask on: run this in one, or add --yes".into());
    }
    let ask = || {
        if !stdout().is_terminal() {
            indented(lines).try_for_each(|line| writeln!(stderr(), "{}", printable(&line)))?;
        }
        // What was typed before the op appeared is no answer to it.
        #[cfg(unix)]
        rustix::termios::tcflush(stdin(), rustix::termios::QueueSelector::IFlush)?;
        write!(stderr(), "{}: sign? [y/N] ", printable(lines.first().map_or("", String::as_str)))?;
        stdin().lines().next().unwrap_or(Ok(String::new()))
    };
    let answer = ask().map_err(|error| format!("cannot ask on the terminal: {error}"))?;
    Ok(matches!(answer.trim().to_lowercase().as_str(), "y" | "yes"))
}

pub fn passphrase(prompt: &str) -> std::io::Result<zeroize::Zeroizing<String>> {
    rpassword::prompt_password(printable(prompt)).map(Into::into)
}

fn indented(lines: &[String]) -> impl Iterator<Item = String> {
    lines.iter().enumerate().map(|(at, line)| if at == 0 { line.clone() } else { format!("  {line}") })
}

/// Escapes all that is not printable ASCII, which is more than `text::escaped` does: before a signature, a Cyrillic letter
/// must not pass for a Latin one.
fn printable(text: &str) -> String {
    text.chars().map(|c| if matches!(c, ' '..='~') { c.into() } else { c.escape_default().to_string() }).collect()
}
