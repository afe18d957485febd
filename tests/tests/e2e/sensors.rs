//! `cairn-agent sensor`, and the manual's sensor in shell.

use std::{collections::BTreeSet, fs, process::Command};

use cairn_tests::{Home, Process, TestHub, command, eventually, repository};
use serde_json::{Value, json};

use crate::actions::whole::Chain;

struct Site {
    hub: TestHub,
    home: Home,
}

impl Site {
    fn new() -> Self {
        Self { hub: TestHub::at_real_time(), home: Home::default() }
    }

    /// Saves its token in the file `token`.
    fn add_account(&self, trigger: &str) -> Value {
        let account = json!({"name": trigger, "scope": "sensor", "metadata": {"trigger_types": [trigger]}});
        self.save_token(self.hub.admin.post("/service-accounts", account).expect(201))
    }

    fn save_token(&self, account: Value) -> Value {
        self.home.write("token", format!("{}\r\n", account["token"].as_str().unwrap()));
        account
    }

    fn add_timer(&self, params: Value) -> String {
        let channel =
            json!({"name": format!("c{}", fastrand::u32(..)), "kind": "webhook", "url": "http://127.0.0.1:1/"});
        let notify = json!({"channel": self.hub.admin.post("/channels", channel).expect(201)["id"]});
        let name = format!("r{}", fastrand::u32(..));
        let rule = json!({"name": name, "trigger_type": "core.timer", "trigger_params": params, "notify": notify});
        self.hub.admin.post("/rules", rule).expect(201)["id"].as_str().unwrap().into()
    }

    fn sensor(&self, arguments: &[&str]) -> Command {
        let mut sensor = self.home.program("cairn-agent");
        sensor.arg("sensor").args(arguments);
        sensor
    }

    fn times_of(&self, rule: &str) -> Vec<String> {
        let events = self.hub.admin.items(&format!("/events?rule_id={rule}"));
        events.iter().map(|event| event["payload"]["scheduled_at"].as_str().unwrap().into()).collect()
    }
}

fn await_log(process: &Process, words: &str) {
    eventually(words, || process.stderr().contains(words).then_some(()));
}

#[test]
fn a_timer_runs_a_program_that_reads_a_key_and_updates_its_execution_and_then_its_token_is_refused() {
    // Its last time is within the minute that a sensor looks back.
    let chain = Chain::behind("core.timer", json!({"every_seconds": 30}));
    let mut sensor = command("cairn-agent");
    sensor.args(["sensor", "--hub-url", &chain.hub.world.url]).env("CAIRN_TOKEN", chain.sensor_token());
    let _running = Process::start(&mut sensor);
    let event = chain.assert_ran()["event"].take();
    let event = chain.hub.admin.get(&format!("/events/{}", event.as_str().unwrap())).expect(200);
    assert_eq!(event["payload"]["rule_id"], chain.rule["id"]);
}

#[test]
fn sensors_that_are_set_up_in_each_way_together_fire_each_rule_once_at_each_time() {
    let site = Site::new();
    let (token, url) = (site.add_account("core.timer")["token"].take(), &site.hub.world.url);
    let often = site.add_timer(json!({"every_seconds": 1}));
    let by_cron = site.add_timer(json!({"cron": "* * * * *", "timezone": "Asia/Kathmandu"}));
    let seldom = site.add_timer(json!({"cron": "0 0 29 2 *"}));
    site.home.write("settings.json", json!({"hub_url": url, "token": token}).to_string());
    site.home.write("settings.yaml", "\u{feff}hub_url: http://127.0.0.1:1\r\ntoken_file: token\r\n");
    let sensors = [
        Process::start(site.sensor(&[]).env("CAIRN_HUB_URL", url).env("CAIRN_TOKEN", token.as_str().unwrap())),
        Process::start(site.sensor(&["--config", "-"]).stdin(fs::File::open(site.home.path("settings.json")).unwrap())),
        Process::start(site.sensor(&["--config", "settings.yaml"]).env("CAIRN_HUB_URL", url)),
    ];
    sensors.iter().for_each(|sensor| await_log(sensor, "timers in force: 3"));
    eventually("both fire", || (site.times_of(&often).len() >= 3 && !site.times_of(&by_cron).is_empty()).then_some(()));
    sensors.into_iter().for_each(|sensor| drop(sensor.terminate().succeeded()));
    for times in [site.times_of(&often), site.times_of(&by_cron)] {
        assert_eq!(BTreeSet::from_iter(&times).len(), times.len(), "{times:?}");
    }
    assert!(site.times_of(&by_cron).iter().all(|time| time.ends_with(":00.000Z")) && site.times_of(&seldom).is_empty());
}

