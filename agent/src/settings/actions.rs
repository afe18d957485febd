//! The file of actions: the only programs that the hub can have run, and only by name.

use std::path::Path;

use cairn_protocol::{
    action::{MAX_TIMEOUT_SECONDS, NAME_RULE, is_name},
    duration, text,
};
use saphyr_parser::{Event, Parser};
use serde_json::Value;

use super::{
    file::{Events, is_null, plain_yaml},
    nearest, read_text,
    value::Input,
};

const MAX_ACTIONS: usize = 64;
const KEYS: [&str; 5] = ["program", "args", "timeout_seconds", "needs_signature", "user"];

#[derive(Clone, Debug, Default, PartialEq)]
pub struct Action {
    pub name: String,
    pub program: String,
    pub args: Vec<String>,
    pub timeout_seconds: u32,
    pub needs_signature: bool,
    /// Unset, the agent's own.
    pub user: Option<String>,
}

impl Action {
    /// A line for `check-config`. It is a comment, so that the output still reads as a settings file.
    pub fn describe(&self) -> String {
        let Self { name, timeout_seconds, .. } = self;
        let command: Value = [&self.program].into_iter().chain(&self.args).map(String::as_str).collect();
        let user = self.user.as_deref().unwrap_or("the agent's user");
        let signed = if self.needs_signature { "only with" } else { "without" };
        format!("# action {name}: {command} as {user}, for at most {timeout_seconds} s, {signed} a signed op\n")
    }

    fn set(&mut self, key: &str, value: &str) -> Result<(), String> {
        let input = Input::new(value, Path::new(""))?;
        match key {
            "program" if value.starts_with('/') && !value.contains(char::is_control) => self.program = value.into(),
            "program" => return Err("expected a whole path, which starts with /".into()),
            "timeout_seconds" => self.timeout_seconds = input.time(duration::SECONDS, 1..=MAX_TIMEOUT_SECONDS)?,
            "needs_signature" => self.needs_signature = input.boolean()?,
            "user" if is_name(value.trim_start_matches('_')) => self.user = Some(value.into()),
            "user" => return Err("expected a name from /etc/passwd".into()),
            _ => return Err("expected a list, such as [--force, web]: no shell splits a line".into()),
        }
        Ok(())
    }
}

pub fn read(path: &Path) -> Result<Vec<Action>, String> {
    read_text(path).and_then(|text| parse(&text)).map_err(|fault| format!("{}: {fault}", path.display()))
}

fn parse(text: &str) -> Result<Vec<Action>, String> {
    let text = plain_yaml(text)?;
    let (mut events, mut actions) = (Events(Parser::new_from_str(&text)), Vec::<Action>::new());
    let mut is_inside = false;
    loop {
        match events.next()? {
            (Event::StreamEnd, _) => return Ok(actions),
            (Event::StreamStart | Event::DocumentStart(_) | Event::DocumentEnd, _) => {}
            (Event::MappingStart(..), _) if !is_inside => is_inside = true,
            (Event::MappingEnd, _) => is_inside = false,
            (Event::Scalar(text, style, ..), _) if !is_inside && is_null(&text, style) => {}
            (Event::Scalar(name, ..), line) if is_inside => {
                let name = text::trim(&name);
                if !is_name(name) {
                    return Err(format!("line {line}: {NAME_RULE}"));
                } else if actions.iter().any(|action| action.name == name) {
                    return Err(format!("line {line}: {name} is declared twice"));
                } else if actions.len() == MAX_ACTIONS {
                    return Err(format!("line {line}: the limit is {MAX_ACTIONS} actions"));
                }
                actions.push(action(&mut events, name, line)?);
            }
            (_, line) => return Err(format!("line {line}: expected an action's name and a colon")),
        }
    }
}

