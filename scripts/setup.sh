# Shared by the scripts: install what is missing, then put .venv on the PATH.
# Source it from the top of the clone, and call: setup EXTRAS [PROGRAM_OR_PATH:PACKAGE]...

apt_get() {
  local as_root=()
  if [ "$(id -u)" != 0 ]; then as_root=(sudo); fi
  "${as_root[@]}" env DEBIAN_FRONTEND=noninteractive apt-get -q -o DPkg::Lock::Timeout=120 "$@"
}

install_packages() {
  if ! command -v apt-get >/dev/null; then
    echo "These are missing, and this is not Debian or Ubuntu: $*" >&2
    echo "Install them as docs/install.md describes, then run this again." >&2
    exit 1
  fi
  echo "Installing with apt-get: $*"
  if [ -z "${lists_fresh:-}" ]; then apt_get update >/dev/null; lists_fresh=1; fi
  apt_get install -y --no-install-recommends "$@" >/dev/null
}

find_python() {
  local name
  for name in python3 python3.14 python3.13 python3.12 python3.11; do
    if "$name" -c 'import sys, ensurepip; sys.exit(sys.version_info < (3, 11))' 2>/dev/null; then
      echo "$name"
      return
    fi
  done
}

setup_python() {
  if ! .venv/bin/python -m pip --version >/dev/null 2>&1; then
    if [ -z "$(find_python)" ]; then install_packages python3 python3-venv ca-certificates; fi
    # Ubuntu 22.04's own Python is 3.10.
    if [ -z "$(find_python)" ]; then install_packages python3.11 python3.11-venv; fi
    echo "Creating .venv"
    "$(find_python)" -m venv --clear .venv
  fi
  export PATH="$PWD/.venv/bin:$PATH"
  local extras stamp
  extras=$1
  stamp=".venv/installed-$extras"
  if ! cmp -s pyproject.toml "$stamp"; then
    echo "Installing capstore[$extras] and its Python dependencies into .venv"
    python -m pip install -q --disable-pip-version-check -e ".[$extras]"
    cp pyproject.toml "$stamp"
  fi
}

# Prints "ready", or the newest PostgreSQL version that lacks PostGIS, or nothing.
postgres_state() {
  python -c 'from capstore.db.binaries import installations as found
print("ready" if any(x.has_postgis for x in found()) else found()[0].major if found() else "")'
}

setup_postgres() {
  if [ -z "$(postgres_state)" ]; then install_packages postgresql; fi
  local state
  state=$(postgres_state)
  if [ "$state" != ready ]; then
    install_packages "postgresql-$state-postgis-3" "postgresql-$state-postgis-3-scripts"
  fi
}

setup() {
  setup_python "$1"
  setup_postgres
  shift
  local tool sign
  for tool in "$@"; do
    sign=${tool%%:*}
    if [[ $sign == /* && -e $sign ]] || command -v "$sign" >/dev/null; then continue; fi
    install_packages "${tool##*:}"
  done
}
