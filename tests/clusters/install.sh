#!/usr/bin/env bash
# Installs Slurm, munge and an SSH server from Debian's packages, without starting or enabling their services.
set -euo pipefail

missing=()
for need in slurmctld:slurmctld slurmd:slurmd sbatch:slurm-client munged:munge sshd:openssh-server ssh:openssh-client \
  ip:iproute2 openssl:openssl; do
  command -v "${need%:*}" >/dev/null || missing+=("${need#*:}")
done
[ ${#missing[@]} -gt 0 ] || exit 0

if [ ! -e /usr/sbin/policy-rc.d ]; then
  printf '#!/bin/sh\nexit 101\n' >/usr/sbin/policy-rc.d
  chmod +x /usr/sbin/policy-rc.d
  trap 'rm /usr/sbin/policy-rc.d' EXIT
fi
apt-get update -qq
DEBIAN_FRONTEND=noninteractive apt-get install -y -qq --no-install-recommends "${missing[@]}" >/dev/null
for package in "${missing[@]}"; do
  case $package in
    slurmctld | slurmd | munge) systemctl disable "$package" 2>/dev/null || true ;;
    openssh-server) systemctl disable ssh 2>/dev/null || true ;;
  esac
done
