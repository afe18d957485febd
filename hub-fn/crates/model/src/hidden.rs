//! Redacts secrets from the audit log, and from answers to callers who may not write them.
//!
//! In a document that is meant for secrets, every value is hidden. In data that is meant to be read, such as an event's
//! payload, only what has the name or the shape of a secret is hidden.

use std::sync::LazyLock;

use regex::Regex;
use serde_json::{Map, Value};

/// What a hidden value reads as.
pub const HIDDEN: &str = "(hidden)";

/// Matches the name of a secret. Short words count only at the end of a name: `key` matches `ssh_key`, not `keyboard`.
/// Without a separator they need capitals or a known word before them: `DBPASS`, `dbPass` and `dbpass`, not `compass`.
const NAME: &str = "(?:[a-z0-9_.-]*\
    (?:password|passwd|passphrase|secret|token|credential|authorization|cookie|signature|webhook|\
    (?:api|private|access)[_-]?key)[a-z0-9_.-]*|\
    (?:[a-z0-9_.-]*(?:[_.-]|db|sql|pg|root|admin|user|smtp|mail|app|master|encryption|signing|session|licen[cs]e))?\
    (?:key|pass|pwd|pw|auth|pin|sig|dsn|salt|pepper)|\
    [a-z0-9_.-]*(?-i:(?:KEYS?|PASS|PWD?|SALT)(?:_?[0-9]+)?|Key|Pass|Pwd|Salt))";
/// Matches a value: quoted text, even if truncated; a list or an object, to the end of the line; or one word.
const VALUE: &str = r#"(?:"(?:[^"\\]|\\.)*"?|'[^']*'?|[\[{].*|(?:(?:bearer|basic) +)?[^\s&"']+)"#;

static SECRET_NAME: LazyLock<Regex> = LazyLock::new(|| compile(&format!("^{NAME}$")));

