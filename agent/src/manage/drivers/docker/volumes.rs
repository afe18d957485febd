//! Creating, measuring and copying volumes.
//!
//! As root, the agent copies with `cp`, which makes reflinks where it can and keeps holes and extended attributes.
//! Otherwise it can only talk to the engine, and streams an archive from one volume to the other.

use std::{
    fs,
    os::unix::fs::PermissionsExt,
    path::{Path, PathBuf},
};

use rustix::fs::{Access, access, statvfs};
use serde::Deserialize;
use serde_json::{Value, json};

use super::{actions::explain, restic::LONG};
use crate::{
    engine::{Engine, Fault},
    manage::system,
    state::cannot,
};

/// No registry has such a name, so these images are never pushed or pulled.
pub const OWN_IMAGES: &str = "cairn.invalid/";

#[derive(Clone, Copy)]
pub struct Volumes<'a> {
    pub engine: &'a Engine,
    pub owner: &'a str,
    /// Where the host's files are.
    pub root: &'a Path,
}

/// The engine's list of volumes, with as much of each as `T` takes.
#[derive(Deserialize)]
#[serde(rename_all = "PascalCase")]
pub struct VolumeList<T> {
    pub volumes: Option<Vec<T>>,
}

#[derive(Deserialize)]
#[serde(rename_all = "PascalCase")]
struct Used {
    name: String,
    usage_data: Value,
}

