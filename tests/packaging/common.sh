# shellcheck shell=bash disable=SC2034 # The scripts use MAIN_JOB.
# Sourced by scripts/test-packaging and scripts/test-targets, after scripts/common.sh.

MAIN_JOB=tests/e2e/test_main_job.py
SCRATCH=$(mktemp -d)
trap 'rm -rf "$SCRATCH"' EXIT

# check PYTEST-ARGUMENT...
check() {
    /usr/bin/python3 -m pytest -q "$@"
}

# build_feed FOLDER [MAKE-ARGUMENT]...: builds the OpenWrt package's files into FOLDER/root.
build_feed() {
    quietly make -j"$JOBS" -C "$ROOT/openwrt/fieldbridge" TOPDIR="$ROOT/tests/packaging/sdk" \
        BUILD_DIR="$1" "${@:2}" package
}