/// Matches the user and password in a URL. An op's summary writes `://` as `[:]//`, which matches too.
static URL_SHAPES: LazyLock<[Regex; 2]> = LazyLock::new(|| {
    // A password may have a slash in it, but digits and then a slash are a port.
    [r#"(:\]?//)[^\s/":\[]*:(?:[0-9]*[^0-9\s/"]|/)[^\s"]*(@)"#, r#"(:\]?//)[^\s/"]+(@)"#].map(compile)
});

/// Patterns of secrets in text. Each match is replaced by its two groups, with [`HIDDEN`] between them.
static SHAPES: LazyLock<[Regex; 11]> = LazyLock::new(|| {
    [
        r"(-----BEGIN [a-z ]*PRIVATE KEY-----)(?s:.*?)(-----END|\z)",
        // A database's address with no scheme.
        r#"([a-z0-9_]:)[^\s/"][^\s"]*(@(?:tcp[46]?|unix)?\(|@/)"#,
        r#"([a-z0-9_]:)[^\s/:"][^\s:"]*(@[a-z0-9_.-]+:[0-9]{2,5}(?-u:\b))"#,
        // Passwords on command lines.
        &format!(r"((?:(?:mysql|mariadb)[^\n|;]*?|(?:^|\s)-u *\S+) +(?-i:-p)){VALUE}()"),
        &format!(r"((?:(?:sshpass|mongo[a-z]*| login)(?: [^\n|;]*?)?? (?-i:-p)|redis-cli[^\n|;]*? -a) *){VALUE}()"),
        r#"((?:^|\s)(?:-[a-z]*u +|-u|--(?:proxy-)?user[ =]+)["']?[a-z][^\s:"']*:)[^\s/"'][^\s"']*()"#,
        r#"(hooks\.slack\.com/|/api/webhooks/|api\.telegram\.org/bot|hc-ping\.com/)[^\s"']+()"#,
        &format!(r#"((?-u:\b){NAME}["']?[ \t]*[:=][ \t]*){VALUE}()"#),
        &format!(r"(--{NAME} +){VALUE}()"),
        r"(bearer +)[a-z0-9._~+/=-]{8,}()",
        r"()(?:crn_[a-z]_[a-z0-9._~-]{20,}|eyJ[a-z0-9_-]{8,}\.[a-z0-9_-]+\.[a-z0-9_-]+)()",
    ]
    .map(compile)
});

#[expect(clippy::expect_used, reason = "the patterns are constants, and the tests use each")]
fn compile(pattern: &str) -> Regex {
    Regex::new(&format!("(?i){pattern}")).expect("a valid pattern")
}

/// Hides every value, leaving only the names and the structure.
pub fn hide_all(value: &mut Value) {
    match value {
        Value::Null => {}
        Value::Array(items) => items.iter_mut().for_each(hide_all),
        Value::Object(members) => members.values_mut().for_each(hide_all),
        _ => *value = HIDDEN.into(),
    }
}

/// Hides every value in an action's parameters, given as JSON, since an op does not say which of them are secrets.
pub fn without_values(parameters: &str) -> String {
    let mut parameters = serde_json::from_str(parameters).unwrap_or_else(|_| Value::from(parameters));
    hide_all(&mut parameters);
    parameters.to_string()
}

/// Hides the secrets in the `params` of an op, or of a change that waits for one.
pub fn hide_in_params(params: &mut Value) {
    if let Some(Value::String(parameters)) = params.get_mut("parameters") {
        *parameters = without_values(parameters);
    }
    hide_secrets(params);
}

/// Hides what has the name or the shape of a secret, at any depth.
pub fn hide_secrets(value: &mut Value) {
    match value {
        Value::String(text) => hide_in_text(text),
        Value::Array(items) => items.iter_mut().for_each(hide_secrets),
        Value::Object(members) => hide_in_members(members),
        _ => {}
    }
}

pub fn hide_in_members(members: &mut Map<String, Value>) {
    // In a list of headers, variables or conditions, a sibling field holds the name that goes with `value`.
    let label = ["name", "path", "key"].into_iter().find_map(|field| members.get(field)?.as_str()).map(str::to_owned);
    for (name, value) in members {
        hide_named(label.as_deref().filter(|_| name == "value").unwrap_or(name), value);
    }
}

pub fn hide_named(name: &str, value: &mut Value) {
    if is_secret_name(name) && !value.is_boolean() { hide_all(value) } else { hide_secrets(value) }
}

pub fn is_secret_name(name: &str) -> bool {
    SECRET_NAME.is_match(&name.replace(' ', "_"))
}

/// Hides the secrets in a text. Text without any is unchanged, and text that is a JSON object remains one.
pub fn hide_in_text(text: &mut String) {
    if let Ok(members) = serde_json::from_str::<Map<String, Value>>(text) {
        let mut shown = members.clone();
        hide_in_members(&mut shown);
        if shown != members {
            *text = Value::from(shown).to_string();
        }
        return;
    }
    hide_in_urls(text);
    hide_shapes(&*SHAPES, text);
}

/// Hides only the users and passwords in URLs, so the rest of an error message stays readable.
pub fn hide_in_urls(text: &mut String) {
    if text.contains('@') {
        hide_shapes(&*URL_SHAPES, text);
    }
}

fn hide_shapes(shapes: &[Regex], text: &mut String) {
    for shape in shapes {
        *text = shape.replace_all(text, format!("${{1}}{HIDDEN}${{2}}")).into_owned();
    }
}

/// Hides a URL's path, since a proxy may take a secret there.
pub fn without_path(url: &str) -> String {
    match url.splitn(4, '/').collect::<Vec<_>>()[..] {
        [scheme, "", host, path] if !path.is_empty() => format!("{scheme}//{host}/{HIDDEN}"),
        _ => url.into(),
    }
}

/// Whether any value is the placeholder. Storing such a copy would overwrite the real values.
pub fn has_hidden(value: &Value) -> bool {
    match value {
        Value::Array(items) => items.iter().any(has_hidden),
        Value::Object(members) => members.values().any(has_hidden),
        other => other.as_str().is_some_and(|text| text.contains(HIDDEN)),
    }
}

/// Refuses a field's new value if it is from a copy with hidden values.
pub fn check_is_real(field: &str, value: &str) -> Result<(), String> {
    if value.contains(HIDDEN) {
        return Err(format!(
            "`{field}` has {HIDDEN} in it, as in a reader's copy: give the real value, or leave it out"
        ));
    }
    Ok(())
}

#[cfg(test)]
mod tests {
    use serde_json::json;

    use super::*;

    fn shown(text: &str) -> String {
        let mut text = text.to_owned();
        hide_in_text(&mut text);
        text
    }

    #[test]
    fn a_secret_is_found_by_its_shape_and_the_rest_of_the_text_stays() {
        for (text, expected) in [
            ("cannot reach postgres://app:s3@cret@db/main", "cannot reach postgres://(hidden)@db/main"),
            ("postgres://u:pa/ss@db:5432/x", "postgres://(hidden)@db:5432/x"),
            ("rest:https://a@b.example:/s3/cret@nas:8000/", "rest:https://(hidden)@nas:8000/"),
            ("app:s3:c/ret@tcp(db:3306)/x", "app:(hidden)@tcp(db:3306)/x"),
            ("app:s3cret@db:3306/x", "app:(hidden)@db:3306/x"),
            ("mysqldump -h db -P3306 -ps3cret main", "mysqldump -h db -P3306 -p(hidden) main"),
            ("-uroot -p's3 cret'", "-uroot -p(hidden)"),
            ("sshpass -p s3cret ssh nas", "sshpass -p (hidden) ssh nas"),
            ("redis-cli -h db -a s3cret ping", "redis-cli -h db -a (hidden) ping"),
            ("curl -su bob:s3cret nas", "curl -su bob:(hidden) nas"),
            ("curl --user='bob:s3cret' nas", "curl --user='bob:(hidden)' nas"),
            ("DBPASS=s3cret run", "DBPASS=(hidden) run"),
            ("https[:]//app:s3cret@db/", "https[:]//(hidden)@db/"),
            ("GET /in?user=eva&api_key=s3cret&page=2", "GET /in?user=eva&api_key=(hidden)&page=2"),
            ("DB_PASSWORD='two words' start", "DB_PASSWORD=(hidden) start"),
            ("Authorization: Basic czNjcmV0\nHost: a", "Authorization: (hidden)\nHost: a"),
            ("sent Bearer s3cret-s3cret", "sent Bearer (hidden)"),
            ("mysql --password s3cret main", "mysql --password (hidden) main"),
            (r#"with {"a":1,"password":"cut \" sh"#, r#"with {"a":1,"password":(hidden)"#),
            (r#"with {"auth":{"user":"s3cret"#, r#"with {"auth":(hidden)"#),
            ("to https://hooks.slack.com/services/T0/B0/s3cret", "to https://hooks.slack.com/(hidden)"),
            ("used crn_a_0123_s3cret-s3cret-s3cret here", "used (hidden) here"),
            ("-----BEGIN EC PRIVATE KEY-----\nczNj\n-----END", "-----BEGIN EC PRIVATE KEY-----(hidden)-----END"),
            (r#"{"text": "{\"token\": 7}"}"#, r#"{"text":"{\"token\":\"(hidden)\"}"}"#),
        ] {
            assert_eq!(shown(text), expected);
            assert_eq!(shown(expected), expected);
        }
    }

    #[test]
    fn ordinary_text_is_left_alone() {
        for text in [
            "The API token grafana (5c1f) expires at 2026-03-02 12:00 UTC",
            "https://example.com/@eva?page=2 by eva@example.com",
            "https://example.com:8443/@eva sftp:eva@nas:/backups app:1@sha256:0123456789abcdef",
            "docker run -u 1000:1000 -p 80:80 app; mysql -p main; mkdir -p /srv",
            "keyboard=us monkey: 3 passed: 12 author=eva",
            r#"{ "unit":  "web.service" }"#,
        ] {
            assert_eq!(shown(text), text);
        }
    }

    #[test]
    fn a_short_word_counts_only_where_it_ends_a_name() {
        for name in ["DBPASS", "ENCRYPTIONKEY", "WORDPRESS_AUTH_SALT", "APP_KEYS", "KEY_2", "ldapPass", "dbpass"] {
            assert!(is_secret_name(name), "{name}");
        }
        for name in ["KEYBOARD", "PASSIVE", "compass", "monkey", "keys", "SALT_MASTER"] {
            assert!(!is_secret_name(name), "{name}");
        }
    }

    #[test]
    fn a_secret_is_found_by_its_name_at_any_depth() {
        let document = |secret: Value| {
            json!({
                "db": [{"Password": secret, "port": 5432}], "clientSecret": {"new": [secret]}, "use_token": true,
                "headers": [{"name": "X-Api-Key", "value": secret}, {"name": "Accept", "value": "text/html"}],
            })
        };
        let mut value = document(1234.into());
        hide_secrets(&mut value);
        assert_eq!(value, document(HIDDEN.into()));
    }

    #[test]
    fn a_whole_document_keeps_only_its_structure() {
        let mut value = json!({"a": [1, {"b": true}], "c": "text", "removed": null});
        assert!(!has_hidden(&value));
        hide_all(&mut value);
        assert_eq!(value, json!({"a": [HIDDEN, {"b": HIDDEN}], "c": HIDDEN, "removed": null}));
        assert!(has_hidden(&value));
    }
}