impl Volumes<'_> {
    /// The engine's description. `None` if there is no such volume.
    pub fn find(&self, name: &str) -> Result<Option<Value>, String> {
        self.engine.find(&format!("/volumes/{name}")).map_err(explain)
    }

    /// Creates a volume. The engine returns an existing volume as if it were new, so this fails unless the labels
    /// match.
    pub fn make(&self, name: &str, labels: &Value) -> Result<Value, String> {
        let made = self.engine.post("/volumes/create", &json!({"Name": name, "Labels": labels})).map_err(explain)?;
        if made["Labels"] != *labels {
            return Err(format!("there is a volume named {name} already, which is not overwritten"));
        }
        Ok(made)
    }

    pub fn delete(&self, name: &str) -> Result<(), String> {
        self.engine.delete(&format!("/volumes/{name}")).map_err(explain)
    }

    /// The folder of a local volume. `volume` is the engine's description of it.
    pub fn folder_of(&self, volume: &Value) -> Result<PathBuf, String> {
        let path = volume["Mountpoint"].as_str().filter(|_| volume["Driver"] == "local");
        let path = path.and_then(|path| path.strip_prefix('/')).ok_or("one of its volumes is not on this machine")?;
        Ok(self.root.join(path))
    }

    /// The volume's folder, if this process is root and can write there.
    fn own_folder(&self, name: &str) -> Result<Option<PathBuf>, String> {
        let volume = self.find(name)?.ok_or_else(|| format!("the volume {name} is gone"))?;
        // A volume with options is mounted from elsewhere, and only while a container uses it.
        let is_plain = volume["Options"].as_object().is_none_or(|options| options.is_empty());
        let is_open =
            |folder: &PathBuf| rustix::process::geteuid().is_root() && access(folder, Access::WRITE_OK).is_ok();
        Ok(self.folder_of(&volume).ok().filter(|folder| cfg!(target_os = "linux") && is_plain && is_open(folder)))
    }

    /// The most bytes that copies of these volumes would take.
    pub fn size(&self, names: &[&str]) -> Result<u64, String> {
        let folders: Option<Vec<_>> = names.iter().map(|name| self.own_folder(name)).collect::<Result<_, _>>()?;
        if let Some(folders) = folders {
            return folders.iter().map(|folder| size_on_disk(folder)).sum();
        }
        let usage: VolumeList<Used> = self.engine.get_slow("/system/df?type=volume").map_err(explain)?;
        let size =
            |name: &&str| usage.volumes.iter().flatten().find(|it| it.name == *name)?.usage_data["Size"].as_u64();
        let total: Option<u64> = names.iter().map(size).sum();
        total.ok_or_else(|| "the engine does not tell how large its volumes are".into())
    }

    /// The free bytes on the fullest of the disks that the engine keeps volumes and images on.
    pub fn free_bytes(&self) -> Result<u64, String> {
        let info: Value = self.engine.get("/info").map_err(explain)?;
        let top = self.root.join(info["DockerRootDir"].as_str().unwrap_or("/var/lib/docker").trim_start_matches('/'));
        let free = [top.join("volumes"), top.clone()].into_iter().filter_map(|path| statvfs(&path).ok());
        let least = free.map(|found| found.f_bavail.saturating_mul(found.f_frsize)).min();
        least.ok_or_else(|| format!("the agent cannot see how much room there is in {}", top.display()))
    }

    /// Empties a volume, or creates it with these labels.
    pub fn empty(&self, name: &str, labels: &Value) -> Result<(), String> {
        // Empty it in place if possible, since another container may have it mounted too.
        if self.find(name)?.is_some()
            && let Some(folder) = self.own_folder(name)?
        {
            return clear(&folder).map_err(cannot("empty", &folder));
        }
        self.delete(name).and_then(|()| self.make(name, labels)).map(drop)
    }

    /// Copies one volume into another, which must be empty.
    pub fn copy(&self, from: &str, to: &str) -> Result<(), String> {
        let Some((from, to)) = self.own_folder(from)?.zip(self.own_folder(to)?) else {
            return self.stream(from, to).map_err(explain);
        };
        // Clear any set-group-id bit, which new folders would inherit. `cp` gives the folder its right mode at the end.
        fs::set_permissions(&to, PermissionsExt::from_mode(0o700)).map_err(cannot("use", &to))?;
        let mut copy = system::command("cp".as_ref());
        let output = system::run(copy.args(["-a", "--reflink=auto"]).arg(from.join(".")).arg(to), LONG)?;
        if output.status.success() { Ok(()) } else { Err(system::complaint("cp", &output)) }
    }

    /// False only if nothing in the volume has been touched since its copy was made.
    pub fn may_differ(&self, volume: &str, copy: &str) -> bool {
        let Some((folder, copy)) = self.own_folder(volume).ok().flatten().zip(self.own_folder(copy).ok().flatten())
        else {
            return true;
        };
        let mut find = system::command("find".as_ref());
        let found = system::run(find.arg(folder).arg("-cnewer").arg(copy.join("..")).args(["-print", "-quit"]), LONG);
        !found.is_ok_and(|output| output.status.success() && output.stdout.is_empty())
    }

    /// Copies through the engine, which reaches a volume only by way of a container. The two helper containers are
    /// never started.
    fn stream(&self, from: &str, to: &str) -> Result<(), Fault> {
        self.clear_away()?;
        let ([reader, writer], image) = (self.holders(), self.empty_image());
        let hold = |name: &str, volume: &str| {
            let mount =
                json!({"Type": "volume", "Source": volume, "Target": "/volume", "VolumeOptions": {"NoCopy": true}});
            let request =
                json!({"Image": image, "Cmd": ["none"], "HostConfig": {"Mounts": [mount], "NetworkMode": "none"}});
            self.engine.post(&format!("/containers/create?name={name}"), &request).map(drop)
        };
        let copied = self.engine.import_nothing(&image).and_then(|()| hold(&reader, from)).and_then(|()| {
            hold(&writer, to)?;
            // With the folder itself in the archive, its owner and mode are copied too.
            self.engine.pipe(
                &format!("/containers/{reader}/archive?path=/volume"),
                &format!("/containers/{writer}/archive?path=/"),
            )
        });
        copied.and(self.clear_away())
    }

    /// Removes the helper containers and their image. If a copy was cut short, they keep its volumes in use.
    pub fn clear_away(&self) -> Result<(), Fault> {
        self.holders().iter().try_for_each(|name| self.engine.delete(&format!("/containers/{name}?force=true")))?;
        self.engine.delete(&format!("/images/{}", self.empty_image()))
    }

    fn holders(&self) -> [String; 2] {
        ["from", "to"].map(|end| format!("cairn.copy.{}.{end}", self.owner))
    }

    fn empty_image(&self) -> String {
        format!("{OWN_IMAGES}{}:empty", self.owner)
    }
}

fn size_on_disk(folder: &Path) -> Result<u64, String> {
    // `du` fails if a file vanishes while it counts, but still prints the sum.
    let output = system::run(system::command("du".as_ref()).arg("-sk").arg(folder), LONG)?;
    let kib =
        String::from_utf8_lossy(&output.stdout).split_whitespace().next().and_then(|word| word.parse::<u64>().ok());
    kib.map(|kib| kib << 10).ok_or_else(|| system::complaint("du", &output))
}

/// Deletes everything in a folder, but not the folder.
pub fn clear(folder: &Path) -> std::io::Result<()> {
    fs::read_dir(folder)?.try_for_each(|entry| {
        let entry = entry?;
        if entry.file_type()?.is_dir() { fs::remove_dir_all(entry.path()) } else { fs::remove_file(entry.path()) }
    })
}
