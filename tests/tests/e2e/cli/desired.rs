//! `cairn desired`.

use cairn_tests::{
    PASSWORD, PlayedHost, Terminal, World,
    played_host::{db, web},
    utf16, with,
};
use serde_json::json;

const FILE: &str = "\
guests:
  - name: db
    kind: docker
    image: postgres:16
    volumes: [{name: data, mount: /data}]
    env: {VERSION: 1.10, GREETING: szép}
    secrets: {PASSWORD: hunter2}
";

#[test]
fn a_file_is_published_fetched_and_published_again_with_its_secret_kept() {
    let world = World::default();
    let (terminal, site) = (Terminal::as_admin(&world), PlayedHost::new(&world));
    terminal.write("box.yaml", utf16(&FILE.replace('\n', " \r\n")));
    let unasked = terminal.run("desired apply box box.yaml");
    assert!(unasked.code == Some(2) && unasked.stderr.contains("--yes"), "{unasked:?}");
    assert_eq!(terminal.json("desired get box"), json!({"guests": [], "desired_generation": 0}));

    assert_eq!(terminal.lines("desired apply box box.yaml -y")[1], "benign guest db create it from postgres:16");
    let fetched = terminal.ok("desired get box");
    assert!(fetched.starts_with("desired_generation: 1\n") && !fetched.contains("hunter2"), "{fetched}");
    let same = terminal.pipe(terminal.ok("desired get box --json"), "desired apply box -").succeeded();
    assert_eq!(same, "No changes: box stays at generation 1.\n");

    terminal.pipe(fetched.replace("postgres:16", "postgres:17"), "desired apply box - --yes").succeeded();
    let guest = site.published().state.guests.remove(0);
    let variables: Vec<_> = guest.variables().collect();
    assert_eq!(variables, [("GREETING", "szép"), ("VERSION", "1.10"), ("PASSWORD", "hunter2")]);
    assert_eq!(guest.image.unwrap().to_string(), "postgres:17");

    let history = terminal.lines("desired history box");
    assert_eq!(history[1], "2 2026-03-02T12:00:00Z admin 0 guest db: move to postgres:17");
    terminal.pipe(terminal.ok("desired get box --generation 1"), "desired apply box - --yes").succeeded();
    assert_eq!(terminal.ok("desired get box"), fetched.replace("generation: 1", "generation: 3"));
}

#[test]
fn a_diff_marks_each_change_and_publishing_names_the_op() {
    let world = World::default();
    let (terminal, mut site) = (Terminal::as_admin(&world), PlayedHost::new(&world));
    site.run(&[db(), web(1)]);
    terminal.write("new.json", json!({"guests": [web(2)]}).to_string());
    let mut lines = terminal.lines("desired diff box new.json").split_off(1);
    lines.sort();
    assert_eq!(lines, ["DESTRUCTIVE guest db remove it, and the data in data", "benign guest web move to nginx:2"]);
    assert_eq!((site.published().stamp.generation, site.open_ops().len()), (1, 0));

    let said = terminal.run("desired apply box new.json --yes").stderr;
    for expected in [site.waiting()["id"].as_str().unwrap(), "cairn-sign --pending", "no keys pinned"] {
        assert!(said.contains(expected), "{said}");
    }
}

#[test]
fn a_stale_edit_is_refused() {
    let world = World::default();
    let (terminal, site) = (Terminal::as_admin(&world), PlayedHost::new(&world));
    site.publish(&[web(1)]);
    terminal.write("mine.yaml", terminal.ok("desired get box").replace("nginx:1", "nginx:2"));
    site.publish(&[web(1), db()]);
    terminal.fails("desired apply box mine.yaml --yes", 6, "edited from generation 1, and the host is now at 2");
    assert_eq!(site.published().state.guests.len(), 2);
    let diff = terminal.run("desired diff box mine.yaml");
    assert!(diff.stdout.contains("DESTRUCTIVE") && diff.stderr.contains("edited from generation 1"), "{diff:?}");
}

#[test]
fn a_bad_file_or_a_viewer_publishes_nothing() {
    let world = World::default();
    let (terminal, site) = (Terminal::as_admin(&world), PlayedHost::new(&world));
    site.publish(&[db()]);
    for (contents, cause) in [
        (&b""[..], "bad.yaml: it is empty"),
        (b"guests:\n", "guests: []"),
        (b"guests:\n  - name: a\n    knd: lxc\n", "bad.yaml: line 3, column 5: there is no such field"),
        (b"guests: []\n# caf\xe9\n", "line 2 is not UTF-8"),
    ] {
        terminal.write("bad.yaml", contents);
        terminal.fails("desired apply box bad.yaml --yes", 2, cause);
    }
    site.admin.post("/users", json!({"username": "v", "password": PASSWORD, "role": "viewer"})).expect(201);
    let viewer = Terminal::as_user(&world, "v", PASSWORD);
    viewer.write("box.yaml", viewer.ok("desired get box").replace(":16", ":17"));
    viewer.fails("desired apply box box.yaml --yes", 4, "desired:write");
    terminal.fails("desired get nobody", 5, "host");
    assert_eq!(site.published().stamp.generation, 1);
}

#[test]
fn status_gives_the_agents_account_and_no_text_drives_the_terminal() {
    let world = World::default();
    let (terminal, mut site) = (Terminal::as_admin(&world), PlayedHost::new(&world));
    let value = "\u{1b}[2J\u{202e}";
    site.account.items = vec![serde_json::from_value(json!({"item": "guest web", "state": "failed"})).unwrap()];
    site.account.problems = vec![format!("no engine{value}")];
    site.run(&[with(web(1), "env", json!({"A": value}))]);
    let lines = terminal.unwell("desired status box", "failed (guest web)");
    for line in ["Agent holds: 1", "Converged generation: none", "guest web failed -", r"no engine\u{1b}[2J\u{202e}"] {
        assert!(lines.contains(&line.into()), "{lines:#?}");
    }
    let fetched = terminal.ok("desired get box");
    assert!(fetched.chars().all(|c| c == '\n' || matches!(c, ' '..='~')), "{fetched:?}");
    assert_eq!(terminal.pipe(fetched, "desired diff box -").succeeded(), "No changes.\n");
}

#[test]
fn an_empty_first_state_is_not_called_no_change() {
    let world = World::default();
    let (terminal, site) = (Terminal::as_admin(&world), PlayedHost::new(&world));
    let said = terminal.pipe("guests: []\n", "desired apply box - --yes").succeeded();
    assert!(said.starts_with("This state is empty, but it is the first of box"), "{said}");
    assert_eq!(site.published().stamp.generation, 1);
}
