#!/bin/sh
# Packs a static agent as OUTDIR/cairn-agent_VERSION_ARCH.deb. The same inputs and SOURCE_DATE_EPOCH give the same bytes.
set -eu
umask 022

fail() {
    echo "deb.sh: $*" >&2
    exit 1
}

[ $# = 3 ] || fail "usage: scripts/deb.sh BINARY amd64|arm64|armhf OUTDIR"
binary=$1 arch=$2 out=$3
top=$(cd "$(dirname "$0")/.." && pwd)
command -v dpkg-deb >/dev/null || fail "dpkg-deb is missing: install dpkg"
[ -f "$binary" ] || fail "$binary is not a file"
# The low byte of an ELF file's e_machine.
case $arch/$(od -An -tx1 -j18 -N1 "$binary" | tr -d ' ') in
amd64/3e | arm64/b7 | armhf/28) ;;
*) fail "$binary is not a Linux program for $arch (amd64, arm64 or armhf)" ;;
esac
# The package depends on no C library. A dynamic program names its loader just after its headers.
if head -c 2048 "$binary" | grep -qa '/ld-'; then fail "$binary is not static: build it for a musl target"; fi

# To dpkg, a pre-release is earlier only if it follows a tilde.
version=${CAIRN_DEB_VERSION:-$(sed -n 's/^version = "\(.*\)"$/\1/p' "$top/Cargo.toml" | tr - '~')}
maintainer=${CAIRN_DEB_MAINTAINER:-The Cairn contributors <cairn@example.org>}
SOURCE_DATE_EPOCH=${SOURCE_DATE_EPOCH:-$(git -C "$top" log -1 --format=%ct 2>/dev/null || date +%s)}
export SOURCE_DATE_EPOCH

tree=$(mktemp -d)
trap 'rm -rf "$tree"' EXIT
chmod 755 "$tree"
source=$top/infra/deb
doc=$tree/usr/share/doc/cairn-agent
install -D -m 755 "$binary" "$tree/usr/bin/cairn-agent"
install -D -m 644 "$source/lintian-overrides" "$tree/usr/share/lintian/overrides/cairn-agent"
mkdir -p "$doc" "$tree/usr/share/man/man8" "$tree/DEBIAN" "$out"
gzip -9n <"$source/cairn-agent.8" >"$tree/usr/share/man/man8/cairn-agent.8.gz"
cat "$source/copyright" "$top/LICENSE-MIT" >"$doc/copyright"
gzip -9n >"$doc/changelog.gz" <<LOG
cairn-agent ($version) stable; urgency=medium

  * Version $version of the agent.

 -- $maintainer  $(date -Ru -d "@$SOURCE_DATE_EPOCH")
LOG

install -m 755 "$source/postinst" "$source/prerm" "$source/postrm" "$tree/DEBIAN"
(cd "$tree" && find usr -type f | LC_ALL=C sort | xargs md5sum >DEBIAN/md5sums)
cat >"$tree/DEBIAN/control" <<CONTROL
Package: cairn-agent
Version: $version
Architecture: $arch
Maintainer: $maintainer
Installed-Size: $(du -sk --apparent-size "$tree/usr" | cut -f1)
Depends: init-system-helpers (>= 1.54~), passwd
Section: admin
Priority: optional
Description: small agent that reports a machine to a Cairn hub
 It measures processors, memory, disks, networks and containers, and only
 dials out. Where its own settings allow, it also manages containers.
 .
 Nothing runs until "cairn-agent install" is given a hub and a token.
CONTROL
find "$tree" -exec touch -d "@$SOURCE_DATE_EPOCH" {} +
dpkg-deb --root-owner-group -Zxz --build "$tree" "$out/cairn-agent_${version}_$arch.deb" >/dev/null
echo "$out/cairn-agent_${version}_$arch.deb"
