#!/bin/sh
# The first process of a test's container.
set -eu
awk '$3 ~ /^cgroup/ || $2 == "/sys/fs/cgroup" { print $2 }' /proc/mounts | while read -r point; do
    mount -o remount,bind,rw "$point"
done
mount --make-rshared /
[ "$1" != systemd ] || exec /lib/systemd/systemd --unit=multi-user.target

# Nothing of a real machine's start is wanted here.
rm -f /etc/runlevels/*/*
printf 'rc_sys=docker\nrc_provide=localmount\n' >>/etc/rc.conf
mkdir -p /run/openrc
openrc default
echo '::wait:/bin/true' >/etc/inittab
exec busybox init
