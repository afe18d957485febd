//! A machine with the real agent, Docker and restic, whose hub sends whatever a test likes.

use std::{
    collections::BTreeMap,
    fs,
    io::Read,
    path::{Path, PathBuf},
    process::Command,
};

use cairn_agent::engine::Engine;
use cairn_fakes::{
    operator::Operator,
    promise::{
        site::{Live, Place, Words},
        story::{OPERATOR, STRANGER},
    },
};
use cairn_protocol::{
    digest,
    signed::{Intent, Op},
};
use cairn_tests::{
    DOCKER_HOST, Finished, Images, Process, TIME_MACHINE, command, compile, docker, docker_says, now, text_or_empty,
};
use serde_json::{Value, json};
use tempfile::TempDir;

use crate::reconcile::hostile_hub::HostileHub;

pub struct Host {
    pub hub: HostileHub,
    pub engine: Engine,
    pub home: TempDir,
    pub unique: String,
    /// The name of the state directory in use.
    pub state: String,
    /// How far the agent's clock is ahead.
    pub days: i64,
    /// The volume that each guest's image asked for, which has no label.
    unnamed: BTreeMap<String, String>,
    images: Option<Images>,
}

pub enum Network {
    None,
    /// What the agent does when its settings name none.
    Default,
    /// One that the test makes, with no way out.
    Shared,
}

pub fn keys_of(seed: u8) -> Value {
    let [operator, command] = [seed, 5].map(|seed| Operator::new(seed).key().to_string());
    json!({"operational": [operator], "recovery": [], "command": command})
}

