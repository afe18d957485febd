//! This machine's Docker engine. A test removes what it made there, and touches nothing else.

use std::process::Command;

use tempfile::TempDir;

use crate::{Process, process::outside_command};

pub const DOCKER_HOST: &str = "unix:///var/run/docker.sock";

pub fn docker() -> Command {
    let mut docker = outside_command("docker");
    docker.env("DOCKER_HOST", DOCKER_HOST);
    docker
}

/// The trimmed output of a command that must succeed.
#[track_caller]
pub fn docker_says(args: &[&str]) -> String {
    Process::run(docker().args(args)).succeeded().trim().to_owned()
}

/// Images that are made here, as none can be pulled. They are removed when this is dropped.
pub struct Images {
    /// No other test's. It can be a part of any name.
    pub unique: String,
    folder: TempDir,
    names: Vec<String>,
}

impl Images {
    /// They hold it as `/app`.
    pub fn of_c_program(source: &str) -> Self {
        Self::packed_by(r#"printf %s "$1" >app.c && gcc -static -o app app.c && tar -cf app.tar app"#, &[source])
    }

    /// They hold these in `/bin`, with the libraries that they need. Each is a path, or a name on the tests' `PATH`.
    pub fn of_programs(programs: &[&str]) -> Self {
        let script = r#"set -e; mkdir -p root/bin root/tmp
            for program; do cp -L "$(command -v "$program")" root/bin; done
            ldd root/bin/* | grep -o '/[^ ]* (' | tr -d ' (' | sort -u | xargs -r cp -L --parents -t root
            tar -cf app.tar -C root ."#;
        Self::packed_by(script, programs)
    }

    fn packed_by(script: &str, arguments: &[&str]) -> Self {
        let folder = TempDir::new().unwrap();
        let unique = folder.path().file_name().unwrap().to_str().unwrap().trim_start_matches('.').to_lowercase();
        Process::run(outside_command("sh").args(["-c", script, "sh"]).args(arguments).current_dir(folder.path()))
            .succeeded();
        Self { unique, folder, names: Vec::new() }
    }

    /// `lines` are as in a Dockerfile.
    pub fn make(&mut self, name: &str, lines: &[&str]) {
        let mut import = docker();
        import.args(["import", "--change", &format!("LABEL cairn.test={}", self.unique)]);
        import.args(lines.iter().flat_map(|line| ["--change", line]));
        Process::run(import.arg(self.folder.path().join("app.tar")).arg(name)).succeeded();
        self.names.push(name.into());
    }
}

impl Drop for Images {
    fn drop(&mut self) {
        // A container takes its image's labels.
        let filter = format!("label=cairn.test={}", self.unique);
        let containers = Process::run(docker().args(["ps", "--all", "--quiet", "--filter", &filter])).stdout;
        Process::run(docker().args(["rm", "--force", "--volumes"]).args(containers.lines()));
        // So do the images of undo points, whose volumes are named after a guest.
        let volumes = Process::run(docker().args(["volume", "ls", "--quiet", "--filter", "name=cairn-undo."])).stdout;
        Process::run(docker().args(["volume", "rm"]).args(volumes.lines().filter(|name| name.contains(&self.unique))));
        let images = Process::run(docker().args(["images", "--quiet", "--filter", &filter])).stdout;
        Process::run(docker().args(["rmi", "--force"]).args(images.lines()));
        Process::run(docker().arg("rmi").args(&self.names));
    }
}
