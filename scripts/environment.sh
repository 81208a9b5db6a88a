# shellcheck shell=bash
# Source this in bash to get a shell in which the package is built and its nodes run, on loopback only.
# It uses the ROS 2 that is sourced already, or else installs ROS 2 from wheels. Arguments name further
# requirement files, and folders of interface packages to build where ROS lacks them. All that it makes is in
# .venv, or in the folder that GNSS_INS_FUSION_ENV names.

_root=$(cd "$(dirname "${BASH_SOURCE[0]}")/.." && pwd)
_env=$(realpath -m "${GNSS_INS_FUSION_ENV:-$_root/.venv}")

_say() { echo "== $*" >&2; }

# Run a command, and show what it printed only if it fails.
_quietly() {
  "$@" >"$_env/last-step.log" 2>&1 || { tail -n 60 "$_env/last-step.log" >&2; _say "Failed: $*"; return 1; }
}

_find_python() {
  local python
  for python in python3 python3.12 python3.11 python3.13 python3.10; do
    if "$python" -c 'import sys; sys.exit(not (3, 10) <= sys.version_info[:2] <= (3, 13))' 2>/dev/null; then
      echo "$python"
      return
    fi
  done
  _say "This needs Python 3.10 to 3.13."
  return 1
}

_install_system_packages() {
  local python=$1 missing=() sudo=() name
  name=$("$python" -c 'import sys; print("python%d.%d" % sys.version_info[:2])')
  command -v g++ >/dev/null && command -v make >/dev/null || missing+=(build-essential)
  command -v cmake >/dev/null || missing+=(cmake)
  "$python" -c 'import ensurepip' 2>/dev/null || missing+=("$name-venv")
  [[ -f $("$python" -c 'import sysconfig; print(sysconfig.get_path("include"))')/Python.h ]] || missing+=("$name-dev")
  ((${#missing[@]})) || return 0
  ((EUID == 0)) || sudo=(sudo)
  _say "Installing system packages: ${missing[*]}"
  "${sudo[@]}" apt-get update -qq && "${sudo[@]}" apt-get install -y -qq -o DPkg::Lock::Timeout=600 "${missing[@]}" && return
  _say "Install these, or their like, and run this again: ${missing[*]}"
  return 1
}

# Make the virtual environment. Its file `ros` says which ROS it was made for.
_make_environment() {
  local ros=wheels python=python3 options=()
  if [[ $(command -v python3) == "$_env/bin/python3" ]]; then
    return # sourced before
  elif [[ -n ${AMENT_PREFIX_PATH:-} ]] && python3 -c 'import rclpy' 2>/dev/null; then
    ros=$(python3 -c 'import rclpy; print(rclpy.__path__[0])')
    options=(--system-site-packages)
  elif [[ $(uname -m) == x86_64 ]]; then
    python=$(_find_python) || return
  else
    _say "The ROS 2 wheels are for x86_64 only. Install ROS 2, source its setup.bash and run this again."
    return 1
  fi
  _install_system_packages "$python" || return
  if [[ -f $_env/ros ]]; then
    [[ $(<"$_env/ros") == "$ros" ]] && "$_env/bin/python3" -c '' && return
    options+=(--clear)
  fi
  "$python" -m venv "${options[@]}" "$_env" || return
  touch "$_env/COLCON_IGNORE"
  echo "$ros" >"$_env/ros"
}

_install_requirements() {
  local files=("$_root/requirements/build.txt" "$_env/package.txt") file options=() done
  for file in "$@"; do [[ -d $file ]] || files+=("$file"); done
  python3 -c 'import configparser, sys
setup = configparser.ConfigParser()
setup.read(sys.argv[1])
print(setup["options"]["install_requires"])' "$_root/setup.cfg" >"$_env/package.txt"
  if [[ $(<"$_env/ros") == wheels ]]; then
    files+=("$_root/requirements/ros-wheels.txt")
  else # its messages were compiled against its numpy
    python3 -c 'import numpy; print("numpy==" + numpy.__version__)' >>"$_env/package.txt"
  fi
  done=$_env/installed-$(cat "${files[@]}" | sha256sum | cut -c-16)
  [[ -f $done ]] && return
  _say "Installing Python packages into $_env; the first time takes a few minutes"
  for file in "${files[@]}"; do options+=(-r "$file"); done
  _quietly python3 -m pip install "${options[@]}" || return
  if [[ $(<"$_env/ros") == wheels ]]; then # they name the Python of the machine that built them
    sed -i 's#"/opt/python/[^"]*"#""#' "$_env"/share/*/cmake/*generator_pyExport.cmake
  fi
  touch "$done"
}

# Whether ROS itself has a package. One that an earlier run has built does not count.
_ros_has() {
  local prefix prefixes
  IFS=: read -ra prefixes <<<"$AMENT_PREFIX_PATH"
  for prefix in "${prefixes[@]}"; do
    [[ $prefix != "$_env/colcon"/* && -d $prefix/share/$1 ]] && return
  done
  return 1
}

# A hash of the files in these folders.
_state() { find "$@" -type f -not -name '*.pyc' -exec sha256sum {} + | sort | sha256sum | cut -c-16; }

# Build what has changed since its last build.
_build() {
  local -A states
  local paths=() path space=$_env/colcon unset_is_error=+u
  if [[ $(<"$_env/ros") == wheels ]]; then
    export AMENT_PREFIX_PATH=$_env
  fi
  states[$_root]=$(_state "$_root"/{CMakeLists.txt,package.xml,config,launch,msg,resource,srv})
  for path in "$_root/resource/tf2_msgs" "$@"; do
    if [[ -d $path ]] && ! _ros_has "$(basename "$path")"; then
      path=$(realpath "$path")
      states[$path]=$(_state "$path")
    fi
  done
  for path in "${!states[@]}"; do
    grep -qsx "${states[$path]}" "$space/built-$(basename "$path")" || paths+=("$path")
  done
  if ((${#paths[@]})); then
    _say "Building with colcon; the first time takes a few minutes"
    _quietly python3 -m colcon --log-base "$space/log" build --paths "${!states[@]}" \
      --build-base "$space/build" --install-base "$space/install" \
      --cmake-args "-DPython3_EXECUTABLE=$_env/bin/python3" -DBUILD_TESTING=OFF -DCOMPILE_FILTER=OFF \
      --no-warn-unused-cli || return
    for path in "${paths[@]}"; do echo "${states[$path]}" >"$space/built-$(basename "$path")"; done
  fi
  [[ $- == *u* ]] && unset_is_error=-u
  set +u
  # shellcheck source=/dev/null
  source "$space/install/local_setup.bash"
  set "$unset_is_error"
  # The checkout goes first, so that an edit needs no build and every process shares the compiled kernels.
  export PYTHONPATH=$_root:$PYTHONPATH
}

# For the scripts: compile the checkout's kernels, which go before those that colcon would compile.
compile_filter() {
  [[ -n ${GNSS_INS_FUSION_SKIP_COMPILE:-} ]] && return
  _say "Compiling the filter, if it has changed"
  python3 -m gnss_ins_fusion.cli compile
}

_stay_on_loopback() {
  export FASTRTPS_DEFAULT_PROFILES_FILE=$_root/config/loopback.xml
  export FASTDDS_DEFAULT_PROFILES_FILE=$_root/config/loopback.xml
  export RMW_IMPLEMENTATION=rmw_fastrtps_cpp ROS_AUTOMATIC_DISCOVERY_RANGE=SYSTEM_DEFAULT
  unset ROS_DISCOVERY_SERVER ROS_STATIC_PEERS ROS_LOCALHOST_ONLY
}

_make_environment || return
export VIRTUAL_ENV=$_env PATH=$_env/bin:$PATH
_install_requirements "$@" && _build "$@" && _stay_on_loopback
