//! The pages and the commands.

use cairn_tests::Terminal;
use serde_json::json;

use super::{PASSWORD, with_played_agent};

#[test]
fn pages_show_a_programs_words_as_text_and_no_keys_value() {
    let hub = with_played_agent();
    let path = hub.ask_for("greet", json!({"to": "<b>"}));
    hub.start(&path);
    hub.finish(&path, "failed", "<script>x()</script>").expect(204);
    hub.ask_for("wipe", json!({}));
    let pages = [
        (path.as_str(), "&lt;script&gt;x()"),
        ("/executions?status=failed", "The &lt;first&gt; rule"),
        ("/executions?host=box", "a signed op"),
        ("/keys", "DELETE /keys/db"),
    ];
    for (path, expected) in pages {
        let page = hub.admin.send("GET", path, b"").text;
        assert!(page.contains(expected), "{path}: {page}");
        assert!(["<b>", "<script>", "<first>", &PASSWORD[..12]].iter().all(|raw| !page.contains(raw)), "{path}");
    }
}

#[test]
fn the_commands_manage_keys_and_executions() {
    let hub = with_played_agent();
    let terminal = Terminal::as_admin(&hub.world);
    terminal.write("pem", "\u{feff}line 1\r\nline 2\r\n");
    terminal.run("keys create pem --value-file pem").succeeded();
    terminal.run("keys update pem --description TLS").succeeded();
    assert_eq!(terminal.run("keys get pem").succeeded(), "line 1\nline 2");
    terminal.run("keys delete other --yes").succeeded();
    let keys = terminal.run("keys").succeeded();
    assert!(keys.contains("TLS") && !keys.contains("other") && !keys.contains("line"), "{keys}");

    let (ended, waiting) = (hub.ask_for("greet", json!({})), hub.ask_for("greet", json!({})));
    hub.start(&ended);
    hub.finish(&ended, "failed", "one\n\u{1b}[2Jtwo").expect(204);
    let [ended, waiting] = [&ended, &waiting].map(|path| path.trim_start_matches("/executions/"));
    terminal.run(&format!("executions update {ended} --result [1]")).succeeded();
    let shown = terminal.run(&format!("executions show {ended}")).succeeded();
    assert!(shown.contains("[1]") && shown.ends_with("Output:\none\n\\u{1b}[2Jtwo\n"), "{shown}");
    terminal.run(&format!("executions cancel {waiting}")).succeeded();
    let listed = terminal.run("executions list --status cancelled").succeeded();
    assert!(listed.contains(waiting) && !listed.contains(ended), "{listed}");
}