fn action(events: &mut Events, name: &str, line: usize) -> Result<Action, String> {
    let lacks_program = || format!("line {line}: {name} needs `program: /its/path`, indented below it");
    let (Event::MappingStart(..), _) = events.next()? else { return Err(lacks_program()) };
    let mut action = Action { name: name.into(), timeout_seconds: 60, needs_signature: true, ..Action::default() };
    let mut seen = Vec::new();
    loop {
        let (typed, line) = match events.next()? {
            (Event::MappingEnd, _) if action.program.is_empty() => return Err(lacks_program()),
            (Event::MappingEnd, _) => return Ok(action),
            (Event::Scalar(typed, ..), line) => (typed, line),
            (_, line) => return Err(format!("line {line}: expected a key")),
        };
        let (typed, key) = (text::trim(&typed), nearest(text::trim(&typed), KEYS));
        let outcome = match events.next()? {
            _ if key != typed => Err(format!("unknown key; the nearest is `{key}`")),
            _ if seen.contains(&key) => Err("it is set twice".into()),
            // An empty `user` must not come to mean root.
            (Event::Scalar(text, style, ..), _) if is_null(&text, style) && key != "user" => Ok(()),
            (Event::Scalar(value, ..), _) => action.set(key, text::trim(&value)),
            (Event::SequenceStart(..), _) if key == "args" => args(events).map(|args| action.args = args),
            _ => Err(format!("expected {}", if key == "args" { "a list" } else { "one plain value" })),
        };
        outcome.map_err(|fault| format!("line {line}: {name}: {typed:.24}: {fault}"))?;
        seen.push(key);
    }
}

/// Each argument is taken as it is written: `1.0` and `no` are text.
fn args(events: &mut Events) -> Result<Vec<String>, String> {
    let mut args = Vec::new();
    loop {
        match events.next()?.0 {
            Event::SequenceEnd => return Ok(args),
            Event::Scalar(arg, ..) if arg.starts_with(['“', '”', '„', '‘', '’']) => {
                return Err("one is in curly quotes: use straight ones, or none".into());
            }
            Event::Scalar(arg, ..) => args.push(arg.into_owned()),
            _ => return Err("each is one plain value: quote one that has a colon, a bracket or a brace".into()),
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn an_action_needs_a_signature_unless_its_file_says_otherwise() {
        let file = "a:\r\n  program: /bin/a\r\nb:\r\n  program: /my bin/b\r\n  args: [1.0, no, 'x, y', '']\r\n  \
            timeout_seconds: 5\r\n  needs_signature: false\r\n  user: www-data\r\n";
        let described: String = parse(file).unwrap().iter().map(Action::describe).collect();
        let expected = r#"# action a: ["/bin/a"] as the agent's user, for at most 60 s, only with a signed op
# action b: ["/my bin/b","1.0","no","x, y",""] as www-data, for at most 5 s, without a signed op
"#;
        assert_eq!(described, expected);
        assert_eq!(parse("# none yet\n").unwrap(), []);
    }

    #[test]
    fn a_mistake_is_named_with_its_line() {
        let cases = [
            ("a: /bin/a", "line 1: a needs `program"),
            ("a:\n  args: []", "line 1: a needs `program"),
            ("a:\n  program: a.sh", "line 2: a: program: expected a whole path"),
            ("a:\n  program: /a\n  args: -x -y", "line 3: a: args: expected a list"),
            ("a:\n  program: /a\n  args: [a: b]", "line 3: a: args: each is one plain value"),
            ("a:\n  program: /a\n  timeout: 5", "line 3: a: timeout: unknown key; the nearest is `timeout_seconds`"),
            ("a:\n  program: /a\n  timeout_seconds: 5d", "from 1 to 86400"),
            ("a:\n  program: /a\n  needs_signature: maybe", "true or false"),
            ("a:\n  program: /a\n  program: /b", "line 3: a: program: it is set twice"),
            ("a:\n  program: /a\na:\n  program: /b", "line 3: a is declared twice"),
            ("a:\n  program: /a\n  user:", "line 3: a: user: expected a name"),
            ("a b:\n  program: /a", "line 1: a name is"),
            ("- name: a", "line 1: expected an action's name"),
        ];
        for (file, expected) in cases {
            let fault = parse(file).unwrap_err();
            assert!(fault.contains(expected), "{file}: {fault}");
        }
    }
}
