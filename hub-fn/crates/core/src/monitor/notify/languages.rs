//! Customers' mail, from the files under `languages/`. The English phrases of each kind are in its declaration.

use std::{collections::BTreeMap, sync::LazyLock};

use cairn_model::alerts::{Event, Kind, Notice};
use serde::Deserialize;

use super::{
    grouping,
    message::Recipient,
    text::{fill, fit, plain},
};

const FILES: &[(&str, &str)] = include!(concat!(env!("OUT_DIR"), "/languages.rs"));

/// A file that does not parse is left out here, and fails the tests.
static LANGUAGES: LazyLock<BTreeMap<String, Translation>> = LazyLock::new(|| {
    FILES.iter().filter_map(|(code, text)| Some((code.to_lowercase(), serde_json::from_str(text).ok()?))).collect()
});

#[derive(Default, Deserialize)]
#[serde(deny_unknown_fields)]
struct Translation {
    time_format: String,
    subject_problem: String,
    subject_over: String,
    subject_many: String,
    greeting: String,
    closing: String,
    more: String,
    events: BTreeMap<Event, String>,
    #[serde(default)]
    kinds: BTreeMap<Kind, Phrases>,
}

#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
struct Phrases {
    problem: String,
    over: String,
}

/// `pt-BR` falls back to `pt`, and that to English.
fn translation(language: &str) -> Option<&'static Translation> {
    let code = language.to_lowercase();
    [code.as_str(), code.split('-').next()?, "en"].into_iter().find_map(|code| LANGUAGES.get(code))
}

/// The subject and the text.
pub fn mail(recipient: &Recipient, notices: &[Notice], max_bytes: usize) -> (String, String) {
    let none = Translation::default();
    let words = translation(recipient.language.as_str()).unwrap_or(&none);
    let zone = recipient.time_zone.rules();
    let host_of = |notice: &Notice| notice.host.as_ref().map(|host| host.name().to_string()).unwrap_or_default();
    let line = |notice: &Notice| {
        let is_over = notice.event == Event::Resolved;
        let translated = words.kinds.get(&notice.kind).map(|it| [it.problem.as_str(), it.over.as_str()]);
        let [problem, over] = translated.unwrap_or(notice.kind.phrases());
        let item = plain(notice.subject.as_deref().unwrap_or("?"), 120);
        let what = fill(if is_over { over } else { problem }, &[("host", &host_of(notice)), ("item", &item)]);
        let time = if is_over { notice.at } else { notice.since }.to_jiff().to_zoned_datetime(zone.clone());
        let time = jiff::fmt::strtime::format(&words.time_format, &time).unwrap_or_else(|_| time.to_string());
        fill(words.events.get(&notice.event).map_or("{what}", String::as_str), &[("what", &what), ("time", &time)])
    };
    let subject = match notices {
        [only] if only.event == Event::Resolved => fill(&words.subject_over, &[("host", &host_of(only))]),
        [only] => fill(&words.subject_problem, &[("host", &host_of(only))]),
        _ => fill(&words.subject_many, &[("count", &notices.len().to_string())]),
    };
    let more = |count: usize| fill(&words.more, &[("count", &count.to_string())]);
    let lines = fit(notices.iter().map(line), grouping::priority_order(notices), max_bytes, more);
    let closing = fill(&words.closing, &[("zone", recipient.time_zone.as_str())]);
    (subject, format!("{}\n\n{lines}\n\n{closing}", words.greeting))
}

#[cfg(test)]
mod tests {
    use std::collections::BTreeSet;

    use serde_json::{Value, json};

    use super::*;

    /// From the schema, so that a new variant cannot be forgotten here.
    fn variants<T: schemars::JsonSchema + serde::de::DeserializeOwned>() -> Vec<T> {
        let schema = schemars::schema_for!(T).to_value();
        let groups = schema["oneOf"].as_array().unwrap().iter();
        let names = groups.flat_map(|group| group["enum"].as_array().cloned().unwrap_or(vec![group["const"].clone()]));
        names.map(|name| serde_json::from_value(name).unwrap()).collect()
    }

    /// The placeholders of each text, by its path in the file.
    fn placeholders(path: &str, value: &Value) -> BTreeSet<String> {
        match value {
            Value::Object(map) => map.iter().flat_map(|(key, v)| placeholders(&format!("{path}.{key}"), v)).collect(),
            text => {
                let text = text.as_str().filter(|text| !text.is_empty()).expect(path);
                text.split('{').skip(1).map(|rest| format!("{path} {}", rest.split('}').next().unwrap())).collect()
            }
        }
    }

    #[test]
    fn each_language_covers_every_kind_and_event_with_the_same_placeholders() {
        let english = |kind: &Kind| {
            let [problem, over] = kind.phrases();
            (kind.name(), json!({"problem": problem, "over": over}))
        };
        let mut model: Value = serde_json::from_str(FILES.iter().find(|(code, _)| *code == "en").unwrap().1).unwrap();
        model["kinds"] = Kind::ALL.iter().map(english).collect();
        for (code, text) in FILES {
            let words: Translation = serde_json::from_str(text).expect(code);
            if *code != "en" {
                let missing: Value = Kind::ALL.iter().filter(|it| !words.kinds.contains_key(it)).map(english).collect();
                assert!(missing == json!({}), "translate these, and add them to `kinds` in {code}.json: {missing:#}");
                assert_eq!(placeholders("", &serde_json::from_str(text).unwrap()), placeholders("", &model), "{code}");
            }
            assert_eq!(words.events.len(), variants::<Event>().len(), "{code}");
            jiff::fmt::strtime::format(&words.time_format, &jiff::ZonedDateTime::default()).expect(code);
        }
    }

    #[test]
    fn a_region_falls_back_to_its_language_and_an_unknown_language_to_english() {
        let greeting = |code| &translation(code).unwrap().greeting;
        assert_ne!(greeting("hu"), greeting("en"));
        assert_eq!([greeting("hu-RO"), greeting("tlh")], [greeting("hu"), greeting("en")]);
    }
}
