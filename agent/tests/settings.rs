//! Settings as people really write them.
#![allow(clippy::unwrap_used)]

use std::{
    fs,
    io::Write,
    path::Path,
    process::{Command, Stdio},
};

use cairn_agent::settings::{ConfigFile, Key, Kind, SECTIONS, Settings, TokenSource, collect::Part};
use cairn_manual::assert_generated;
use cairn_protocol::token::Token;

const TOKEN: &str = "hunter2-hunter2-abcd";
const CLEAN: &str = "hub_url: https://hub.test\ntoken: hunter2-hunter2-abcd\nstate_dir: my state\nsample_seconds: 5\n";

fn resolve(flags: &[(Key, String)], variables: &[(&str, &str)], file: impl AsRef<[u8]>) -> Result<Settings, String> {
    let file = ConfigFile::parse("agent.yaml", Path::new("/etc/cairn"), file.as_ref())?;
    Settings::resolve(flags, &variables.iter().copied().collect(), Some(file))
}

fn from_file(file: impl AsRef<[u8]>) -> Result<Settings, String> {
    resolve(&[], &[], file)
}

fn utf16(text: &str) -> Vec<u8> {
    format!("\u{feff}{text}").encode_utf16().flat_map(u16::to_le_bytes).collect()
}

/// Whether it succeeded, and all that it printed.
fn check_config(arguments: &[&str], input: &str) -> (bool, String) {
    let mut command = Command::new(env!("CARGO_BIN_EXE_cairn-agent"));
    command.env_clear().args(["check-config", "--config", "-"]).args(arguments);
    let mut child = command.stdin(Stdio::piped()).stdout(Stdio::piped()).stderr(Stdio::piped()).spawn().unwrap();
    child.stdin.take().unwrap().write_all(input.as_bytes()).unwrap();
    let output = child.wait_with_output().unwrap();
    (output.status.success(), String::from_utf8([output.stdout, output.stderr].concat()).unwrap())
}

#[cfg(all(unix, feature = "manage"))]
#[test]
fn check_config_reads_the_variables_for_restic() {
    let (passed, said) = check_config(&["--manage-restic-env-file=/missing/restic.env"], "");
    assert!(!passed && said.contains("cannot read /missing/restic.env"), "{said}");
}

#[test]
fn a_clean_file_is_read_with_its_paths_relative_to_itself() {
    let settings = from_file(CLEAN).unwrap();
    assert_eq!(settings.hub_url.unwrap().to_string(), "https://hub.test");
    assert_eq!(settings.token, Some(TokenSource::Given(Token::new(TOKEN))));
    assert_eq!(settings.state_dir, Path::new("/etc/cairn/my state"));
    assert_eq!((settings.sample_seconds, settings.report_seconds, settings.spool_hours), (Some(5), None, 24));
}

#[test]
fn a_file_as_people_save_it_gives_the_same_settings() {
    let json = "{\n\t\"hub_url\":\"https:\\/\\/hub.test/\",\n\t\"token\": \"hunter2-hunter2-abcd\\n\",\n\t\
                \"state_dir\": \"my state\", \"sample_seconds\": 5.0, \"ca_file\": null\n}";
    let forms = [
        format!("\u{feff}{CLEAN}").into_bytes(),
        utf16(&CLEAN.replace('\n', "\r\n")),
        CLEAN.replace('\n', " \t\r\n").into_bytes(),
        CLEAN.replace(": ", " :   ").into_bytes(),
        CLEAN.replace(": ", ":\u{a0}").into_bytes(),
        CLEAN.replace(": ", ":\t").into_bytes(),
        CLEAN.replace("my state", "'my state'").replace(" 5", " \"5\"  # fast").into_bytes(),
        format!("# Cairn\n---\n\n{CLEAN}ca_file:\n...\n").into_bytes(),
        json.into(),
        utf16(json),
    ];
    for form in forms {
        assert_eq!(from_file(&form), from_file(CLEAN), "{}", String::from_utf8_lossy(&form));
    }
}

