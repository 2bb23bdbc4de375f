#!/usr/bin/env bash
# What the scripts in this folder share.

CACHE=${XDG_CACHE_HOME:-$HOME/.cache}/despread
mkdir -p "$CACHE"

step() {
  printf '\n==> %s\n' "$*"
  "$@"
}

# Installs those of the named Debian packages that are missing.
install_packages() {
  local package missing=() root=()
  for package in "$@"; do
    [[ $(dpkg-query --show --showformat='${db:Status-Status}' "$package" 2>/dev/null) == installed ]] || missing+=("$package")
  done
  ((${#missing[@]} > 0)) || return 0
  ((EUID == 0)) || root=(sudo)
  # An unrelated source that is out of reach fails the update, and need not fail the install.
  step "${root[@]}" apt-get --quiet update || true
  # Debian starts a daemon as it installs it, unless this policy forbids that. The tests start their own.
  local policy=/usr/sbin/policy-rc.d status=0
  if [[ -e $policy ]]; then
    policy=
  else
    printf '#!/bin/sh\nexit 101\n' | "${root[@]}" install /dev/stdin "$policy"
  fi
  step "${root[@]}" env DEBIAN_FRONTEND=noninteractive apt-get --quiet --yes install --no-install-recommends "${missing[@]}" ||
    status=$?
  [[ -z $policy ]] || "${root[@]}" rm "$policy"
  return "$status"
}