#[test]
fn a_sensor_warns_of_its_tokens_end_names_it_and_takes_a_new_one_as_it_runs() {
    let site = Site::new();
    let (rule, account) = (site.add_timer(json!({"every_seconds": 1})), site.add_account("core.timer"));
    let with_file = || Process::start(&mut site.sensor(&["--hub-url", &site.hub.world.url, "--token-file", "token"]));
    let with_variable = |account: &Value| {
        let mut sensor = site.sensor(&["--hub-url", &site.hub.world.url]);
        Process::run(sensor.env("CAIRN_TOKEN", account["token"].as_str().unwrap())).failed()
    };
    let early = with_file();
    await_log(&early, "timers in force");
    assert!(!early.terminate().stderr.contains("expire"));

    site.hub.world.advance(50 * 3600);
    let (mut sensor, end) = (with_file(), account["expires_at"].as_str().unwrap());
    await_log(&sensor, &format!("the token expires at {end}: renew it into token"));
    site.hub.world.advance(23 * 3600);
    await_log(&sensor, &format!("the token expired at {end}, and no timer fires"));
    assert!(with_variable(&account).contains("the token expired, and no timer fires"));

    site.home.write("token", "");
    await_log(&sensor, "cannot use the token file");
    let before = site.times_of(&rule).len();
    let renewal =
        site.hub.admin.post(&format!("/service-accounts/{}/renew", account["id"].as_str().unwrap()), json!({}));
    site.save_token(renewal.expect(200));
    eventually("it fires again", || (site.times_of(&rule).len() > before).then_some(()));
    assert!(sensor.is_running() && sensor.stderr().matches("expired").count() == 1);
    assert!(with_variable(&site.add_account("door.opened")).contains("core.timer in its metadata.trigger_types"));
}

#[test]
fn the_manuals_sensor_in_shell_raises_one_event_for_each_file() {
    let (site, manual) = (Site::new(), fs::read_to_string(repository().join("docs/sensors.md")).unwrap());
    let script =
        manual.split("```sh\n").find(|block| block.starts_with("#!/bin/sh")).unwrap().split("```").next().unwrap();
    assert_eq!(script.lines().count(), 10);
    site.hub.admin.post("/triggers", json!({"ref": "files.arrived"})).expect(201);
    site.home.write("token", site.add_account("files.arrived")["token"].as_str().unwrap());
    let run = |done: &str| {
        let mut shell = command("sh");
        shell.args(["-c", script, "watch-inbox", "in box", done]).current_dir(site.home.folder());
        Process::run(shell.env("CAIRN_HUB_URL", &site.hub.world.url).env("CAIRN_TOKEN_FILE", "token"))
    };
    ["in box", "done"].iter().for_each(|folder| fs::create_dir(site.home.path(folder)).unwrap());
    let names = ["a \"b\" $(c).txt", "été"];
    names.iter().for_each(|name| drop(site.home.write(&format!("in box/{name}"), "the same")));
    run("no/such/folder").failed();
    for _ in 0..2 {
        run("done").succeeded();
    }
    let mut raised: Vec<_> =
        site.hub.admin.items("/events").iter().map(|event| event["payload"]["name"].to_string()).collect();
    raised.sort();
    assert_eq!(raised, names.map(|name| json!(name).to_string()));
}
