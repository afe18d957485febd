//! Three hubs behind nginx, their agents, and MinIO on a small disk, on two networks that lead nowhere else.

use std::{fs, process::Command};

use cairn_tests::{Bucket, Client, MINIO_SETTINGS, PASSWORD, Process, SECRET, docker, docker_says, eventually, tool};
use tempfile::TempDir;

use crate::yard::Yard;

pub const HUBS: [&str; 3] = ["hub-0", "hub-1", "hub-2"];
pub const AGENTS: usize = 20;
const PROXY: u8 = 2;
const STORE: u8 = 3;
const FIRST_HUB: u8 = 10;
const FIRST_AGENT: u8 = 100;

/// Agents reach the hubs by the first, and hubs the store by the second.
#[derive(Clone, Copy)]
pub enum Network {
    HubOptions,
    Back,
}

pub struct Stack {
    pub yard: Yard,
    pub bucket: Bucket,
    subnet: u8,
    files: TempDir,
}

pub fn agent(number: usize) -> String {
    format!("agent-{number}")
}

impl Network {
    fn name(self) -> &'static str {
        ["front", "back"][self as usize]
    }

    fn address(self, subnet: u8, last: u8) -> String {
        format!("10.{}.{subnet}.{last}", 213 + self as u8)
    }
}

impl Stack {
    pub fn start() -> Self {
        let minio = tool("minio").display().to_string();
        let mut yard = Yard::new(&["cairn", "cairn-agent", &minio, "/usr/sbin/nginx", "sleep", "dd", "rm"]);
        let subnet = fastrand::u8(..);
        for network in [Network::HubOptions, Network::Back] {
            yard.create("network", network.name(), &format!("--internal --subnet {}/24", network.address(subnet, 0)));
        }
        yard.create("volume", "disk", "--opt type=tmpfs --opt device=tmpfs --opt o=size=3g");
        let bucket = Bucket::at(&format!("http://{}:9000", Network::Back.address(subnet, STORE)));
        let stack = Self { yard, bucket, subnet, files: TempDir::new().unwrap() };
        stack.start_store();
        stack.start_hubs();
        stack.start_proxy();
        let admin = stack.admin();
        (0..AGENTS).for_each(|number| stack.start_agent(number, &admin.add_host(&agent(number))));
        stack
    }

    /// By way of nginx.
    pub fn admin(&self) -> Client {
        self.reach(PROXY).log_in("admin", PASSWORD)
    }

    pub fn hub(&self, number: usize) -> Client {
        self.reach(FIRST_HUB + number as u8)
    }

