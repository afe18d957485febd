//! The seeded stories of the agent's own tests, told to the real agent. `CAIRN_STORIES=0..36` tells more than one.

use std::{collections::BTreeMap, env, fs, thread, time::Duration};

use cairn_fakes::promise::{
    site::{Accident, Account, Holdings, Order, Place, Site, Words},
    story::{self, Tally},
};
use cairn_protocol::{Timestamp, orders::SignedOp};
use cairn_tests::{Process, now, text_or_empty};
use serde_json::{Value, json};

use super::host::{Host, Network, words_in};

const STEPS: u32 = 14;
/// A fuse counts these.
const TICK: Duration = Duration::from_millis(150);

struct Real {
    host: Host,
    epoch: u32,
    generation: u64,
    /// Whether this machine has reported a backup of its own.
    has_backed_up: bool,
    /// By the image's name. An image never changes.
    frozen: BTreeMap<String, Words>,
}

impl Real {
    /// `None` if it was killed.
    fn run(&self, args: &[&str], fuse: Option<u32>) -> Option<cairn_tests::Finished> {
        let mut agent = Process::start(&mut self.host.command(args));
        if let Some(fuse) = fuse {
            (0..fuse).take_while(|_| agent.is_running()).for_each(|_| thread::sleep(TICK));
            if agent.is_running() {
                agent.signal("KILL");
                agent.wait();
                // For the engine and restic to finish what they were asked.
                thread::sleep(Duration::from_secs(3));
                return None;
            }
        }
        Some(agent.wait())
    }

    fn guests(&self) -> [String; 3] {
        ["a", "b", "c"].map(|short| self.host.name(short))
    }
}

impl Site for Real {
    fn guest_name(&self, short: &str) -> String {
        self.host.name(short)
    }

    fn image(&self, repository: &str, tag: &str) -> String {
        self.host.image_named(&format!("{repository}:{tag}"))
    }

    fn target(&self) -> String {
        self.host.target_id()
    }

    fn identity(&self) -> String {
        text_or_empty(&self.host.hub.report()["agent"]["identity"]).into()
    }

    fn now(&self) -> Timestamp {
        now().plus_seconds(self.host.days * 86_400)
    }

    fn publish(&mut self, state: &Value, is_new_epoch: bool) {
        (self.epoch, self.generation) =
            if is_new_epoch { (self.epoch + 1, 1) } else { (self.epoch, self.generation + 1) };
        self.host.hub.publish_as(&self.epoch.to_string(), self.generation, state.clone());
    }

    fn pass(&mut self, ops: &[SignedOp], fuse: Option<u32>) -> Option<Account> {
        self.host.hub.order(json!({"ops": ops}));
        self.run(&["run", "--once"], fuse)?.succeeded();
        // A program that was started last has still to do its work.
        thread::sleep(Duration::from_millis(400));
        let mut report = self.host.hub.report();
        self.has_backed_up |= report["backups"][0]["snapshots"].is_array();
        let backups = serde_json::from_value(report["backups"].take()).unwrap();
        Some(Account { management: serde_json::from_value(report["management"].take()).unwrap(), backups })
    }

    fn look(&mut self) -> Holdings {
        let guests = self.guests().map(|guest| (guest.clone(), self.host.live(&guest)));
        let mut holdings = Holdings::default();
        holdings.guests.extend(guests.into_iter().filter(|(_, live)| !live.places.is_empty()));
        // Each name is the guest, the number, and then a part or a time.
        let key = |name: &str| Some((name.split('.').next()?.to_owned(), name.split('.').nth(1)?.parse().ok()?));
        let identity = self.identity();
        let mut drafts = Vec::new();
        for volume in self.host.volumes() {
            let Some(name) = text_or_empty(&volume["Name"]).strip_prefix(&format!("cairn-undo.{identity:.8}.")) else {
                continue;
            };
            drafts.extend(key(name).filter(|_| name.ends_with(".draft")));
            holdings.points.entry(key(name).unwrap()).or_default().extend(words_in(&volume));
        }
        let images = self.host.get("/images/json");
        for image in images.as_array().unwrap().iter().filter_map(|image| image["RepoTags"][0].as_str()) {
            let Some(key) = image.strip_prefix(&format!("cairn.invalid/{identity}:")).and_then(key) else { continue };
            let words =
                self.frozen.entry(image.into()).or_insert_with(|| self.host.words_at(&format!("/images/{image}/get")));
            holdings.points.entry(key).or_default().extend(&*words);
        }
        holdings.points.retain(|key, _| !drafts.contains(key));
        holdings
    }

