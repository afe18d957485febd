#!/bin/sh
# The first process of a test's container.
set -eu
awk '$3 ~ /^cgroup/ || $2 == "/sys/fs/cgroup" { print $2 }' /proc/mounts | while read -r point; do
    mount -o remount,bind,rw "$point"
done
mount --make-rshared /
[ "$1" != systemd ] || exec /lib/systemd/systemd --unit=multi-user.target

# Nothing of a real machine's start is wanted here, and the account tools are BusyBox's, as on Alpine.
rm -f /etc/runlevels/*/* /usr/sbin/useradd /usr/sbin/userdel /usr/sbin/groupadd
for tool in adduser addgroup deluser; do ln -sf /bin/busybox "/usr/sbin/$tool"; done
printf 'rc_sys=docker\nrc_provide=localmount\n' >>/etc/rc.conf
mkdir -p /run/openrc
openrc default
echo '::wait:/bin/true' >/etc/inittab
exec busybox init
