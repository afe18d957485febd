//! Keeping a Docker guest's undo points, and putting one back.

use cairn_protocol::{
    desired,
    plan::{Change, Step},
    signed::OpKind,
};
use serde::Deserialize;
use serde_json::{Value, json};

use super::{
    Docker,
    actions::{Harm, explain, is_up},
    config::ContainerConfig,
    inventory::{Container, OwnedGuest, Volume, container_name, label_filter},
    lock::ContainerLock,
    network,
    pause::Pause,
    stored_points::{self, DRAFT, Frozen, Part, StoredPoint},
};
use crate::{
    log,
    manage::undo::point::{Cause, Point, Points, Room},
};

/// A container that has written more than this surely has files of its own, so the engine is not asked to list them.
const FEW_FILES_BYTES: u64 = 64 << 10;

#[derive(Deserialize)]
#[serde(rename_all = "PascalCase")]
struct Changed {
    path: String,
}

impl Points for Docker {
    fn kept(&self) -> Vec<Point> {
        self.stored.whole.values().map(|kept| kept.point.clone()).collect()
    }

    fn loses_files(&self, change: &Change, spec: Option<&desired::Guest>) -> bool {
        let Some(container) = self.container(&change.guest) else { return false };
        match &change.step {
            Step::Resize => {
                spec.and_then(|it| ContainerConfig::of(it).ok()).is_some_and(|new| container.config.is_lifted_by(&new))
            }
            step => matches!(step, Step::Destructive(OpKind::DropVolume { .. }, _)),
        }
    }

    fn has_run(&self, guest: &str) -> bool {
        self.container(guest).is_some_and(|container| container.status != "created")
    }

    fn neighbours(&self, guest: &str, is_made_anew: bool) -> Vec<String> {
        let joined = [network::named(self.network.as_deref()).to_owned()];
        let own = self.container(guest).filter(|_| !is_made_anew).map_or(&joined[..], |container| &container.networks);
        let is_reached = |other: &&OwnedGuest| {
            let theirs = other.current().map_or(&joined[..], |container| &container.networks);
            other.name != guest && theirs.iter().any(|name| network::is_shared(name) && own.contains(name))
        };
        let all = self.seen.iter().flat_map(|(_, inventory)| inventory.guests.values());
        all.filter(is_reached).map(|other| other.name.clone()).collect()
    }

    fn room(&mut self, guest: &str) -> Result<Room, String> {
        let (owned, volumes) = (self.owned(guest).ok_or("it is gone")?, self.volumes()?);
        let parts = self.parts(owned, None);
        let in_volumes = volumes.size(&parts.iter().map(|part| part.source.as_str()).collect::<Vec<_>>())?;
        let in_container = owned.current().map_or(Ok(0), |container| self.own_bytes(container))?;
        Ok(Room { needed_bytes: in_volumes + in_container, free_bytes: volumes.free_bytes()? })
    }

    fn keep(&mut self, point: &Point, except: Option<&str>) -> Result<(), String> {
        let _lock = ContainerLock::take(container_name(&point.guest));
        let (engine, owned) = (self.engine()?, self.owned(&point.guest).ok_or("it is gone")?);
        let container = owned.current();
        let act = |action: &str| container.map_or(Ok(()), |it| engine.act(&format!("/containers/{}/{action}", it.id)));
        // The guest may have been started or stopped since it was observed.
        let found = container.map(|it| engine.get::<Value>(&format!("/containers/{}/json", it.id)));
        let found = found.transpose().map_err(explain)?.unwrap_or_default();
        let status = found["State"]["Status"].as_str().unwrap_or_default();
        let runs_on = matches!(point.cause, Cause::Neighbours(_));
        let kept = match container.filter(|_| runs_on && status == "running") {
            Some(container) => Pause::begin(engine, &container.id).and_then(|pause| {
                let kept = self.freeze(point, owned, except, &found)?;
                pause.end().inspect_err(|_| drop(self.delete_parts(&kept))).map(|()| kept)
            }),
            None if runs_on => self.freeze(point, owned, except, &found),
            None => {
                let frozen = act("stop").map_err(explain).and_then(|()| self.freeze(point, owned, except, &found));
                if frozen.is_err() && is_up(status) {
                    act("start")
                        .unwrap_or_else(|fault| log::warn(&format!("cannot start {} again: {fault}", point.guest)));
                }
                frozen
            }
        }?;
        if !runs_on {
            self.copies = kept.parts.iter().map(|part| part.source.clone()).zip(kept.copies(&self.owner)).collect();
        }
        self.stored.whole.insert(stored_points::key(point), kept);
        Ok(())
    }

    fn failed_harmlessly(&self) -> bool {
        self.harm.get() == Harm::None
    }

    fn has_left_damage(&self) -> bool {
        self.harm.get() == Harm::Damage
    }

