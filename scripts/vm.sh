# Debian's kernels under QEMU, with no outside network. Source it after common.sh, then:
#
#   vm_prepare GUEST   fetches what 6.1, 6.12 or arm64 (with 6.1) needs, and empties $vm_share
#   vm_run             boots it, and gives the exit status of the script $vm_share/run;
#                      any arguments are a command that is to start QEMU
#
# The script is the guest's first process, and sees $vm_share as /mnt. One that hands over to an
# init system must itself write a status into /mnt/status, and power the guest off.
#
# The guest's root is this machine's, or for arm64 a small one of Debian's packages. What the guest
# writes there stays in its memory. Its NICs are joined in pairs: eth0 to eth3 are virtio-net, and
# eth4 and eth5 are e1000e.
# shellcheck shell=bash

vm_prepare() {
    local kernel=linux-image-amd64
    vm_arch=amd64 vm_root=/
    case $1 in
    6.1) ;;
    6.12) kernel=linux-image-6.12-amd64 ;;
    arm64) vm_arch=arm64 kernel=linux-image-arm64 ;;
    *)
        echo "there is no guest $1; choose 6.1, 6.12 or arm64" >&2
        return 2
        ;;
    esac
    vm_dir=$(realpath -m "${target_dir:?}/vm/$1")
    vm_share=$vm_dir/share
    rm -rf "$vm_share"
    mkdir -p "$vm_share"
    need_packages cpio kmod xz-utils
    if [ $vm_arch = amd64 ]; then
        need_packages busybox-static qemu-system-x86
    else
        need_packages qemu-system-arm
        vm_root=$vm_dir/root
        [ -d "$vm_root" ] || vm_fetch_root
    fi
    [ -d "$vm_dir/kernel" ] || vm_fetch_kernel $kernel
    vm_release=$(ls "$vm_dir/kernel/lib/modules")
}

# apt-get or apt-cache for the guest's architecture, with lists of its own and nothing installed.
vm_apt() {
    local state=$vm_dir/../apt-$vm_arch
    local options=(-o "APT::Architecture=$vm_arch" -o "APT::Architectures=$vm_arch" -o "Dir::Cache=$state"
        -o "Dir::State::Lists=$state/lists" -o Dir::State::Status=/dev/null -o "APT::Sandbox::User=$(id -un)")
    if [ -z "$(find "$state/updated" -mmin -60 2>/dev/null)" ]; then
        mkdir -p "$state/lists/partial"
        apt-get "${options[@]}" update -qq >&2
        touch "$state/updated"
    fi
    "$1" "${options[@]}" "${@:2}"
}

# vm_unpack FOLDER PACKAGE...: unpacked, not installed, so that this machine is left alone.
vm_unpack() (
    rm -rf "$1"
    mkdir -p "$1"/usr/{bin,lib,sbin}
    cd "$1" || exit
    ln -s usr/{bin,lib,sbin} .
    vm_apt apt-get download -qq "${@:2}"
    for package in *.deb; do
        dpkg-deb --fsys-tarfile "$package" | tar --extract --keep-directory-symlink
        rm "$package"
    done
)

