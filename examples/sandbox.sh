# Sourced by the examples. Everything that they do is in namespaces that end with them.
# shellcheck shell=bash

if [ $$ != 1 ]; then
    exec unshare --mount --net --pid --uts --fork --kill-child --mount-proc "$BASH" "$0"
fi
trap 'exit 130' INT TERM
PATH=$PATH:/usr/sbin:/sbin
# The example and the programs may lie in a folder that is about to be covered.
cd "$(dirname "$0")" || exit
mount -n -t tmpfs -o mode=755 run /run
mkdir /run/bin /run/logs
for program in fibd fibctl xorfib-cni; do
    found=$(PATH=$PATH:/usr/lib/cni command -v $program) && cp "$found" /run/bin/
done
PATH=/run/bin:$PATH
mount -n -t sysfs sys /sys
mount -n -t bpf bpf /sys/fs/bpf
for folder in /var/lib /var/log /var/cache /var/tmp /dev/shm /sys/fs/cgroup; do
    mount -n -t tmpfs -o mode=755 empty $folder
done
ip link set lo up

fail() {
    tail -n 20 /run/logs/* >&2
    echo "FAILED: $1" >&2
    exit 1
}

# check WHAT COMMAND...
check() {
    "${@:2}" >/run/logs/step 2>&1 || fail "$1"
    echo "ok: $1"
}

# await WHAT COMMAND...: the same, but tries until it succeeds.
await() {
    local deadline=$((SECONDS + 60 * ${XORFIB_SLOWNESS:-1}))
    until "${@:2}" >/run/logs/step 2>&1; do
        [ $SECONDS -lt $deadline ] || fail "$1"
        sleep 0.1
    done
    echo "ok: $1"
}

# ports_are COUNT
ports_are() { [ "$(fibctl -j port show | grep -o '"ifname"' | wc -l)" = "$1" ]; }
