//! Containers of this build's programs, with networks and volumes of their own. All are removed at the end.

use std::process::Command;

use cairn_tests::{Images, Process, docker, docker_says};

pub struct Yard {
    /// Removes the containers, which must go first.
    images: Images,
    made: Made,
}

/// Networks and volumes, as a kind and a name.
#[derive(Default)]
struct Made(Vec<(&'static str, String)>);

impl Yard {
    pub fn new(programs: &[&str]) -> Self {
        let mut images = Images::of_programs(programs);
        images.make(&format!("cairn-{}-image", images.unique), &["ENV PATH=/bin"]);
        Self { images, made: Made::default() }
    }

    /// The engine's name for it.
    pub fn name(&self, short: &str) -> String {
        format!("cairn-{}-{short}", self.images.unique)
    }

    pub fn create(&mut self, kind: &'static str, short: &str, options: &str) {
        let name = self.name(short);
        Process::run(docker().args([kind, "create"]).args(options.split(' ')).arg(&name)).succeeded();
        self.made.0.push((kind, name));
    }

    /// Makes a container that will run `command`, with its variables.
    pub fn add(&self, short: &str, options: &str, command: &Command) {
        let mut create = docker();
        create.args(["create", "--name", &self.name(short)]).args(options.split(' '));
        for (name, value) in command.get_envs().filter(|(name, _)| *name != "PATH") {
            create.arg("--env").arg(format!("{}={}", name.display(), value.unwrap().display()));
        }
        Process::run(create.arg(self.name("image")).arg(command.get_program()).args(command.get_args())).succeeded();
    }

    /// `verb` is one such as `start` or `kill`.
    pub fn tell(&self, verb: &str, short: &str) {
        docker_says(&[verb, &self.name(short)]);
    }

    /// A field of its `State`, such as `Pid`.
    pub fn state(&self, short: &str, field: &str) -> String {
        docker_says(&["inspect", "--format", &format!("{{{{.State.{field}}}}}"), &self.name(short)])
    }

    pub fn log(&self, short: &str) -> String {
        let printed = Process::run(docker().args(["logs", &self.name(short)]));
        printed.stdout + &printed.stderr
    }
}

impl Drop for Yard {
    fn drop(&mut self) {
        if std::thread::panicking() {
            let ended = docker_says(&["ps", "--all", "--filter", "status=exited", "--format", "{{.Names}}"]);
            for short in ended.lines().filter_map(|name| name.strip_prefix(&self.name(""))) {
                eprintln!("{short} ended: {}", self.log(short).lines().last().unwrap_or_default());
            }
        }
    }
}

impl Drop for Made {
    fn drop(&mut self) {
        self.0.iter().for_each(|(kind, name)| drop(Process::run(docker().args([kind, "rm", name.as_str()]))));
    }
}
