//! `install.ps1` as the hub serves it, in PowerShell for Linux. That cannot start a Windows program, so a hook in the
//! session hands the download to Wine.

use std::{fs, process::Command};

use cairn_tests::{Client, HubProcess, Mock, MockReply, Place, Process, eventually, repository, tool};
use serde_json::json;

use super::wine::{DATA, INSTALLED, TARGET, Windows, next_report, shipped};

const SESSION: &str = r#"
$ExecutionContext.InvokeCommand.PreCommandLookupAction = {
    param($name, $lookup)
    if ($name -like '*.exe') {
        $lookup.CommandScriptBlock = { env -u ProgramFiles -u PROCESSOR_ARCHITECTURE wine $name @args }.GetNewClosure()
    }
}
try { Invoke-Expression $env:PASTED } catch { "Thrown: $_" }
"Afterwards: token=[$env:CAIRN_TOKEN] hub=[$hub] errors=$ErrorActionPreference"
"#;

fn session(windows: &Windows, pasted: &str) -> Command {
    let mut shell = windows.unix(tool("pwsh").to_str().unwrap());
    shell.args(["-NoProfile", "-NonInteractive", "-Command", SESSION]).env("PASTED", pasted);
    shell.env("POWERSHELL_TELEMETRY_OPTOUT", "1").env("POWERSHELL_UPDATECHECK", "Off");
    shell.env("ProgramFiles", windows.path(r"C:\Program Files")).env("PROCESSOR_ARCHITECTURE", "AMD64");
    shell
}

/// However it goes, the session must live on as it was, without the token, and the download must be gone.
#[track_caller]
fn paste(windows: &Windows, shell: &mut Command) -> String {
    let finished = Process::run(shell);
    assert!(finished.stdout.ends_with("Afterwards: token=[] hub=[] errors=Continue\n"), "{finished:?}");
    let folders = fs::read_dir(windows.path(r"C:\Program Files")).unwrap().map(|entry| entry.unwrap().file_name());
    assert_eq!(folders.filter(|name| name.to_string_lossy().starts_with("Cairn-")).count(), 0);
    finished.stdout + &finished.stderr
}

fn publish(windows: &Windows, hub: &HubProcess, admin: &Client) {
    let folder = windows.path(r"C:\dist");
    fs::create_dir_all(folder.join(TARGET)).unwrap();
    // Padded, so that it takes more than one range whatever its size.
    fs::write(folder.join(TARGET).join("cairn-agent.exe"), [fs::read(shipped()).unwrap(), vec![0; 4 << 20]].concat())
        .unwrap();
    let token = admin.post("/tokens", json!({"name": "operator", "scopes": ["*"]})).expect(201)["token"].take();
    let mut cairn = windows.unix("cairn");
    cairn.args(["installers", "publish"]).arg(folder).env("CAIRN_HUB_URL", &hub.url);
    Process::run(cairn.env("CAIRN_TOKEN", token.as_str().unwrap())).succeeded();
}

#[test]
fn by_pwsh_the_pasted_line_installs_the_service_and_can_be_pasted_again() {
    let (place, windows) = (Place::directory(), Windows::boot());
    let hub = HubProcess::start(&place);
    let admin = hub.admin();
    let line = |token: &str| format!("$env:CAIRN_TOKEN='{token}'; irm {}/install.ps1 | iex", hub.url);
    let token = admin.add_host("pc");
    let said = paste(&windows, &mut session(&windows, &line(&token)));
    assert!(said.contains("Thrown: The hub has no agent for Windows"), "{said}");

    publish(&windows, &hub, &admin);
    let said = paste(&windows, &mut session(&windows, &line("crn_h_mistyped")));
    assert!(said.contains("Thrown: The agent was not installed") && !windows.path(DATA).exists(), "{said}");

    let said = paste(&windows, &mut session(&windows, &line(&token)));
    assert!(said.contains("It is running") && !said.contains("Thrown"), "{said}");
    eventually("a report", || admin.get("/hosts/pc").expect(200)["report"]["disks"].is_array().then_some(()));
    let published = windows.path(r"C:\dist").join(TARGET).join("cairn-agent.exe");
    assert!(fs::read(windows.path(INSTALLED)).unwrap() == fs::read(&published).unwrap());

    let digest = Process::run(windows.unix("sha256sum").arg(published)).succeeded()[..64].to_uppercase();
    let again = format!(
        "& ([scriptblock]::Create((irm {}/install.ps1))) --disabled-collectors disks --report-seconds 1",
        hub.url
    );
    let said = paste(&windows, session(&windows, &again).env("CAIRN_SHA256", digest));
    assert!(said.contains("It is running") && !said.contains("Thrown"), "{said}");
    assert!(next_report(&admin)["disks"].is_null());
}

#[test]
fn by_pwsh_nothing_is_run_unless_all_is_well() {
    let windows = Windows::boot();
    let hub =
        Mock::start(|request| Some(MockReply::new(200, if request.path.ends_with("=0") { "tampered" } else { "" })));
    let source = fs::read_to_string(repository().join("scripts/install.ps1")).unwrap();
    assert!(source.is_ascii(), "Windows PowerShell guesses the encoding");
    let served = |insecure: &str, size: u32| {
        let binaries = format!("aarch64-apple-darwin 00 1\n{TARGET} {} {size}", "ab".repeat(32));
        source.replace("@HUB_URL@", &hub.url).replace("@INSECURE@", insecure).replace("@BINARIES@", &binaries)
    };
    let cases = [
        (source.clone(), None, "Get this script from your hub"),
        (served("false", 8), None, "Nothing was run"),
        (served("false", 8), Some(("PROCESSOR_ARCHITECTURE", "ARM64")), "Nothing was run"),
        (served("false", 9), None, "ended after 8 of 9 bytes"),
        (served("true", 8), None, "would get the token unencrypted"),
        (served("true", 8), Some(("CAIRN_INSECURE_HTTP", "true")), "Nothing was run"),
        (served("false", 8), Some(("CAIRN_SHA256", "cd")), "which is not CAIRN_SHA256"),
        (served("false", 8), Some(("PROCESSOR_ARCHITECTURE", "x86")), "needs 64-bit Windows"),
        (served("false", 8), Some(("ProgramFiles", "/dev/null")), "Run as administrator"),
    ];
    for (script, variable, cause) in cases {
        let said = paste(&windows, session(&windows, &script).env("CAIRN_TOKEN", "secret").envs(variable));
        assert!(said.starts_with("Thrown: ") && said.contains(cause), "{cause}: {said}");
    }
}