    pub fn give_store_to<'a>(&self, command: &'a mut Command) -> &'a mut Command {
        self.bucket.give_to(command).envs([("CAIRN_SECRET", SECRET), ("CAIRN_INSECURE_S3_HTTP", "true")])
    }

    /// Packets vanish, with no reset and no refusal.
    pub fn cut_off(&self, network: Network, short: &str) {
        docker_says(&["network", "disconnect", &self.yard.name(network.name()), &self.yard.name(short)]);
    }

    pub fn join(&self, network: Network, short: &str) {
        let (kind, number) = short.split_once('-').unwrap();
        let last = if kind == "hub" { FIRST_HUB } else { FIRST_AGENT } + number.parse::<u8>().unwrap();
        let (address, network) = (network.address(self.subnet, last), self.yard.name(network.name()));
        docker_says(&["network", "connect", "--ip", &address, &network, &self.yard.name(short)]);
    }

    /// `keeper` has the store's disk, and each agent has its own.
    pub fn fill_disk(&self, short: &str) {
        let dd = ["exec", &self.yard.name(short), "dd", "if=/dev/zero", "of=/data/filler", "bs=64k"];
        let said = Process::run(docker().args(dd)).failed();
        assert!(said.contains("No space left"), "{said}");
    }

    pub fn free_disk(&self, short: &str) {
        docker_says(&["exec", &self.yard.name(short), "rm", "/data/filler"]);
    }

    fn reach(&self, last: u8) -> Client {
        let client = Client::new(&format!("http://{}:8090", Network::HubOptions.address(self.subnet, last)));
        eventually("a hub", || client.try_send("GET", "/health", &[]).ok().filter(|reply| reply.status == 200));
        client
    }

    fn run(&self, short: &str, (network, last): (Network, u8), options: &str, command: &Command) {
        let (address, network) = (network.address(self.subnet, last), self.yard.name(network.name()));
        self.yard.add(short, &format!("--network {network} --ip {address} {options}"), command);
        if HUBS.contains(&short) {
            self.join(Network::Back, short);
        }
        self.yard.tell("start", short);
    }

    fn start_store(&self) {
        let disk = format!("--volume {}:/data", self.yard.name("disk"));
        // The disk is in memory, and lasts only while some container has it.
        self.yard.add("keeper", &format!("--network none {disk}"), Command::new("sleep").arg("infinity"));
        self.yard.tell("start", "keeper");
        let mut minio = Command::new("minio");
        minio.args(["server", "/data"]).envs(MINIO_SETTINGS);
        // The engine makes the working directory, and MinIO takes it for a bucket.
        self.run("store", (Network::Back, STORE), &format!("{disk} --workdir /data/cairn"), minio.env("HOME", "/tmp"));
        eventually("MinIO", || cairn_tests::block_on(self.bucket.open().get("absent")).ok());
    }

    fn start_hubs(&self) {
        let mut serve = Command::new("cairn");
        serve.args(["serve", "--listen", "0.0.0.0:8090", "--insecure-http", "--sweep-every", "5"]);
        self.give_store_to(&mut serve).env("CAIRN_ADMIN_PASSWORD", PASSWORD);
        for (last, short) in (FIRST_HUB..).zip(HUBS) {
            self.run(short, (Network::HubOptions, last), "--restart no", &serve);
        }
        (0..HUBS.len()).for_each(|number| drop(self.hub(number)));
    }

    /// It sends a failed POST on to the next hub, so that some reports arrive twice.
    fn start_proxy(&self) {
        let server =
            |nth| format!("server {}:8090 fail_timeout=2s;", Network::HubOptions.address(self.subnet, FIRST_HUB + nth));
        let servers = String::from_iter((0..HUBS.len() as u8).map(server));
        let folders =
            ["client_body", "proxy", "fastcgi", "uwsgi", "scgi"].map(|kind| format!("{kind}_temp_path /tmp;"));
        let settings = format!(
            "daemon off; master_process off; pid /tmp/pid; events {{}} http {{ access_log off; {}
            upstream hubs {{ {servers} }} server {{ listen 8090; location / {{ proxy_pass http://hubs;
            proxy_set_header Host $http_host; proxy_connect_timeout 1s; proxy_read_timeout 5s;
            proxy_next_upstream error timeout non_idempotent; }} }} }}",
            folders.concat()
        );
        fs::write(self.files.path().join("nginx.conf"), settings).unwrap();
        let shown = format!("--volume {}:/files:ro", self.files.path().display());
        let options = format!("{shown} --volume /etc/passwd:/etc/passwd:ro --volume /etc/group:/etc/group:ro");
        let mut nginx = Command::new("nginx");
        self.run(
            "proxy",
            (Network::HubOptions, PROXY),
            &options,
            nginx.args(["-e", "stderr", "-c", "/files/nginx.conf"]),
        );
    }

    fn start_agent(&self, number: usize, token: &str) {
        let mut run = Command::new("cairn-agent");
        let url = format!("http://{}:8090", Network::HubOptions.address(self.subnet, PROXY));
        run.args(["run", "--insecure-http"]).envs([("CAIRN_HUB_URL", &*url), ("CAIRN_TOKEN", token)]);
        run.envs([("CAIRN_SAMPLE_SECONDS", "1"), ("CAIRN_REPORT_SECONDS", "3"), ("CAIRN_STATE_DIR", "/data/state")]);
        // The first has a disk that is small enough to fill. The others' outlast them.
        let disk = if number == 0 { "--tmpfs /data:size=1m" } else { "--volume /data" };
        self.run(&agent(number), (Network::HubOptions, FIRST_AGENT + number as u8), disk, &run);
    }
}
