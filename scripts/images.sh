#!/bin/sh
# Makes container images for this machine, each from scratch around one static program. None is pulled.
#   hub, agent          cairn and cairn-agent, out of dist/ or $CAIRN_DIST
#   minio, seaweedfs    cairn-minio and cairn-seaweedfs, at the versions that the tests run
# Their tag is `local`, or $CAIRN_TAG.
set -eu
root=$(cd "$(dirname "$0")/.." && pwd)

usage() {
    echo "usage: images.sh hub|agent|minio|seaweedfs..." >&2
    exit 2
}

# Usage: build IMAGE DOCKERFILE PROGRAM
build() {
    [ -f "$3" ] || {
        echo "images.sh: $3 is missing; scripts/dist.sh builds it" >&2
        exit 1
    }
    # The image's user must be able to run it, whatever the umask was.
    install -m 755 "$3" "$context/"
    docker build --quiet --force-rm --tag "$1:${CAIRN_TAG:-local}" --file "$root/infra/$2" "$context" >/dev/null
    rm "$context"/*
    echo "$1:${CAIRN_TAG:-local}"
}

[ $# -gt 0 ] || usage
context=$(mktemp -d)
trap 'rm -rf "$context"' EXIT
case $(uname -m) in
armv7*) target=armv7-unknown-linux-musleabihf ;;
arm64) target=aarch64-unknown-linux-musl ;;
*) target=$(uname -m)-unknown-linux-musl ;;
esac
built=${CAIRN_DIST:-$root/dist}/$target

for image; do
    case $image in
    hub) build cairn hub.Dockerfile "$built/cairn" ;;
    agent) build cairn-agent agent.Dockerfile "$built/cairn-agent" ;;
    minio)
        program=$("$root/scripts/tools.sh" minio)
        build cairn-minio store.Dockerfile "$program"
        ;;
    seaweedfs)
        program=$("$root/scripts/tools.sh" weed)
        build cairn-seaweedfs store.Dockerfile "$program"
        ;;
    *) usage ;;
    esac
done
