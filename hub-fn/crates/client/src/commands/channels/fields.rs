//! The options that describe a channel. Its secrets come from a file or a prompt, never from the command line.
//!
//! The flags for each kind's own fields follow from [`Field`], so a new kind needs no change here.

use cairn_core::monitor::notify::{
    fields::{ChannelFields, Field, Input},
    services::ChannelKind,
};
use cairn_model::alerts::Severity;
use clap::{Arg, ArgAction, ArgMatches, builder::PossibleValuesParser, value_parser};
use serde_json::{Map, Value};

use crate::{prelude::*, reach::Reach, wire};

#[derive(clap::Args)]
pub struct Fields {
    #[arg(long, value_name = "FIELD=FILE", help = secret_file_help())]
    secret_file: Vec<String>,
    /// Ask for a secret. A new channel asks by itself for those that its kind needs
    #[arg(long, value_name = "FIELD", value_parser = secret_names())]
    ask: Vec<String>,
    #[arg(long, value_parser = words::<Severity>())]
    min_severity: Option<Severity>,
    /// Send only these kinds of alert
    #[arg(long, value_name = "A,B", value_delimiter = ',')]
    kinds: Option<Vec<String>>,
    #[command(flatten)]
    reach: Reach,
    /// After a message, gather notices for this long, such as 5m
    #[arg(long, value_name = "LENGTH", value_parser = Length::or_zero)]
    cooldown: Option<Length>,
    #[command(flatten)]
    of_kind: KindFlags,
}

impl Fields {
    pub fn create(mut self, name: Label, kind: ChannelKind) -> Result<Map<String, Value>> {
        let has_username = self.of_kind.0.iter().any(|(field, _)| *field == Field::Username);
        let needed = kind.fields().filter(|it| it.is_needed || (it.field == Field::Password && has_username));
        self.ask.extend(needed.filter(|it| it.field.is_secret()).map(|it| it.field.name().into()));
        self.body(ChannelFields { name: Given(Some(name)), kind: Given(Some(kind)), ..Default::default() }, Some(kind))
    }

    /// `kind` is `None` for one that only a newer hub knows.
    pub fn edit(self, name: Option<Label>, kind: Option<ChannelKind>, clear: &[String]) -> Result<Map<String, Value>> {
        let mut body = self.body(ChannelFields { name: Given(name), ..Default::default() }, kind)?;
        for name in clear.iter().map(|name| name.replace('-', "_")) {
            let is_list = Field::ALL.iter().any(|field| field.name() == name && field.input() == Input::List);
            body.insert(name, if is_list { Value::Array(Vec::new()) } else { Value::Null });
        }
        Ok(body)
    }

    fn body(self, identity: ChannelFields, kind: Option<ChannelKind>) -> Result<Map<String, Value>> {
        let mut body = wire::object(&ChannelFields {
            min_severity: Given(self.min_severity),
            kinds: Given(checked("--kinds", self.kinds)?),
            customers: self.reach.given()?,
            cooldown_seconds: Given(checked("--cooldown, in seconds", self.cooldown.map(|it| it.seconds))?),
            ..identity
        })?;
        for (first, value) in self.of_kind.0 {
            // Two fields can share a flag. If the kind takes neither, the hub refuses the first by name.
            let own = kind.and_then(|kind| kind.fields().map(|it| it.field).find(|it| it.flag() == first.flag()));
            let value = match value {
                Value::String(path) if first.input() == Input::File => input::text(path.as_ref())?.into(),
                value => value,
            };
            body.insert(own.unwrap_or(first).name().into(), value);
        }
        for source in &self.secret_file {
            let (name, secret) = secret_from(source)?;
            body.insert(name.into(), secret.into());
        }
        for name in self.ask {
            if !body.contains_key(&name) {
                let typed = input::typed(&format!("The channel's {name}"), &format!("--secret-file {name}=FILE"))?;
                body.insert(name, input::one_line(typed.expose()).map_err(invalid)?.expose().into());
            }
        }
        Ok(body)
    }
}

/// The flags that were given, each with the first field that has that flag.
struct KindFlags(Vec<(Field, Value)>);

