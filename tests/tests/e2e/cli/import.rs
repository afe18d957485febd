//! `cairn tokens import`.

use std::sync::LazyLock;

use cairn_tests::{Mock, Terminal, World, assert_fails, utf16};
use serde_json::{Value, json};

const OLD_TOKEN: &str = "an earlier token";
/// What `sha256sum` gives for it.
const HASH: &str = "14354ab0d8ffca9dbfe336cea15695991d9d852451bd52782c023ae15b9552ba";

/// For dry runs, which send nothing.
fn offline() -> Terminal {
    static HUB: LazyLock<Mock> = LazyLock::new(|| Mock::start(|_| None));
    Terminal::with_token(&HUB.url, "a-token")
}

/// `@` stands for the hash.
#[track_caller]
fn read(file: &str, options: &str) -> Value {
    let terminal = offline();
    terminal.write("old", utf16(&file.replace('@', HASH).replace('\n', "\r\n")));
    terminal.json(format!("tokens import old --dry-run {options}").trim_end())["items"].take()
}

#[test]
fn an_imported_token_works_is_flagged_and_stays_narrowed_or_revoked() {
    let world = World::default();
    let (terminal, old) = (Terminal::as_admin(&world), Terminal::with_token(&world.url, OLD_TOKEN));
    terminal.write("old", format!("{HASH}  backup\n"));
    assert!(terminal.run("tokens import old").stderr.contains("Tokens with full access: 1"));
    assert!(terminal.lines("tokens")[1].contains("backup full access (unscoped)"));
    old.ok("hosts create web");

    terminal.ok("tokens edit backup --scopes monitoring:read");
    assert_eq!(terminal.column("tokens import old", "outcome"), ["already_known"]);
    old.fails("hosts create db", 4, "hosts:write");
    terminal.ok("tokens delete backup --yes");
    assert_eq!(terminal.column("tokens import old", "outcome"), ["stays_revoked"]);
    old.fails("hosts", 3, "token_revoked");
}

#[test]
fn a_long_list_goes_in_whole_or_with_one_bad_line_not_at_all() {
    let world = World::default();
    let terminal = Terminal::as_admin(&world);
    let list: String = (0..30).map(|number| format!("{number:02x}").repeat(32) + "\n").collect();
    assert_fails(terminal.pipe(format!("{list}cut-off"), "tokens import -"), 2, "line 31");
    assert_eq!(terminal.column("tokens", "id").len(), 0);
    terminal.pipe(list, "tokens import - --scopes host-agent:report").succeeded();
    let tokens = world.admin().items("/tokens");
    assert_eq!(tokens.iter().filter(|token| token["scopes"] == json!(["host-agent:report"])).count(), 30);
}

#[test]
fn every_layout_gives_the_same_token() {
    let object = r#"{"id": 7, "name": "ci", "hash": "@", "scopes": ["hosts:write", "ops:sign"], "expiresAt": "2027-01-31T01:00:00+01:00"}"#;
    let layouts = [
        &format!("[{object}]"),
        &format!("{{\"tokens\": [{object}]}}"),
        &format!("{object}\n{object}\n"),
        "name,sha256,scopes,expires_at\nci,@,\"hosts:write,ops:sign\",2027-01-31\n",
        "sep=;\nOld tokens;;;\n\nName;SHA-256;Scopes;Expires at;\n ci ;@;hosts:write, ops:sign;2027-01-31 00:00;\n;;;;\n",
        "id|name|hash|scopes|expires\n7|ci|@|hosts:write ops:sign|2027-01-31\n",
        "token_hash\tlabel\tscopes\texpires\n\\x@\tci\t{hosts:write,ops:sign}\t2027-01-31 00:00:00+00\n",
    ];
    let token = json!({"name": "ci", "sha256": HASH, "scopes": ["hosts:write", "ops:sign"], "expires_at": "2027-01-31T00:00:00.000Z"});
    for layout in layouts {
        assert_eq!(read(layout, ""), json!([token]), "{layout}");
    }
    for layout in ["@", "# old\n\n@  -\n", "[\"sha256:@\"]", "hash,name,scopes\n@,,\n"] {
        let token = json!({"name": format!("imported-{}", &HASH[..8]), "sha256": HASH, "expires_at": null});
        assert_eq!(read(layout, ""), json!([token]), "{layout}");
    }
    assert_eq!(read("@ the hash, of old", "")[0]["name"], "the hash, of old");
    assert_eq!(read("hash,owner\n@,eva", "--ignore Owner")[0]["sha256"], HASH);
    assert_eq!(read("hash,scopes\n@,ops:sign", "--scopes hosts:write")[0]["scopes"], json!(["ops:sign"]));
}

#[test]
fn what_could_make_a_token_stronger_than_it_was_is_refused_by_its_place() {
    let faults = [
        ("hash,scpoes\n@,ops:sign", "line 2: the field \"scpoes\""),
        (r#"[{"hash": "@", "revoked": true}]"#, "item 1: the field \"revoked\""),
        (r#"[{"hash": "@", "scopes": []}]"#, "no scopes could do nothing"),
        ("hash,scopes\n\n\n@,root", "line 4: \"root\" is not a scope"),
        ("hash,scopes\n@,ops:sign,hosts:write", "line 2 has more cells"),
        ("hash,name,scopes\n@,ci", "line 2 has fewer cells"),
        ("hash,expires\n@,01/02/2027", "line 2: write the expiry as"),
        ("hash,scopes\n@,ops:sign\n@,", "line 2 and line 3 have the same hash"),
        ("@,ci,ops:sign", "needs a header"),
        ("@\tci\tops:sign", "needs a header"),
        ("@ ci ops:sign", "needs a header"),
        ("Old tokens;\n@;early\nhash;name\n@;ci", "line 2 is not a SHA-256"),
        ("hash,scopes,\n@,ops:sign,revoked", "line 2 has more cells"),
        ("hash,name\n# old\n@,ci", "line 2 starts with #"),
        ("name,hash\n# revoked in May,@", "line 2 starts with #"),
        ("hash\nhunter2", "line 2: the hash is not a SHA-256"),
        ("hunter2", "line 1 is not a SHA-256"),
        ("[{\"hash\": \"@\"", "not JSON"),
        ("", "lists no tokens"),
    ];
    for (file, cause) in faults {
        let finished = offline().pipe(file.replace('@', HASH), "tokens import - --dry-run");
        assert!(!finished.stderr.contains("hunter2"));
        assert_fails(finished, 2, cause);
    }
}
