# Sourced by the launchers: creates .venv, and installs the project when pyproject.toml or
# constraints.txt has changed. All output goes to standard error. Needs $root.

venv=$root/.venv

# uv leaves modules to be compiled on first use. Python must keep them, or every start is slow.
unset PYTHONDONTWRITEBYTECODE

find_python() {
    local candidate
    for candidate in ${HCEST_PYTHON:-python3 python3.13 python3.12 python3.11 python}; do
        if "$candidate" -c 'import sys; sys.exit(sys.version_info < (3, 11))' 2>/dev/null; then
            echo "$candidate"
            return
        fi
    done
    echo "hcest needs Python 3.11 or later. Install it, or name it in HCEST_PYTHON." >&2
    return 2
}

pip_install() {
    "$venv/bin/python" -m pip install --quiet --disable-pip-version-check "$@"
}

# uv installs the many tools for development several times faster than pip. It does not read pip's
# settings, such as a mirror's address, so pip takes over if it fails.
fast_install() {
    pip_install uv && "$venv/bin/uv" pip install --quiet --python "$venv/bin/python" "$@" && return
    echo "uv failed, so pip is tried instead." >&2
    pip_install "$@"
}

# ensure_installed run|cluster|dev; each includes those before it.
ensure_installed() {
    local stamp=$venv/installed-$1 target=. install=pip_install wanted python
    [ "$1" = run ] || target=".[$1]"
    [ "$1" != dev ] || install=fast_install
    wanted="$root $(cat "$root/pyproject.toml" "$root/constraints.txt" | cksum)"
    [ -f "$stamp" ] && [ "$(cat "$stamp")" = "$wanted" ] && return
    echo "Installing hcest into $venv (once; a minute or two)" >&2
    if ! "$venv/bin/python" -m pip --version >/dev/null 2>&1; then
        python=$(find_python) || exit 2
        "$python" -m venv --clear "$venv" >&2 || {
            echo "Could not create $venv. On Debian or Ubuntu, install python3-venv." >&2
            exit 2
        }
    fi
    (cd "$root" && "$install" --constraint constraints.txt --editable "$target") >&2 || {
        echo "Installing failed; pip's reason is above. Run the command again to retry." >&2
        exit 2
    }
    echo "$wanted" >"$stamp"
    echo "$wanted" >"$venv/installed-run"
    [ "$1" != dev ] || echo "$wanted" >"$venv/installed-cluster"
}