#[test]
fn each_mistake_names_its_line_and_cause_but_never_the_token() {
    let cases = [
        ("\nhub_ur: x", "line 2: unknown key `hub_ur`; the nearest is `hub_url`"),
        ("{\n\"tokenFile\": 1}", "line 2: unknown key `tokenFile`; the nearest is `token_file`"),
        ("hub_url: hub.test:8090", "line 1: hub_url: the address has no scheme"),
        ("hub_url: https://me:hunter2@hub.test", "must not hold a user name"),
        ("token: hunter2\ntoken: hunter2", "line 2: token is already set on line 1"),
        ("token: hunter2\ntoken_file: t", "are both set"),
        ("token:hunter2", "line 1: expected `key: value`"),
        ("{token:hunter2}", "line 1: unknown key `token`"),
        ("token: “hunter2”", "curly quotes"),
        ("token: [hunter2]", "token takes one plain value"),
        ("token: \"hunter2\\u0000\"", "control character"),
        ("root: /\n  token: hunter2", "line 2: "),
        ("state_dir: \"C:\\new\"", "write each \\ twice"),
        ("sample_seconds: often", "line 1: sample_seconds: expected a whole number from 1 to 86400"),
        ("spool_hours: 90m", "line 1: spool_hours: it is counted in whole hours"),
        ("```yaml\nroot: /\n```", "line 1: remove the ``` lines"),
        ("{\n// mine\n}", "line 2: a comment starts with #"),
        ("root: /\nr\0o\0o\0t\0", "line 2 has a zero byte"),
        ("report_seconds: 0", "from 1 to 86400"),
        ("insecure_http: maybe", "true or false"),
        ("disabled_collectors: [proceses]", "the nearest is `processes`"),
        (&"[".repeat(100_000), "line 1: "),
    ];
    for (file, cause) in cases {
        let message = from_file(file).unwrap_err();
        assert!(message.contains(cause) && !message.contains("hunter2"), "{file:.40}: {message}");
    }
}

#[test]
fn flags_beat_the_environment_which_beats_the_file() {
    let file = format!("{CLEAN}report_seconds: 7\nspool_hours: 2\ndisabled_collectors:\n  - cpu\n  - disk_io\n");
    let variables = [
        ("CAIRN_SAMPLE_SECONDS", "8"),
        ("CAIRN_REPORT_SECONDS", " 9\r"),
        ("CAIRN_SPOOL_HOURS", ""),
        ("CAIRN_TOKEN_FILE", "\"/a b\""),
    ];
    let settings = resolve(&[(Key::SampleSeconds, "3".into())], &variables, file).unwrap();
    assert_eq!((settings.sample_seconds, settings.report_seconds, settings.spool_hours), (Some(3), Some(9), 2));
    assert_eq!(settings.token, Some(TokenSource::File("/a b".into())));
    assert_eq!(settings.collect.disabled, [Part::Cpu, Part::DiskIo]);
}

#[test]
fn a_token_keeps_whatever_shape_it_has() {
    for token in ["007", "1e5", "true", "two words", "a/b+c=="] {
        assert_eq!(from_file(format!("token: {token}")).unwrap().token, Some(TokenSource::Given(Token::new(token))));
    }
}

#[test]
fn a_token_file_is_read_however_it_was_saved() {
    let dir = tempfile::tempdir().unwrap();
    let read = |bytes: Vec<u8>| {
        fs::write(dir.path().join("token"), bytes).unwrap();
        TokenSource::File(dir.path().join("token")).read()
    };
    for saved in
        [format!("{TOKEN}\n").into(), format!("\u{feff} {TOKEN} \r\n\r\n").into(), utf16(&format!("{TOKEN}\r\n"))]
    {
        assert_eq!(read(saved), Ok(Token::new(TOKEN)));
    }
    assert!(read(Vec::new()).unwrap_err().ends_with("it is empty"));
    assert!(read("one\ntwo\n".into()).unwrap_err().contains("more than one line"));
    assert!(read(vec![b'a'; (1 << 20) + 1]).unwrap_err().contains("1 MiB"));
}

