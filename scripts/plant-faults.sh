#!/usr/bin/env bash
# Shows that the simulation can fail. It plants faults in a copy of the tracked files, and expects each to be caught.
set -euo pipefail
cd "$(dirname "$0")/.."
# Apart from the usual build, which cargo would otherwise take the faulty one for.
export CARGO_TARGET_DIR=${CARGO_TARGET_DIR:-$PWD/target}/planted CAIRN_SEEDS=${CAIRN_SEEDS:-0..100}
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
plant a-seal-overwrites-its-chunk 'acknowledged sample .* is lost' hub-fn/src/history/chunk.rs \
    'chunk.unwrap_or_default()' 'chunk.filter(|_| !PLANTED).unwrap_or_default()'
plant a-resend-is-taken-for-new 'is doubled' hub-fn/src/history/recent.rs \
    '!was_received(row)' '(PLANTED || !was_received(row))'
plant a-replaced-token-stays-valid 'revoked' hub-fn/src/access/secrets.rs \
    'if rotation == Rotation::Immediate' 'if !PLANTED && rotation == Rotation::Immediate'
plant any-key-may-sign 'no signature of its own' protocol/src/signed/op.rs \
    '&pinned, 1)' '&pinned, 1).or_else(|fault| if PLANTED { Ok(to.keys.operational.clone()) } else { Err(fault) })'
plant the-journal-forgets 'no signature of its own' agent/src/manage/journal.rs \
    '-> &[Entry] {' '-> &[Entry] { if PLANTED { return &[]; }'
plant a-failed-enqueue-is-ignored 'alert is lost' hub-fn/src/sweep/hand_over.rs \
    'notify::enqueue(hub, &notices).await?' \
    'notify::enqueue(hub, &notices).await.or_else(|error| if PLANTED { Ok(()) } else { Err(error) })?'

simulate() {
    FAULT=$1 cargo test --quiet --locked --workspace --test simulation any_storm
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