vm_fetch_kernel() {
    local package partial=$vm_dir/partial
    package=$(vm_apt apt-cache depends "$1" | sed -n 's/^ *Depends: //p')
    vm_unpack "$partial" "${package:?apt does not offer $1; this takes Debian 12}"
    # Most of the modules, and so of depmod's time, are for hardware that no guest has.
    rm -rf "$partial"/lib/modules/*/kernel/{sound,drivers/{gpu,iio,infiniband,media,net/wireless,scsi,staging,usb}}
    /sbin/depmod --basedir "$partial" "${package#linux-image-}"
    mv "$partial" "$vm_dir/kernel"
}

vm_fetch_root() {
    local packages
    mapfile -t packages < <(vm_apt apt-get install --simulate --no-install-recommends \
        bash busybox-static coreutils dash iproute2 kmod mount nftables | awk '$1 == "Inst" { print $2 }')
    vm_unpack "$vm_dir/partial" "${packages[@]:?apt offers nothing for arm64}"
    mv "$vm_dir/partial" "$vm_root"
}

# Just enough to mount the root. The kernel loads further modules from there as it needs them.
vm_make_initramfs() {
    local folder=$vm_dir/initramfs module
    rm -rf "$folder"
    mkdir -p "$folder"/{bin,host,memory,modules,new}
    cp "$vm_root/bin/busybox" "$folder/bin/"
    printf 'root=%q modules=%q\n' "$vm_root" "$vm_dir/kernel/lib/modules" >"$folder/prepare"
    /sbin/modprobe --dirname "$vm_dir/kernel" --set-version "$vm_release" --show-depends --all \
        virtio_pci 9pnet_virtio 9p overlay virtio_net e1000e | awk '$1 == "insmod" && !seen[$2]++ { print $2 }' |
        while read -r module; do
            xz --decompress --stdout --force "$module" >"$folder/modules/$(basename "$module" .xz)"
            echo "insmod /modules/$(basename "$module" .xz)"
        done >>"$folder/prepare"
    cat >"$folder/init" <<'END'
#!/bin/busybox sh
set -e
/bin/busybox --install -s /bin
. /prepare
mount -t 9p -o trans=virtio,ro,cache=loose,msize=512000 host /host
mount -t tmpfs memory /memory
mkdir /memory/upper /memory/work
mount -t overlay -o "lowerdir=/host$root,upperdir=/memory/upper,workdir=/memory/work" root /new
cd /new
mkdir -p dev mnt proc run sys usr/lib/modules
mount -t 9p -o trans=virtio,msize=512000 share mnt
mount --bind "/host$modules" usr/lib/modules
mount -t proc proc proc
mount -t sysfs sys sys
mount -t devtmpfs dev dev
mount -t tmpfs run run
mkdir dev/shm
mount -t tmpfs shm dev/shm
ln -s /proc/self/fd dev/fd
cp /bin/busybox run/
export PATH=/usr/sbin:/usr/bin
exec /bin/switch_root /new /bin/bash -c 'trap "echo \$? >/mnt/status; /run/busybox poweroff -f" EXIT; . /mnt/run'
END
    chmod +x "$folder/init"
    (cd "$folder" && find . | cpio --quiet --create --format newc) >"$folder.cpio"
}

vm_run() {
    local machine=(qemu-system-x86_64 -cpu Nehalem) console=ttyS0 nic=0 model
    if [ "$vm_arch" = arm64 ]; then
        machine=(qemu-system-aarch64 -machine virt -cpu neoverse-n1) console=ttyAMA0
    fi
    for model in virtio-net-pci{,,,} e1000e{,}; do
        machine+=(-netdev "hubport,id=nic$nic,hubid=$((nic / 2))" -device "$model,netdev=nic$nic,romfile=")
        nic=$((nic + 1))
    done
    vm_make_initramfs
    rm -f "$vm_share/status"
    timeout --foreground 2h "$@" "${machine[@]}" -accel tcg -smp 2 -m 3G -nodefaults -nic none \
        -display none -no-reboot -serial stdio \
        -virtfs local,path=/,mount_tag=host,security_model=none,readonly=on,multidevs=remap \
        -virtfs "local,path=$vm_share,mount_tag=share,security_model=none" \
        -kernel "$vm_dir/kernel/boot/vmlinuz-$vm_release" -initrd "$vm_dir/initramfs.cpio" \
        -append "console=$console quiet loglevel=3 panic=-1 mitigations=off rcupdate.rcu_expedited=1" </dev/null
    if [ ! -s "$vm_share/status" ]; then
        echo "the guest stopped before its script had ended" >&2
        return 1
    fi
    return "$(cat "$vm_share/status")"
}