    fn write(&mut self, guest: &str, place: &Place, word: u32) {
        self.host.leave(guest, place, word);
    }

    fn suffer(&mut self, accident: &Accident) {
        match accident {
            Accident::LoseStateFile(which) => {
                let mut files: Vec<_> =
                    fs::read_dir(self.host.state_file("")).unwrap().map(|it| it.unwrap().path()).collect();
                // Without its token an agent does nothing at all.
                files.retain(|file| file.is_file() && !file.ends_with("token"));
                files.sort();
                fs::remove_file(&files[which % files.len()]).unwrap();
            }
            Accident::LoseContainer(guest) => self.host.lose_container(guest),
            Accident::LoseVolume(guest, place) => {
                let volume = self.host.places(guest).remove(place).unwrap();
                self.host.engine.delete(&format!("/volumes/{}", text_or_empty(&volume["Name"]))).unwrap();
            }
            Accident::ToggleShare => {
                let [share, other, between] = ["share", "other", "between"].map(|name| self.host.path(name));
                fs::create_dir_all(&other).unwrap();
                [(&share, &between), (&other, &share), (&between, &other)]
                    .iter()
                    .for_each(|(from, to)| fs::rename(from, to).unwrap());
            }
        }
    }

    fn obey(&mut self, order: &Order, fuse: Option<u32>) -> bool {
        let words = match order {
            Order::Undo(guest, to) => format!("undo {guest} --to {to}"),
            Order::Reset(guest) => format!("reset {guest}"),
            Order::Restore(None) => "restore".into(),
            Order::Restore(Some(before)) => format!("restore --before {before}"),
            Order::Backup => "backup".into(),
        };
        let finished = self.run(&Vec::from_iter(words.split(' ')), fuse);
        finished.is_some_and(|it| it.code == Some(0) || it.stderr.contains("It takes one when it next runs"))
    }

    fn wait(&mut self, days: i64) {
        self.host.days += days;
    }

    fn replace_host(&mut self, before: Option<Timestamp>) -> bool {
        let has_key = ["backup-key", "backup-key.spare"].iter().any(|name| self.host.state_file(name).exists());
        if has_key {
            let before = before.map(|time| format!("--before={time}"));
            self.host.take_over(&Vec::from_iter(before.as_deref()));
            self.has_backed_up = false;
        }
        has_key
    }

    /// Its guests were on this very engine, so it can run only while its successor's are gone.
    fn revive_old_host(&mut self, word: u32) -> bool {
        if !self.has_backed_up || !self.host.state.ends_with('+') {
            return false;
        }
        self.host.state.pop();
        self.host.hub.order(json!({}));
        self.guests().iter().for_each(|guest| drop(self.host.run(&["reset", guest])));
        self.host.run(&["restore", "--end"]);
        self.host.run(&["run", "--once"]).succeeded();
        for guest in self.guests() {
            self.host.places(&guest).keys().for_each(|place| self.host.leave(&guest, place, word));
        }
        self.host.run(&["backup"]);
        self.host.run(&["run", "--once"]).succeeded();
        self.host.lose_guests(false);
        self.host.state.push('+');
        true
    }
}

#[test]
fn the_promise_holds_in_any_story_in_docker_by_restic() {
    let text = env::var("CAIRN_STORIES").unwrap_or("0..1".into());
    let (first, end) = text.split_once("..").expect("CAIRN_STORIES is FIRST..END");
    let (mut tally, mut broken) = (Tally::new(), Vec::new());
    for seed in first.parse::<u64>().unwrap()..end.parse().unwrap() {
        let host = Host::new(if seed.is_multiple_of(2) { Network::Shared } else { Network::None });
        let mut site = Real { host, epoch: 0, generation: 0, has_backed_up: false, frozen: BTreeMap::new() };
        let verdict = story::tell(&mut site, seed, STEPS, &mut tally);
        println!("{}", verdict.as_ref().map_or_else(String::clone, |()| format!("seed {seed} kept the promise")));
        broken.extend(verdict.err().map(|_| seed));
    }
    println!("{tally:#?}");
    assert!(broken.is_empty(), "these broke a promise: {broken:?}");
    assert!(tally["words written"] > 0 && tally["volumes lost"] > 0);
}
