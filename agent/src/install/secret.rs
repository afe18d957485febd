//! Finds the secret that an installation is given. Any kind is accepted in any of the places, since people mix them up.

use cairn_protocol::token::TokenKind;

use crate::{
    cli::Invocation,
    enrol::Secret,
    settings::{Environment, Key, Settings, TokenSource},
};

/// `None` if the token that `saved` names is to stay, or none is needed yet.
pub fn find(asked: &Invocation, environment: &Environment, saved: &Settings) -> Result<Option<Secret>, String> {
    let secret_file = asked.enrolment.secret_file.as_deref();
    let has_secret = secret_file.is_some() || environment.get("CAIRN_ENROL_SECRET").is_some();
    let flags: Vec<_> = asked.flags.iter().filter(|(key, _)| *key == Key::TokenFile).cloned().collect();
    let has_token =
        !flags.is_empty() || [Key::Token, Key::TokenFile].iter().any(|key| environment.get(&key.variable()).is_some());
    let token = match &saved.token {
        _ if has_secret && has_token => {
            return Err("both a token and an enrolment secret are given: keep one".into());
        }
        _ if has_secret => return Secret::read(secret_file, environment).map(Some),
        _ if has_token => Settings::resolve(&flags, environment, None)?.required_token()?.read()?,
        // A token in the settings is moved to a file, where it can be rotated.
        Some(TokenSource::Given(token)) => token.clone(),
        None if !asked.installation.no_start => {
            let advice = |fault| format!("this host has no token, and CAIRN_TOKEN is not set; {fault}");
            return Secret::read(None, environment).map(Some).map_err(advice);
        }
        _ => return Ok(None),
    };
    let enrols = token.expose().starts_with(TokenKind::Enrolment.prefix());
    Ok(Some(if enrols { Secret::EnrolmentToken(token) } else { Secret::Token(token) }))
}
