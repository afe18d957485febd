//! How an undo point is stored on the engine: an image of the container's files, and a copy of each of its volumes.
//!
//! Each of those has the whole record in a label, so no file on the host is needed to use them. None of them is tied to
//! the guest's own container or volumes, which can come and go.

use std::collections::BTreeMap;

use serde::{Deserialize, Serialize};
use serde_json::{Value, json};

use super::{
    config::ContainerConfig,
    inventory::label_filter,
    volumes::{OWN_IMAGES, VolumeList},
};
use crate::{
    engine::{Engine, Fault},
    manage::undo::point::Point,
};

pub const UNDO_OWNER: &str = "cairn.undo-owner";
const RECORD: &str = "cairn.undo";
/// The name of a marker volume that is created first and removed last. While it exists, the point is not whole.
pub const DRAFT: &str = "draft";

#[derive(Clone, Serialize, Deserialize)]
pub struct StoredPoint {
    pub point: Point,
    /// `None` if it is not known what last ran on the volumes.
    #[serde(rename = "blueprint")]
    pub config: Option<ContainerConfig>,
    /// `None` if it had no container.
    pub container: Option<Frozen>,
    pub parts: Vec<Part>,
}

#[derive(Clone, Serialize, Deserialize)]
pub struct Frozen {
    /// The id of the image that it was made from.
    pub image_id: String,
    /// Whether its files differed from that image's.
    pub has_files: bool,
    pub was_up: bool,
}

#[derive(Clone, Serialize, Deserialize)]
pub struct Part {
    /// The engine's name for the guest's volume.
    pub source: String,
    /// Its name and durable id. `None` for an anonymous volume.
    pub named: Option<(String, String)>,
}

/// This agent's undo points, as found on the engine.
#[derive(Default)]
pub struct StoredPoints {
    /// By the guest's name and the point's number.
    pub whole: BTreeMap<(String, u32), StoredPoint>,
    pub drafts: Vec<StoredPoint>,
}

#[derive(Deserialize)]
#[serde(rename_all = "PascalCase")]
struct Listed {
    /// A volume has a name, and an image has tags.
    name: Option<String>,
    repo_tags: Option<Vec<String>>,
    labels: Option<BTreeMap<String, String>>,
}

impl StoredPoint {
    /// The name of the volume that holds a part. `part` is the part's index, or [`DRAFT`].
    pub fn volume(&self, owner: &str, part: impl std::fmt::Display) -> String {
        format!("cairn-undo.{owner:.8}.{}.{}.{part}", self.point.guest, self.point.number)
    }

    /// The copy of each part.
    pub fn copies(&self, owner: &str) -> Vec<String> {
        (0..self.parts.len()).map(|place| self.volume(owner, place)).collect()
    }

    /// The name of the point's image. It has the time in it, so that a later point with the same number gets another
    /// name.
    pub fn image(&self, owner: &str) -> String {
        format!("{OWN_IMAGES}{owner}:{}.{}.{}", self.point.guest, self.point.number, self.point.taken_at.millis())
    }

    pub fn labels(&self, owner: &str) -> Value {
        json!({UNDO_OWNER: owner, RECORD: json!(self).to_string()})
    }
}

impl StoredPoints {
    /// Lists the points. Any image can bring a label, so each part must also have exactly the name that this agent
    /// gives it.
    pub fn take(engine: &Engine, owner: &str) -> Result<Self, Fault> {
        let filter = label_filter(UNDO_OWNER, owner, "");
        let volumes: VolumeList<Listed> = engine.get(&format!("/volumes?{filter}"))?;
        let images: Vec<Listed> = engine.get_slow(&format!("/images/json?{filter}"))?;
        let mut stored = Self::default();
        for Listed { name, repo_tags, labels } in volumes.volumes.into_iter().flatten().chain(images) {
            let record =
                labels.and_then(|labels| serde_json::from_slice::<StoredPoint>(labels.get(RECORD)?.as_bytes()).ok());
            let Some(kept) = record else { continue };
            let is_copy = name.as_ref().is_some_and(|name| kept.copies(owner).contains(name));
            if name == Some(kept.volume(owner, DRAFT)) {
                stored.drafts.push(kept);
            } else if is_copy || repo_tags.is_some_and(|tags| tags.contains(&kept.image(owner))) {
                stored.whole.insert(key(&kept.point), kept);
            }
        }
        stored.drafts.iter().for_each(|draft| drop(stored.whole.remove(&key(&draft.point))));
        Ok(stored)
    }
}

pub fn key(point: &Point) -> (String, u32) {
    (point.guest.clone(), point.number)
}