#[test]
fn check_config_shows_each_source_and_the_tokens_last_four_characters() {
    let (is_ok, printed) = check_config(&["--report-seconds", "9"], CLEAN);
    assert!(is_ok && !printed.contains("hunter2"), "{printed}");
    for line in ["token: \"...abcd\"  # file", "report_seconds: 9  # flag", "spool_hours: 24  # default"] {
        assert!(printed.lines().any(|printed| printed == line), "{line} in {printed}");
    }
}

#[test]
fn plain_http_off_loopback_needs_consent() {
    let (is_ok, printed) = check_config(&["--hub-url", "http://hub.test"], CLEAN);
    assert!(!is_ok && printed.contains("--insecure-http"), "{printed}");
    assert!(check_config(&["--hub-url", "http://hub.test", "--insecure-http"], CLEAN).0);
    assert!(check_config(&["--hub-url", "http://127.0.0.1:8090"], CLEAN).0);
}

#[test]
fn check_config_fails_on_a_file_that_cannot_be_used() {
    let not_a_certificate = concat!(env!("CARGO_MANIFEST_DIR"), "/Cargo.toml");
    let cases =
        [(["--ca-file", not_a_certificate], "no certificate"), (["--token-file", "absent"], "token file absent")];
    for (arguments, cause) in cases {
        let (is_ok, printed) = check_config(&arguments, CLEAN);
        assert!(!is_ok && printed.contains(cause), "{printed}");
    }
}

#[test]
fn damaged_files_give_settings_or_an_error_with_a_place() {
    let marks = ":-?[]{},&*!|>'\"%@#\\\t\n\u{a0}é\0";
    for seed in 0..2000 {
        let mut random = fastrand::Rng::with_seed(seed);
        let mut file: Vec<_> = CLEAN.chars().collect();
        for _ in 0..random.usize(1..5) {
            file.insert(random.usize(2..file.len()), random.choice(marks.chars().collect::<Vec<_>>()).unwrap());
        }
        let outcome = from_file(String::from_iter(file));
        assert!(
            outcome.as_ref().err().is_none_or(|fault| fault.starts_with("agent.yaml: ")),
            "seed {seed}: {outcome:?}"
        );
    }
}

#[test]
fn the_container_socket_is_the_setting_or_else_a_local_docker_host() {
    let socket = |file: &str, docker_host| {
        resolve(&[], &[("DOCKER_HOST", docker_host)], format!("{CLEAN}{file}")).map(|it| it.collect.container_socket)
    };
    assert_eq!(socket("", "unix:///a.sock"), Ok(Some("/a.sock".into())));
    assert_eq!(socket("", "ssh://elsewhere.test"), Ok(None));
    assert_eq!(socket("container_socket: unix:///b.sock", "unix:///a.sock"), Ok(Some("/b.sock".into())));
    assert!(socket("container_socket: tcp://a.test:2375", "").unwrap_err().contains("only a Unix socket"));
}

