#!/usr/bin/env bash
# Shows that the seeded tests can fail. It plants faults in a copy of the tracked files, and expects each to be caught.
#   plant-faults.sh simulation    in the hub, the spool and the gate
#   plant-faults.sh promise       in what keeps guests' data
set -euo pipefail
cd "$(dirname "$0")/.."
# Apart from the usual build, which cargo would otherwise take the faulty one for.
export CARGO_TARGET_DIR=${CARGO_TARGET_DIR:-$PWD/target}/planted
suite=${1:-simulation}
case $suite in
simulation) seeds=0..100 test=(--workspace --test simulation any_storm) ;;
promise) seeds=0..500 test=(--release --package cairn-agent --test promise) ;;
*) echo "usage: plant-faults.sh [simulation|promise]" >&2 && exit 2 ;;
esac
export CAIRN_SEEDS=${CAIRN_SEEDS:-$seeds}
copy=$(mktemp -d)
trap 'rm -rf "$copy"' EXIT
git ls-files -z | tar --null --files-from - --create | tar --extract --touch --directory "$copy"
cd "$copy"

names=()
declare -A complaints
# One build holds them all: PLANTED in the new text is true only when the environment names that fault.
plant() {
    local name=$1 complaint=$2 file=$3 old=$4 new=$5 text
    text=$(<"$file")
    [[ $text == *"$old"* ]] || { echo "plant-faults.sh: $file no longer has: $old" >&2 && exit 2; }
    new=${new//PLANTED/"std::env::var(\"FAULT\").is_ok_and(|it| it == \"$name\")"}
    printf '%s\n' "${text/"$old"/"$new"}" >"$file"
    names+=("$name")
    complaints[$name]=$complaint
}
plant_in_simulation() {
    plant a-seal-overwrites-its-chunk 'acknowledged sample .* is lost' hub-fn/crates/core/src/telemetry/history/chunk.rs \
        'chunk.unwrap_or_default()' 'chunk.filter(|_| !PLANTED).unwrap_or_default()'
    plant a-resend-is-taken-for-new 'is doubled' hub-fn/crates/core/src/telemetry/history/recent.rs \
        '!was_received(row)' '(PLANTED || !was_received(row))'
    plant a-replaced-token-stays-valid 'revoked' hub-fn/crates/model/src/access/secrets.rs \
        'if rotation == Rotation::Immediate' 'if !PLANTED && rotation == Rotation::Immediate'
    plant any-key-may-sign 'no signature of its own' protocol/src/signed/op.rs \
        '&pinned, 1)' '&pinned, 1).or_else(|fault| if PLANTED { Ok(to.keys.operational.clone()) } else { Err(fault) })'
    plant the-journal-forgets 'no signature of its own' agent/src/manage/gate/journal.rs \
        'Log::new(entries,' 'Log::new(if PLANTED { Vec::new() } else { entries },'
    plant a-failed-enqueue-is-ignored 'alert is lost' hub-fn/crates/core/src/sweep/outbox.rs \
        'notify::enqueue(hub, &notices).await?' \
        'notify::enqueue(hub, &notices).await.or_else(|error| if PLANTED { Ok(()) } else { Err(error) })?'
}

plant_in_promise() {
    plant a-new-tag-keeps-no-point 'is lost from' agent/src/manage/undo/cover.rs \
        'is_other_program || points' '(is_other_program && !PLANTED) || points'
    plant a-guest-without-volumes-keeps-no-point 'is lost from Files' agent/src/manage/undo/cover.rs \
        'find(&change.guest).filter' 'find(&change.guest).filter(|it| !PLANTED || has_data(it)).filter'
    plant a-lifted-limit-keeps-no-point 'is lost from Files' agent/src/manage/undo/cover.rs \
        'points.loses_files(change, spec)' '(!PLANTED && points.loses_files(change, spec))'
    plant a-neighbour-does-not-count 'is lost from' agent/src/manage/undo/cover.rs \
        'if starts_it {' 'if starts_it && !PLANTED {'
    plant newer-points-push-out-the-good-one 'is lost from' agent/src/manage/undo/mod.rs \
        'self.kept_until(point) <= surely_now' \
        'self.kept_until(point) <= surely_now || PLANTED && kept.iter().any(|it| it.guest == name && it.number > point.number + 1)'
    plant points-fill-the-disk 'fill the disk' agent/src/manage/undo/point.rs \
        'if of_all + needed >' 'if !PLANTED && of_all + needed >'
    plant the-undone-spec-comes-back 'was not held' agent/src/manage/undo/mod.rs \
        'self.record.undone.get(name))' 'self.record.undone.get(name).filter(|_| !PLANTED))'
    plant a-restored-host-pins-the-hubs-keys "hub's key is pinned" agent/src/manage/backup/key_recovery.rs \
        'let (directory, pins) =' 'let is_named = is_named || PLANTED; let (directory, pins) ='
    plant a-policy-is-dropped-unsigned 'stopped with no signature' protocol/src/desired/storage.rs \
        '(Some(old), None) =>' '(Some(old), None) if !PLANTED =>'
    plant a-vanished-guest-is-made-again 'made empty' agent/src/manage/reconcile/mod.rs \
        '.filter(|_| !is_any_left)' '.filter(|_| !is_any_left && !PLANTED)'
    plant an-unnamed-volume-is-not-missed 'made empty' agent/src/manage/records/data_history.rs \
        'unnamed.extend(unnamed_now);' 'unnamed.extend(unnamed_now.into_iter().filter(|_| !PLANTED));'
    plant a-guest-with-no-backup-that-old-is-made-empty 'made empty' agent/src/manage/backup/restore.rs \
        '(Err(fault), _) => Err(fault),' \
        '(Err(fault), _) if PLANTED && fault.contains("before") => Ok(reconciler.data_history.give_up(name)), (Err(fault), _) => Err(fault),'
    plant a-guest-that-is-added-later-starts-empty 'made empty' agent/src/manage/backup/restore.rs \
        '.filter(|saved| !saved.is_empty())' '.filter(|saved| !saved.is_empty() && !PLANTED)'
    plant the-old-hosts-backup-wins 'stale word' agent/src/manage/backup/choice.rs \
        'saved.label.line, saved' 'if PLANTED { 0 } else { saved.label.line }, saved'
    plant an-empty-backup-wins 'wrong backup' agent/src/manage/backup/choice.rs \
        '(!saved.is_empty(),' '(PLANTED || !saved.is_empty(),'
    plant an-empty-share-is-begun-again 'empty folder' agent/src/manage/driver/repositories.rs \
        'if all.is_empty() &&' 'if !PLANTED && all.is_empty() &&'
    plant state-files-have-no-spare '' agent/src/manage/records/spare.rs \
        'path.with_added_extension("spare")' 'if PLANTED { path.into() } else { path.with_added_extension("spare") }'
}
if [[ $suite == promise ]]; then plant_in_promise; else plant_in_simulation; fi

simulate() {
    FAULT=$1 cargo test --quiet --locked "${test[@]}"
}
simulate none
status=0
for name in "${names[@]}"; do
    if ! simulate "$name" >log 2>&1 && grep -q "^seed .*${complaints[$name]}" log; then
        echo "caught $name: $(grep -o '[0-9]* runs broke a promise' log)"
    else
        echo "MISSED $name"
        status=1
    fi
done
exit $status
