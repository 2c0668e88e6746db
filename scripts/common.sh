# Shared by the scripts, which start in the repository's root.
# shellcheck shell=bash

as_root() {
    if [ "$(id -u)" = 0 ]; then "$@"; else sudo "$@"; fi
}

# Installs those of the Debian packages that are missing.
need_packages() {
    if ! command -v apt-get >/dev/null; then
        echo "note: this needs what Debian calls: $*" >&2
        return
    fi
    local package missing=()
    for package in "$@"; do
        [ "$(dpkg-query -W -f '${db:Status-Status}' "$package" 2>/dev/null)" = installed ] || missing+=("$package")
    done
    if [ ${#missing[@]} -gt 0 ]; then
        as_root apt-get update -qq
        # The tests run the packages' daemons in namespaces, so their services must not start.
        local policy=/usr/sbin/policy-rc.d
        (
            if [ ! -e $policy ]; then
                trap 'as_root rm -f $policy' EXIT
                printf '#!/bin/sh\nexit 101\n' | as_root tee $policy >/dev/null
                as_root chmod 755 $policy
            fi
            as_root env DEBIAN_FRONTEND=noninteractive apt-get install -qqy --no-install-recommends "${missing[@]}" >&2
        )
    fi
}

# SQLite is compiled in, and Rust links through the C compiler.
need_c_compiler() {
    command -v cc >/dev/null || need_packages gcc libc6-dev
}

# shellcheck disable=SC2034 # The scripts use it.
target_dir=${CARGO_TARGET_DIR:-$PWD/target}