impl clap::Args for KindFlags {
    fn augment_args(command: clap::Command) -> clap::Command {
        command.args(flags().map(|(field, flag)| argument(field, flag)))
    }

    fn augment_args_for_update(command: clap::Command) -> clap::Command {
        Self::augment_args(command)
    }
}

impl clap::FromArgMatches for KindFlags {
    fn from_arg_matches(matches: &ArgMatches) -> Result<Self, clap::Error> {
        let value = |field: Field, flag: &str| -> Option<Value> {
            Some(match field.input() {
                Input::Switch => (*matches.get_one::<bool>(flag)?).into(),
                Input::Number => (*matches.get_one::<u32>(flag)?).into(),
                Input::List => matches.get_many::<String>(flag)?.cloned().collect(),
                _ => matches.get_one::<String>(flag)?.as_str().into(),
            })
        };
        Ok(Self(flags().filter_map(|(field, flag)| Some((field, value(field, &flag)?))).collect()))
    }

    fn update_from_arg_matches(&mut self, matches: &ArgMatches) -> Result<(), clap::Error> {
        Self::from_arg_matches(matches).map(|parsed| *self = parsed)
    }
}

/// Each flag once, with the first field that has it.
fn flags() -> impl Iterator<Item = (Field, String)> {
    let is_first = |field: &&Field| Field::ALL.iter().find(|it| it.flag() == field.flag()) == Some(field);
    Field::ALL.iter().filter(is_first).filter_map(|field| Some((*field, field.flag()?)))
}

fn argument(field: Field, flag: String) -> Arg {
    let takes_it = |kind: &&ChannelKind| kind.fields().any(|it| it.field.flag() == field.flag());
    let kinds: Vec<&str> = ChannelKind::ALL.iter().filter(takes_it).map(|kind| kind.name()).collect();
    let only = if kinds.len() < ChannelKind::ALL.len() { format!(". For {}", kinds.join(", ")) } else { String::new() };
    // Clap takes only static names. The id is the flag, since the field `insecure_http` has a common option's id.
    let flag = &*flag.leak();
    let argument = Arg::new(flag).long(flag).help(format!("{}{only}", field.help()));
    let argument = argument.value_name(&*field.name().to_uppercase().leak());
    match field.input() {
        Input::Switch => {
            let argument = argument.value_name("BOOL").value_parser(value_parser!(bool));
            argument.num_args(0..=1).require_equals(true).default_missing_value("true")
        }
        Input::Number => argument.value_parser(value_parser!(u32)),
        Input::List => argument.value_name("A,B").value_delimiter(',').action(ArgAction::Append),
        Input::Choice(choices) => argument.value_parser(PossibleValuesParser::new(choices.iter().map(|(it, _)| *it))),
        Input::File => argument.value_name("FILE").value_hint(clap::ValueHint::FilePath),
        // A Telegram group's id is negative.
        Input::Text | Input::Password => argument.allow_negative_numbers(true),
    }
}

fn secret_names() -> Vec<&'static str> {
    Field::ALL.iter().filter(|field| field.is_secret()).map(|field| field.name()).collect()
}

fn secret_file_help() -> String {
    format!("Read a secret ({}) from a file; - is standard input", secret_names().join(", "))
}

/// No error repeats the argument, since the likeliest mistake is to give the secret itself.
fn secret_from(source: &str) -> Result<(&str, String)> {
    let (field, path) =
        source.split_once('=').filter(|(field, _)| secret_names().contains(field)).ok_or_else(|| {
            invalid(format!("--secret-file takes FIELD=FILE, where FIELD is one of {}", secret_names().join(", ")))
        })?;
    if path != "-" && !Path::new(path).exists() {
        return Err(invalid(format!("there is no such file for {field}: --secret-file takes a file, not the secret")));
    }
    if Field::ALL.iter().any(|it| it.name() == field && it.input() == Input::File) {
        return Ok((field, input::text(path.as_ref())?));
    }
    Ok((field, input::secret(path.as_ref())?.expose().into()))
}