    fn start_again(&mut self, _: &str) -> Result<(), String> {
        let Some(made) = self.to_start.take() else { return Ok(()) };
        let id = made.ok_or("its old image or its old variables are not to be had")?;
        self.engine()?.act(&format!("/containers/{id}/start")).map_err(explain)
    }

    fn put_back(&mut self, point: &Point, spec: Option<&desired::Guest>) -> Result<(), String> {
        let _lock = ContainerLock::take(container_name(&point.guest));
        let (kept, owner) = (self.find_whole(point)?, self.owner.clone());
        let (config, image) = self.to_run(&kept, spec)?;
        let (executor, inventory) = self.executor()?;
        let (volumes, there) = (executor.volumes, inventory.guests.get(&point.guest));
        let id = there.map_or(&point.guest_id, |owned| &owned.id);
        let owned = OwnedGuest::empty(point.guest.clone(), id.clone());

        // Remove the containers first, so that nothing can start on half of the data.
        for container in there.iter().flat_map(|it| it.successor.iter().chain(&it.container)) {
            executor.discard(&container.id)?;
        }
        volumes.clear_away().map_err(explain)?;
        let named = there.iter().flat_map(|owned| &owned.volumes).map(|volume| &volume.engine_name);
        let config_now = there.and_then(|owned| owned.config(executor.last_configs));
        for later in named.chain(config_now.into_iter().flat_map(ContainerConfig::unnamed).map(|(_, source)| source)) {
            if !kept.parts.iter().any(|part| part.source == *later) {
                volumes.delete(later)?;
            }
        }
        kept.config.iter().for_each(|config| executor.last_configs.note(&owned, config));
        for (part, copy) in kept.parts.iter().zip(kept.copies(&owner)) {
            let volume = part.named.clone().map(|(name, id)| Volume { name, id, engine_name: part.source.clone() });
            let is_there = there.is_some_and(|it| it.volumes.iter().any(|volume| volume.engine_name == part.source));
            if volume.is_some() && !is_there && volumes.find(&part.source)?.is_some() {
                return Err(format!("there is a volume named {} that this agent does not own", part.source));
            }
            volumes.empty(&part.source, &owned.labels(&owner, volume.as_ref()))?;
            volumes.copy(&copy, &part.source)?;
        }
        rustix::fs::sync();
        let should_run = kept.container.as_ref().is_some_and(|it| it.was_up) || spec.is_some_and(|spec| spec.running);
        let made = config.map(|config| executor.make_container(&owned, &config, image.as_deref())).transpose()?;
        self.to_start = should_run.then_some(made);
        Ok(())
    }

    fn check_whole(&self, point: &Point) -> Result<(), String> {
        self.find_whole(point).map(drop)
    }

    fn missing_from(&self, point: &Point) -> Option<String> {
        let kept = self.stored.whole.get(&stored_points::key(point)).filter(|kept| kept.container.is_some())?;
        let image = kept.image(&self.owner);
        let is_gone = self.engine().ok()?.get::<Value>(&format!("/images/{image}/json")).is_err();
        is_gone.then(|| format!("its image {image}, and with it the container's own files"))
    }

    fn stop(&mut self, guest: &str) -> Result<(), String> {
        let (executor, inventory) = self.executor()?;
        inventory.guests.get(guest).map_or(Ok(()), |owned| executor.stop(owned))
    }

    fn discard(&mut self, point: &Point) -> Result<(), String> {
        let Some(kept) = self.stored.whole.get(&stored_points::key(point)) else { return Ok(()) };
        self.volumes()?.make(&kept.volume(&self.owner, DRAFT), &kept.labels(&self.owner))?;
        self.delete_parts(kept)?;
        self.stored.whole.remove(&stored_points::key(point));
        Ok(())
    }
}

impl Docker {
    /// Deletes the points that a crash left half made or half discarded.
    pub(super) fn clear_drafts(&mut self) -> Result<(), String> {
        std::mem::take(&mut self.stored.drafts).iter().try_for_each(|draft| self.delete_parts(draft))
    }

    fn container(&self, guest: &str) -> Option<&Container> {
        self.owned(guest)?.current()
    }

    fn parts(&self, owned: &OwnedGuest, except: Option<&str>) -> Vec<Part> {
        let named = owned.volumes.iter().filter(|volume| Some(volume.id.as_str()) != except);
        let named =
            named.map(|it| Part { source: it.engine_name.clone(), named: Some((it.name.clone(), it.id.clone())) });
        named.chain(self.unnamed(owned).map(|(_, source)| Part { source: source.clone(), named: None })).collect()
    }

    fn own_bytes(&self, container: &Container) -> Result<u64, String> {
        let found = self.engine()?.get_slow::<Value>(&format!("/containers/{}/json?size=true", container.id));
        Ok(found.map_err(explain)?["SizeRw"].as_u64().unwrap_or(0))
    }