impl Host {
    pub fn new(network: Network) -> Self {
        let (mut images, home) = (Images::of_c_program(include_str!("app.c")), TempDir::new().unwrap());
        let unique = images.unique.clone();
        for (repository, volume) in [("app", "ENV VOLUME=no"), ("vol", "VOLUME /u")] {
            for (tag, arguments) in [("1", ""), ("2", ""), ("wipe", r#", "a""#), ("crash", r#", "a", "b""#)] {
                let lines = [&format!(r#"CMD ["/app"{arguments}]"#), volume, &format!("ENV TAG={tag}")];
                images.make(&format!("localhost:1/{unique}/{repository}:{tag}"), &lines);
            }
        }
        let engine = Engine::open(DOCKER_HOST.trim_start_matches("unix://").as_ref()).unwrap();
        let (state, unnamed, images) = ("state".into(), BTreeMap::new(), Some(images));
        let host = Self { hub: HostileHub::start(), engine, home, unique, state, days: 0, unnamed, images };
        compile(TIME_MACHINE, &host.path("time.so"), &["-shared", "-fPIC"]);
        fs::create_dir(host.path("share")).unwrap();
        host.configure(&match network {
            Network::None => "    network: none\n".into(),
            Network::Default => String::new(),
            Network::Shared => {
                docker_says(&["network", "create", "--internal", &host.unique]);
                format!("    network: {}\n", host.unique)
            }
        });
        host.hub.offer_keys(keys_of(OPERATOR));
        host.run(&["enrol"]).succeeded();
        host.hub.offer_keys(keys_of(STRANGER));
        host
    }

    /// `more` follows the Docker driver's images.
    pub fn configure(&self, more: &str) {
        let (unique, share) = (&self.unique, self.path("share").display().to_string());
        let config = format!(
            "host_name: box\ndisabled_collectors: [containers, processes, failed_units]\nmanage:\n  restic:\n    \
             repositories: ['{share}']\n  docker:\n    images: ['localhost:1/{unique}/*']\n{more}"
        );
        fs::write(self.path("agent.yaml"), config).unwrap();
    }

    pub fn path(&self, name: &str) -> PathBuf {
        self.home.path().join(name)
    }

    pub fn state_file(&self, name: &str) -> PathBuf {
        self.path(&self.state).join(name)
    }

    pub fn name(&self, short: &str) -> String {
        format!("{short}-{}", self.unique)
    }

    /// As in `app:1`.
    pub fn image_named(&self, name: &str) -> String {
        format!("localhost:1/{}/{name}", self.unique)
    }

    pub fn spec(&self, short: &str, image: &str, volumes: &[&str]) -> Value {
        let volumes: Value = volumes.iter().map(|name| json!({"name": name, "mount": format!("/{name}")})).collect();
        json!({"name": self.name(short), "kind": "docker", "image": self.image_named(image), "volumes": volumes})
    }

    pub fn target_id(&self) -> String {
        format!("restic:{:.16}", digest::sha256(self.path("share").to_str().unwrap().as_bytes()))
    }

    pub fn command_of(&self, program: &Path, args: &[&str]) -> Command {
        let mut agent = command(program);
        agent.args(args).env("CAIRN_CONFIG", self.path("agent.yaml")).env("CAIRN_STATE_DIR", self.path(&self.state));
        agent.env("CAIRN_HUB_URL", &self.hub.mock.url).env("DOCKER_HOST", DOCKER_HOST).env("HOME", self.home.path());
        agent.env("LD_PRELOAD", self.path("time.so")).env("DAYS_AGO", (-self.days).to_string());
        agent.env("CAIRN_ENROL_SECRET", "a passphrase");
        agent
    }

    pub fn command(&self, args: &[&str]) -> Command {
        self.command_of("cairn-agent".as_ref(), args)
    }

    pub fn run(&self, args: &[&str]) -> Finished {
        Process::run(&mut self.command(args))
    }

    /// Publishes the guests, runs the agent once, and returns the first one's `state: message`.
    #[track_caller]
    pub fn settle(&self, guests: &[&Value]) -> String {
        self.hub.publish(json!({"guests": guests}));
        self.run(&["run", "--once"]).succeeded();
        self.standing(text_or_empty(&guests[0]["name"]))
    }

    pub fn standing(&self, guest: &str) -> String {
        let items = self.hub.account()["items"].take();
        let found = items.as_array().into_iter().flatten().find(|it| it["item"] == format!("guest {guest}"));
        found
            .map(|it| format!("{}: {}", text_or_empty(&it["state"]), text_or_empty(&it["message"])))
            .unwrap_or_default()
    }

    /// Has the hub deliver an op, signed by the key of this seed, for the one change that waits.
    #[track_caller]
    pub fn sign_as(&self, seed: u8, op_type: &str) {
        let (mut report, issued_at) = (self.hub.report(), now().plus_seconds(self.days * 86_400));
        let [Intent { op_type: found, target, params }] =
            serde_json::from_value(report["management"]["blocked"].take()).unwrap();
        assert_eq!(found, op_type);
        let (nonce, agent) =
            (format!("{:032x}", fastrand::u128(..)), text_or_empty(&report["agent"]["identity"]).into());
        let (op_id, host, expires_at) = (nonce.clone(), "box".into(), issued_at.plus_seconds(3600));
        let op = Op { op_id, op_type: found, host, agent, target, params, nonce, issued_at, expires_at };
        self.hub.order(json!({"ops": [Operator::new(seed).sign(&op)]}));
    }

    #[track_caller]
    pub fn sign(&self, op_type: &str) {
        self.sign_as(OPERATOR, op_type);
    }

    /// Null if there is none.
    pub fn get(&self, path: &str) -> Value {
        self.engine.get(path).unwrap_or_default()
    }

    /// A replacement that was cut short stands in for the container that it has removed.
    pub fn container(&self, guest: &str) -> Value {
        let found = ["", ".next"].into_iter().map(|end| self.get(&format!("/containers/cairn-{guest}{end}/json")));
        found.into_iter().find(|it| !it.is_null()).unwrap_or_default()
    }

    /// Those of this test's guests, and of their undo points.
    pub fn volumes(&self) -> Vec<Value> {
        let mut all = self.get("/volumes")["Volumes"].take().as_array().cloned().unwrap_or_default();
        let is_own = |it: &Value| format!("{}{}", it["Name"], it["Labels"]["cairn.guest"]).contains(&self.unique);
        all.retain(|it| is_own(it) || self.unnamed.values().any(|name| it["Name"] == *name));
        all
    }

    /// The engine's description of each volume of the guest.
    pub fn places(&mut self, guest: &str) -> BTreeMap<Place, Value> {
        let container = self.container(guest);
        let mounted = container["Mounts"].as_array().into_iter().flatten().find(|it| it["Destination"] == "/u");
        self.unnamed.extend(mounted.map(|mount| (guest.to_owned(), text_or_empty(&mount["Name"]).to_owned())));
        let place = |volume: Value| match text_or_empty(&volume["Name"]).strip_prefix(&format!("cairn-{guest}.")) {
            Some(name) => Some((Place::Volume(name.into()), volume.clone())),
            None if volume["Labels"]["cairn.guest"] == guest => Some((Place::Unnamed, volume)),
            None => {
                self.unnamed.get(guest).is_some_and(|name| volume["Name"] == *name).then_some((Place::Unnamed, volume))
            }
        };
        self.volumes().into_iter().filter_map(place).collect()
    }

    pub fn live(&mut self, guest: &str) -> Live {
        let (volumes, container) = (self.places(guest), self.container(guest));
        let is_mounted = |volume: &Value| container["Mounts"].to_string().contains(&volume["Name"].to_string());
        let mut live = Live {
            is_running: container["State"]["Status"] == "running",
            image: container["Config"]["Labels"]["cairn.image"].as_str().map(Into::into),
            mounted: volumes.iter().filter(|(_, volume)| is_mounted(volume)).map(|(place, _)| place.clone()).collect(),
            places: volumes.iter().map(|(place, volume)| (place.clone(), words_in(volume))).collect(),
        };
        if !container.is_null() && !live.mounted.contains(&Place::Volume("f".into())) {
            live.places.insert(
                Place::Files,
                self.words_at(&format!("/containers/{}/archive?path=/f", text_or_empty(&container["Id"]))),
            );
            live.mounted.push(Place::Files);
        }
        live
    }

    /// In the archive that the engine has there.
    pub fn words_at(&self, path: &str) -> Words {
        let mut bytes = Vec::new();
        let _ = self.engine.body(path).map(|mut body| body.read_to_end(&mut bytes));
        let text = String::from_utf8_lossy(&bytes);
        text.split("f/word-").skip(1).filter_map(|rest| rest.split('.').next()?.parse().ok()).collect()
    }

    pub fn leave(&mut self, guest: &str, place: &Place, word: u32) {
        let file = format!("word-{word}.txt");
        if let Some(volume) = self.places(guest).get(place) {
            return fs::write(Path::new(text_or_empty(&volume["Mountpoint"])).join(file), word.to_string()).unwrap();
        }
        let folder = TempDir::new().unwrap();
        fs::create_dir(folder.path().join("f")).unwrap();
        fs::write(folder.path().join("f").join(file), word.to_string()).unwrap();
        docker_says(&[
            "cp",
            folder.path().join("f").to_str().unwrap(),
            &format!("{}:/", text_or_empty(&self.container(guest)["Id"])),
        ]);
    }

    pub fn lose_container(&mut self, guest: &str) {
        self.places(guest);
        ["", ".next"]
            .iter()
            .for_each(|end| self.engine.delete(&format!("/containers/cairn-{guest}{end}?force=true")).unwrap());
    }

    /// Every guest, with all its volumes.
    pub fn lose_guests(&mut self, with_points: bool) {
        ["a", "b", "c"].iter().for_each(|short| self.lose_container(&self.name(short)));
        for volume in
            self.volumes().iter().filter(|it| with_points || !text_or_empty(&it["Name"]).starts_with("cairn-undo."))
        {
            let _ = self.engine.delete(&format!("/volumes/{}", text_or_empty(&volume["Name"])));
        }
    }

    /// Another machine takes this one's place. Returns what its enrolment printed.
    pub fn take_over(&mut self, more: &[&str]) -> String {
        let key =
            ["backup-key", "backup-key.spare"].map(|name| self.state_file(name)).into_iter().find(|it| it.exists());
        self.lose_guests(true);
        self.state += "+";
        self.run(&[&["enrol", "--restore", "--code-file", key.unwrap().to_str().unwrap()], more].concat()).succeeded()
    }
}

impl Drop for Host {
    fn drop(&mut self) {
        let filter = format!("label=cairn.test={}", self.unique);
        let containers = Process::run(docker().args(["ps", "--all", "--quiet", "--filter", &filter])).stdout;
        Process::run(docker().args(["rm", "--force", "--volumes"]).args(containers.lines()));
        self.lose_guests(true);
        drop(self.images.take());
        let _ = self.engine.delete(&format!("/networks/{}", self.unique));
    }
}

pub fn words_in(volume: &Value) -> Words {
    let files = fs::read_dir(text_or_empty(&volume["Mountpoint"])).into_iter().flatten().flatten();
    let words = files.filter(|file| file.file_name().to_string_lossy().starts_with("word-"));
    words.filter_map(|file| fs::read_to_string(file.path()).ok()?.parse().ok()).collect()
}
