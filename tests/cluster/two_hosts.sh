#!/usr/bin/env bash
# two_hosts.sh MPIEXEC COMMAND...: run COMMAND on two ranks in each of two network namespaces that share only a
# virtual cable, then print how many bytes crossed it. Run inside `unshare --net --mount --uts --pid`.
set -euo pipefail
mpiexec="$1"
shift

mount -t tmpfs none /run
ip netns add far
ip link add near type veth peer name cable netns far
ip address add 10.77.0.1/24 dev near
ip -netns far address add 10.77.0.2/24 dev cable
for device in lo near; do ip link set "$device" up; done
for device in lo cable; do ip -netns far link set "$device" up; done
# A link starts running up to a second later, and UCX passes over one that is not running yet.
for _ in {1..100}; do
    [[ $(ip link show near) == *"state UP"* && $(ip -netns far link show cable) == *"state UP"* ]] && break
    sleep 0.1
done
printf '127.0.0.1 localhost\n10.77.0.1 near\n10.77.0.2 far\n' >/run/hosts
mount --bind /run/hosts /etc/hosts
hostname near

# Stands in for ssh. The far host gets its own name and shared memory, and cannot see $HIDDEN.
mkdir /run/bin
cat >/run/bin/rsh <<'SH'
#!/bin/sh
shift
exec nsenter --net=/run/netns/far unshare --uts --ipc --mount sh -c "
    hostname far && mount -t sysfs none /sys && mount -t tmpfs none /dev/shm &&
    { [ -z '${HIDDEN:-}' ] || mount -t tmpfs none '${HIDDEN:-}'; } && exec $*"
SH
chmod +x /run/bin/rsh
mount -t sysfs none /sys

export UCX_TLS=tcp,self FI_PROVIDER=tcp
"$mpiexec" -launcher rsh -launcher-exec /run/bin/rsh -hosts near:2,far:2 -n 4 "$@"
cat /sys/class/net/near/statistics/rx_bytes
