# shellcheck shell=bash
# What the scripts share. Each runs from the root of the repository.
cd "$(dirname "${BASH_SOURCE[0]}")/.." || exit

target=${CARGO_TARGET_DIR:-$PWD/target}
tools=$target/tools
export PATH=$PATH:/usr/sbin:/sbin:$tools/usr/bin

is_root() { [ "$(id -u)" = 0 ]; }

as_root() {
    if is_root; then
        "$@"
    elif command -v sudo > /dev/null; then
        sudo "$@"
    else
        echo "this needs root, and there is no sudo: $*" >&2
        return 1
    fi
}