#[cfg(feature = "manage")]
#[test]
fn what_may_be_managed_is_read_nested_dotted_or_from_the_environment() {
    assert!(!from_file(CLEAN).unwrap().manage.allows_anything());
    let nested = "manage:\n  signatures_needed: 2\n  docker:\n    images:\n      - nginx\n      - ghcr.io/acme/*\n";
    let manage = from_file(nested).unwrap().manage;
    assert_eq!(manage.policy.docker_images, ["docker.io/library/nginx", "ghcr.io/acme/*"]);
    assert!(manage.allows_anything() && manage.signatures_needed == 2);
    let dotted = "manage.docker.images: [nginx, ghcr.io/acme/*]\nmanage.signatures_needed: 2\n";
    assert_eq!(from_file(dotted).unwrap().manage, manage);
    assert_eq!(from_file(utf16(&nested.replace('\n', " \r\n"))).unwrap().manage, manage);
    let variables = [("CAIRN_MANAGE_DOCKER_IMAGES", "nginx, ghcr.io/acme/*"), ("CAIRN_MANAGE_SIGNATURES_NEEDED", "2")];
    assert_eq!(resolve(&[], &variables, "").unwrap().manage, manage);
    let faults = [
        ("manage:\n  docker:\n    image: [nginx]\n", "the nearest is `manage.docker.images`"),
        ("manage:\n  docker:\n    images: [nginx:1]\n", "has a tag"),
        ("manage:\n  docker:\n    network: host\n", "the host's own network"),
        ("manage:\n  signatures_needed: 0\n", "signatures_needed"),
        ("manage.docker.images: [a]\nmanage:\n  docker:\n    images: [b]\n", "line 4"),
    ];
    for (file, cause) in faults {
        let fault = from_file(file).unwrap_err();
        assert!(fault.contains(cause), "{fault}");
    }
}

#[test]
fn a_setting_that_is_not_given_has_its_declared_default() {
    let settings = from_file("").unwrap();
    assert_eq!((settings.timeout_seconds, settings.spool_mib, settings.insecure_http), (30, 32, false));
    #[cfg(feature = "manage")]
    {
        let manage = settings.manage;
        assert_eq!((manage.signatures_needed, manage.policy.max_op_hours, manage.undo_days), (1, 72, 14));
        assert_eq!((manage.proxmox.bridge.as_str(), manage.storage.pauses), ("vmbr0", true));
    }
}

#[test]
fn no_two_settings_share_a_flag_or_a_variable() {
    let flags: std::collections::BTreeSet<_> = Key::all().map(Key::flag).collect();
    assert_eq!(flags.len(), Key::all().count());
}

#[cfg(all(target_os = "linux", feature = "manage"))]
#[test]
fn check_config_shows_no_password_of_a_repository() {
    let (_, printed) = check_config(&["--manage-restic-repositories=rest:https://me:hunter2@nas.test/b"], "");
    assert!(printed.contains(r#"manage.restic.repositories: ["rest:https://me@nas.test/b"]  # flag"#), "{printed}");
}

fn table_of(section_names: &str) -> String {
    let sections = section_names.split(", ").map(|name| SECTIONS.iter().find(|section| section.name == name).unwrap());
    let rows = sections.flat_map(|section| section.keys).map(|key| {
        let (default, list) = (key.preset().words(), if key.kind() == Kind::List { ". A list" } else { "" });
        format!("| `{}` | {} | {}{list} |\n", key.name(), default.unwrap_or(""), key.manual())
    });
    format!("| Key | Default | Meaning |\n|---|---|---|\n{}", String::from_iter(rows))
}

/// With `CAIRN_BLESS=1`, this rewrites the pages.
#[test]
fn the_manual_has_every_setting_as_it_is_declared() {
    let mut documented = Vec::new();
    for entry in fs::read_dir(concat!(env!("CARGO_MANIFEST_DIR"), "/../docs")).unwrap() {
        let entry = entry.unwrap();
        let Ok(page) = fs::read_to_string(entry.path()) else { continue };
        let Some((_, rest)) = page.split_once("<!-- generated: agent settings: ") else { continue };
        let (names, _) = rest.split_once(" -->\n").unwrap();
        assert_generated(entry.file_name().to_str().unwrap(), &format!("agent settings: {names}"), &table_of(names));
        documented.extend(names.split(", ").map(String::from));
    }
    for section in SECTIONS {
        assert!(documented.iter().any(|name| name == section.name), "no page has the section {}", section.name);
    }
}
