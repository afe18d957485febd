//! The storage handshake, with the real kernel and the real tools.

use std::fs;

use cairn_tests::{Machine, Process, command, eventually, text_or_empty};
use serde_json::{Value, json};

use super::{loop_device::LoopDrive, tapped_hub::TappedHub};

/// Returns the drive's standing. A null `policy` leaves it out.
fn want(hub: &TappedHub, machine: &Machine, id: &str, mut policy: Value) -> String {
    let entry = policy.as_object_mut().map(|it| it.insert("durable_id".into(), id.into()));
    hub.publish(&json!({"guests": [], "storage": Vec::from_iter(entry.map(|_| policy))}));
    machine.run_once();
    hub.standing("storage")
}

fn keeping(days: u32) -> Value {
    json!({"role": "backup", "class": "slow", "backup": {"every_hours": 24, "keep_days": days}})
}

#[test]
fn a_drive_on_a_loop_device_is_used_unsigned_and_formatted_detached_or_wiped_only_once_signed() {
    let (hub, mut drive) = (TappedHub::new(), LoopDrive::new());
    let (machine, id) = (hub.enrolled_machine(&drive.setting()), drive.id());
    let want = |policy| want(&hub, &machine, &id, policy);
    let target = |field: &str| hub.report()["storage_targets"][0][field].take();
    machine.run_once();
    assert_eq!(["durable_id", "contents", "role"].map(target), [json!(id), json!("nothing"), Value::Null]);
    assert_eq!(hub.report()["storage_targets"].as_array().unwrap().len(), 1);

    // What was signed for a blank drive does not hold once it has been given something to lose.
    assert_eq!(want(keeping(30)), "pending_signature: format it, and lose what is on it: nothing");
    assert!(hub.sign("storage.format").contains(&id));
    drive.undergo("mkswap", &[]);
    assert!(want(keeping(30)).contains("what is on it: swap "));
    assert!(hub.sign("storage.format").contains("On it now: \"swap "));
    assert_eq!(want(keeping(30)), "converged: ");
    assert_eq!(["role", "class", "keep_days"].map(target), [json!("backup"), json!("slow"), json!(30)]);
    let keepsake = drive.point().join("keepsake");
    fs::write(&keepsake, "kept").unwrap();

    let first_name = drive.device.clone();
    drive.unplug();
    assert_eq!(want(keeping(30)), "failed: it is missing");
    assert_eq!(["reachable", "role"].map(target), [json!(false), json!("backup")]);
    assert!(fs::write(&keepsake, "even root").is_err() && fs::read_dir(drive.point()).unwrap().next().is_none());
    let mut others = Vec::new();
    while drive.device.is_none() || drive.device == first_name {
        drive.unplug();
        others.push(LoopDrive::new());
        drive.plug_in();
    }
    assert_eq!(want(keeping(60)), "converged: ");
    assert_eq!((target("device"), fs::read_to_string(&keepsake).unwrap()), (json!(drive.device), "kept".into()));

    assert_eq!(want(keeping(7)), "pending_signature: keep its backups for only 7 days");
    assert!(machine.says(&["plan"]).contains("needs a signature") && target("keep_days") == 60);
    hub.sign("backups.shorten");
    assert_eq!((want(keeping(7)), target("keep_days")), ("converged: ".into(), json!(7)));

    assert_eq!(want(Value::Null), "pending_signature: detach it");
    assert!(drive.is_mounted());
    hub.sign("storage.detach");
    assert_eq!(want(Value::Null), "");
    assert!(!drive.point().exists() && target("role").is_null());
    assert_eq!(want(json!({"role": "data"})), "converged: ");

    assert!(want(json!({"role": "wiped"})).starts_with("pending_signature: wipe it"));
    hub.sign("storage.wipe");
    let open = fs::File::open(&keepsake).unwrap();
    assert!(want(json!({"role": "wiped"})).starts_with("failed: cannot unmount it"));
    drop(open);
    let failed = hub.admin.column("/ops?status=failed", "id");
    hub.admin.post(&format!("/ops/{}/reissue", failed[0]), json!({})).expect(201);
    assert!(keepsake.exists());
    hub.sign("storage.wipe");
    assert_eq!((want(json!({"role": "wiped"})), target("contents")), ("converged: ".into(), json!("nothing")));
    assert_eq!(drive.undergo("wipefs", &[]), "");
}