    /// Whether the container has files of its own. The folders that volumes are mounted on do not count.
    fn has_files(&self, container: &Container) -> Result<bool, String> {
        if self.own_bytes(container)? > FEW_FILES_BYTES {
            return Ok(true);
        }
        let changes = self.engine()?.get_slow::<Option<Vec<Changed>>>(&format!("/containers/{}/changes", container.id));
        let leads_to_mount =
            |path: &str| container.config.mounts.keys().any(|it| std::path::Path::new(it).starts_with(path));
        Ok(changes.map_or(true, |all| all.iter().flatten().any(|changed| !leads_to_mount(&changed.path))))
    }

    /// Copies a guest that is paused or stopped. `found` is the engine's description of its container.
    fn freeze(
        &self,
        point: &Point,
        owned: &OwnedGuest,
        except: Option<&str>,
        found: &Value,
    ) -> Result<StoredPoint, String> {
        let (volumes, owner, parts) = (self.volumes()?, self.owner.as_str(), self.parts(owned, except));
        let mut config = owned.config(&self.last_configs).cloned();
        let is_kept = |source: &String| parts.iter().any(|part| part.source == *source);
        config.iter_mut().for_each(|config| config.mounts.retain(|_, source| is_kept(source)));
        let frozen = |container| {
            let (image_id, status) =
                (found["Image"].as_str().unwrap_or_default().into(), found["State"]["Status"].as_str());
            self.has_files(container).map(|has_files| Frozen { image_id, has_files, was_up: status.is_some_and(is_up) })
        };
        let kept =
            StoredPoint { point: point.clone(), config, container: owned.current().map(frozen).transpose()?, parts };
        let (labels, draft) = (kept.labels(owner), kept.volume(owner, DRAFT));
        volumes.make(&draft, &labels)?;
        let fill = || {
            if let Some(container) = owned.current() {
                let image = kept.image(owner).replace(':', "&tag=");
                let path = format!("/commit?container={}&pause=false&repo={image}", container.id);
                volumes.engine.post_slow(&path, &json!({"Labels": labels})).map_err(explain)?;
            }
            for (part, copy) in kept.parts.iter().zip(kept.copies(owner)) {
                volumes.make(&copy, &labels)?;
                volumes.copy(&part.source, &copy)?;
            }
            // A point must be on the disk before it counts.
            rustix::fs::sync();
            volumes.delete(&draft)
        };
        fill().inspect_err(|_| drop(self.delete_parts(&kept)))?;
        Ok(kept)
    }

    fn delete_parts(&self, kept: &StoredPoint) -> Result<(), String> {
        let (volumes, owner) = (self.volumes()?, self.owner.as_str());
        volumes.clear_away().map_err(explain)?;
        kept.copies(owner).iter().try_for_each(|copy| volumes.delete(copy))?;
        // If a container uses the image, as after an undo, this only removes the tag. The prune below deletes it with a
        // later point.
        volumes.engine.delete(&format!("/images/{}?force=true&noprune=true", kept.image(owner))).map_err(explain)?;
        // ,"dangling":["true"]
        let unnamed = label_filter(stored_points::UNDO_OWNER, owner, "%2C%22dangling%22%3A%5B%22true%22%5D");
        let _ = volumes.engine.act(&format!("/images/prune?{unnamed}"));
        volumes.delete(&kept.volume(owner, DRAFT))
    }

    /// Finds a point, and fails if one of its volumes has been pruned: that volume must not be put back empty.
    fn find_whole(&self, point: &Point) -> Result<StoredPoint, String> {
        let kept = self.stored.whole.get(&stored_points::key(point)).ok_or("the point is gone")?;
        for copy in kept.copies(&self.owner) {
            self.volumes()?.find(&copy)?.ok_or_else(|| format!("the point has lost its volume {copy}"))?;
        }
        Ok(kept.clone())
    }

    /// The container to make again, with its variables, and the image to make it from if that is not the one it names.
    fn to_run(
        &self,
        kept: &StoredPoint,
        spec: Option<&desired::Guest>,
    ) -> Result<(Option<ContainerConfig>, Option<String>), String> {
        let engine = self.engine()?;
        let image = |name: &str| engine.find::<Value>(&format!("/images/{name}/json")).map_err(explain);
        let Some(config) = kept.config.clone() else { return Ok((None, None)) };
        let (name, named) = (kept.image(&self.owner), image(&config.image)?);
        if let Some((frozen, own)) = kept.container.as_ref().zip(image(&name)?) {
            let env = own["Config"]["Env"].as_array().into_iter().flatten().filter_map(Value::as_str).map(Into::into);
            let is_as_named = !frozen.has_files && named.is_some_and(|it| it["Id"] == frozen.image_id);
            return Ok((Some(ContainerConfig { env: env.collect(), ..config }), (!is_as_named).then_some(name)));
        }
        let same =
            spec.and_then(|spec| ContainerConfig::of(spec).ok()).filter(|it| it.fingerprint == config.fingerprint);
        let has_image = named.is_some() || engine.pull(&config.image).is_ok();
        Ok((same.filter(|_| has_image).map(|same| ContainerConfig { env: same.env, ..config }), None))
    }
}
