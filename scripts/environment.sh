# Sourced by the other scripts. `use_environment EXTRAS` makes .venv, installs the package into it, and puts
# it first on the PATH. It installs again only when pyproject.toml has changed.
root=$(cd "$(dirname "${BASH_SOURCE[0]}")/.." && pwd)

use_environment() {
    local venv="$root/.venv" python="${PYTHON:-python3}"
    local stamp="$venv/installed-$1"
    if ! cmp -s "$root/pyproject.toml" "$stamp"; then
        echo "Installing patchy_mpi[$1] into $venv" >&2
        [ -x "$venv/bin/pip" ] || "$python" -m venv "$venv"
        "$venv/bin/python" -m pip install --quiet --editable "$root[$1]" >&2
        "$venv/bin/python" -m compileall -q "$root/patchy_mpi" >&2  # as an ordinary install does
        cp "$root/pyproject.toml" "$stamp"
    fi
    export PATH="$venv/bin:$PATH"
}