#[test]
fn a_partition_on_a_loop_device_is_attached_as_it_is_unless_the_machine_uses_it() {
    let (hub, drive, stranger) = (TappedHub::new(), LoopDrive::new(), LoopDrive::new());
    let machine = hub.enrolled_machine(&drive.setting());
    drive.undergo("sh", &["-c", "echo , | sfdisk -q $0 && partx -u $0 && mkfs.ext4 -q $0p1"]);
    let (partition, elsewhere) = (drive.device.clone().unwrap() + "p1", machine.path("elsewhere"));
    fs::create_dir(&elsewhere).unwrap();
    Process::run(command("mount").arg(&partition).arg(&elsewhere)).succeeded();
    fs::write(elsewhere.join("photo"), "kept").unwrap();
    let refused = want(&hub, &machine, &drive.id(), json!({"role": "wiped"}));
    Process::run(command("umount").arg(&elsewhere)).succeeded();
    assert_eq!(refused, format!("refused: it is mounted at {}", elsewhere.display()));
    let refused = want(&hub, &machine, &stranger.id(), json!({"role": "wiped"}));
    assert_eq!(refused, "refused: this agent's settings allow no such storage");
    assert_eq!(hub.pending(), [""; 0]);

    assert_eq!(want(&hub, &machine, &drive.id(), json!({"role": "data"})), "converged: ");
    assert_eq!(fs::read_to_string(drive.point().join("photo")).unwrap(), "kept");
    assert!(text_or_empty(&hub.report()["storage_targets"][0]["contents"]).starts_with("dos "));
    want(&hub, &machine, &drive.id(), json!({"role": "wiped"}));
    hub.sign("storage.wipe");
    machine.run_once();
    assert_eq!(hub.report()["storage_targets"][0]["contents"], "nothing");
}

/// `qemu-nbd` holds a drive as a virtual machine does: with OFD locks, and without `O_EXCL`.
fn hold_by_qemu(machine: &Machine, device: &str) -> Process {
    let socket = machine.path("nbd");
    let qemu = Process::start(command("qemu-nbd").args(["--format=raw", device, "--socket"]).arg(&socket));
    let opened = format!("/proc/{}/fd", qemu.id());
    let has_it =
        || fs::read_dir(&opened).unwrap().flatten().any(|it| fs::read_link(it.path()).is_ok_and(|it| it == *device));
    eventually("QEMU has the drive", || has_it().then_some(()));
    qemu
}

#[test]
fn a_drive_on_a_loop_device_that_is_held_by_qemu_or_any_program_gets_no_role_and_no_wipe() {
    let (hub, drive) = (TappedHub::new(), LoopDrive::new());
    let machine = hub.enrolled_machine(&drive.setting());
    let want = |role| want(&hub, &machine, &drive.id(), json!({"role": role}));
    drive.undergo("sh", &["-c", "echo , | sfdisk -q $0 && partx -u $0 && mkfs.ext4 -q $0p1"]);
    let (whole, partition) = (drive.device.clone().unwrap(), drive.device.clone().unwrap() + "p1");
    assert!(want("wiped").starts_with("pending_signature"));
    hub.sign("storage.wipe");

    let qemu = hold_by_qemu(&machine, &whole);
    for role in ["wiped", "data"] {
        assert_eq!(want(role), format!("refused: qemu-nbd (process {}) has {} open", qemu.id(), &whole[5..]));
    }
    // An agent in a container sees no such process.
    let mut confined = command("unshare");
    let run = machine.command(&["run", "--once"]);
    confined.args(["--pid", "--fork", "--mount-proc"]).arg(run.get_program()).args(run.get_args());
    Process::run(confined.envs(run.get_envs().filter_map(|(name, value)| Some((name, value?))))).succeeded();
    assert!(hub.standing("storage").starts_with("refused: a program has locked"));
    qemu.terminate();

    let open = fs::File::open(&partition).unwrap();
    assert!(want("data").ends_with("p1 open"));
    drop(open);
    let above = Process::run(command("losetup").args(["--find", "--show", &partition])).succeeded();
    let refused = want("data");
    Process::run(command("losetup").args(["--detach", above.trim()])).succeeded();
    assert_eq!(refused, format!("refused: {} is set up on {}", &above.trim()[5..], &partition[5..]));
    assert!(!drive.is_mounted());
    assert_eq!(want("data"), "converged: ");
}

#[test]
fn the_figures_of_a_drive_on_a_loop_device_are_those_of_df() {
    let (hub, drive) = (TappedHub::new(), LoopDrive::new());
    let machine = hub.enrolled_machine(&drive.setting());
    drive.undergo("mkfs.ext4", &["-q", "-m", "30"]);
    assert_eq!(want(&hub, &machine, &drive.id(), json!({"role": "data"})), "converged: ");
    let df = Process::run(command("df").args(["-B1", "--output=size,used,avail"]).arg(drive.point())).succeeded();
    let target = hub.report()["storage_targets"][0].take();
    let reported = ["total_bytes", "used_bytes", "available_bytes"].map(|field| target[field].to_string());
    assert_eq!(df.lines().nth(1).unwrap().split_whitespace().collect::<Vec<_>>(), reported);
}
