//! The options that describe a channel. Its secrets come from a file or a prompt, never from the command line.

use std::path::PathBuf;

use anyhow::Result;
use serde_json::{Value, json};

use crate::{api::given, failure::invalid, input, reach::Reach, times::Length};

const SECRETS: [&str; 6] = ["url", "secret", "api_key", "password", "token", "topic"];

#[derive(clap::Args)]
pub struct Fields {
    /// Read a secret (url, secret, api_key, password, token or topic) from a file; - is standard input
    #[arg(long, value_name = "FIELD=FILE")]
    secret_file: Vec<String>,
    /// Ask for a secret. A new channel asks by itself for the one that its kind needs
    #[arg(long, value_name = "FIELD", value_parser = SECRETS)]
    ask: Vec<String>,
    #[arg(long, value_parser = ["warning", "critical"])]
    min_severity: Option<String>,
    /// Send only these kinds of alert
    #[arg(long, value_name = "A,B", value_delimiter = ',')]
    kinds: Option<Vec<String>>,
    #[command(flatten)]
    reach: Reach,
    /// After a message, gather notices for this long, such as 5m
    #[arg(long, value_name = "LENGTH", value_parser = Length::or_zero)]
    cooldown: Option<Length>,
    /// For resend, ntfy and telegram: another server than the public one
    #[arg(long, value_name = "URL")]
    base_url: Option<String>,
    /// For telegram
    #[arg(long, allow_hyphen_values = true)]
    chat_id: Option<String>,
    /// Certificates, in PEM, that the hub trusts for this channel in place of the public ones
    #[arg(long, value_name = "FILE")]
    destination_ca_file: Option<PathBuf>,
    /// Let the hub send unencrypted to another machine
    #[arg(long, value_name = "BOOL", num_args = 0..=1, require_equals = true, default_missing_value = "true")]
    insecure_destination: Option<bool>,
    #[command(flatten)]
    mail: Mail,
}

#[derive(clap::Args)]
#[command(next_help_heading = "Mail")]
struct Mail {
    #[arg(long, value_name = "ADDRESS")]
    from: Option<String>,
    #[arg(long, value_name = "NAME")]
    from_name: Option<String>,
    /// The operators' addresses
    #[arg(long, value_name = "A,B", value_delimiter = ',')]
    to: Option<Vec<String>>,
    /// Send customers' own mail through this channel
    #[arg(long, value_name = "BOOL", num_args = 0..=1, require_equals = true, default_missing_value = "true")]
    for_customers: Option<bool>,
    /// The SMTP server
    #[arg(long)]
    host: Option<String>,
    #[arg(long)]
    port: Option<u16>,
    #[arg(long, value_parser = ["starttls", "tls", "none"])]
    security: Option<String>,
    #[arg(long)]
    username: Option<String>,
}

impl Fields {
    pub fn for_new(mut self, name: String, kind: &str) -> Result<Value> {
        let needed = match kind {
            "ntfy" => Some("topic"),
            "telegram" => Some("token"),
            "resend" => Some("api_key"),
            "smtp" => self.mail.username.is_some().then_some("password"),
            _ => Some("url"),
        };
        self.ask.extend(needed.map(Into::into));
        let mut body = self.body(Some(name), kind)?;
        body["kind"] = kind.into();
        Ok(body)
    }

    pub fn body(self, name: Option<String>, kind: &str) -> Result<Value> {
        let Mail { from, from_name, to, for_customers, host, port, security, username } = self.mail;
        let insecure = if kind == "smtp" { "insecure_smtp" } else { "insecure_http" };
        let mut body = given(json!({
            "name": name, "min_severity": self.min_severity, "kinds": self.kinds,
            "cooldown_seconds": self.cooldown.map(|cooldown| cooldown.seconds),
            "base_url": self.base_url, "chat_id": self.chat_id, insecure: self.insecure_destination,
            "ca_pem": self.destination_ca_file.as_deref().map(input::text).transpose()?,
            "from": from, "from_name": from_name, "to": to, "for_customers": for_customers,
            "host": host, "port": port, "security": security, "username": username,
        }));
        self.reach.add_to(&mut body);
        for source in &self.secret_file {
            let (field, secret) = secret_from(source)?;
            body[field] = secret.into();
        }
        for field in &self.ask {
            if body.get(field).is_none() {
                let typed = input::typed(&format!("The channel's {field}"), &format!("--secret-file {field}=FILE"))?;
                body[field] = json!(input::one_line(typed.expose()).map_err(invalid)?);
            }
        }
        Ok(body)
    }
}

/// No error repeats the argument, since the likeliest mistake is to give the secret itself.
fn secret_from(source: &str) -> Result<(&str, String)> {
    let (field, path) = source.split_once('=').filter(|(field, _)| SECRETS.contains(field)).ok_or_else(|| {
        invalid(format!("--secret-file takes FIELD=FILE, where FIELD is one of {}", SECRETS.join(", ")))
    })?;
    if path != "-" && !std::path::Path::new(path).exists() {
        return Err(invalid(format!("there is no such file for {field}: --secret-file takes a file, not the secret")));
    }
    Ok((field, input::secret(path.as_ref())?.expose().into()))
}
