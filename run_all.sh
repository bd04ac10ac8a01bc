#!/usr/bin/env bash
# ./run_all.sh [options]      set up, then regenerate the paper (the options of `dqlib replicate`)
# ./run_all.sh test           set up, then lint, check types and test (other arguments go to pytest)
# ./run_all.sh test --quick   the same in about a minute, without the notebooks and the slow tests
# ./run_all.sh docs           set up, then build the manual as a site in build/site (or --out DIR)
set -euo pipefail

# Results go where the caller stands if --out says so, and else into the checkout.
here=$(cd "$(dirname "${BASH_SOURCE[0]}")" && pwd)
venv="$here/.venv"

ready() { # Has this Python the package of this checkout, and the tools that the command needs?
  "$1" -I - "$here" "$2" >/dev/null 2>&1 <<'PYTHON'
import importlib.util, os, sys
needs = ["dqlib", "papermill"]
if sys.argv[2] == "test":
    needs += ["pytest", "xdist", "nbval", "hypothesis", "ruff", "mypy", "hatchling", "distributed"]
if sys.argv[2] == "docs":
    needs += ["sphinx", "myst_nb", "furo"]
found = [importlib.util.find_spec(name) for name in needs]
here = os.path.samefile(found[0].origin, os.path.join(sys.argv[1], "dqlib", "__init__.py"))
sys.exit(not (all(found) and (here or sys.argv[2] not in ("test", "docs"))))
PYTHON
}

set_up() {
  local stamp base="" candidate
  stamp="$here $(cat "$here/requirements.txt" "$here/pyproject.toml" | cksum)"
  if [ "$(cat "$venv/stamp" 2>/dev/null)" = "$stamp" ] && ready "$venv/bin/python" test; then
    return
  fi
  for candidate in python3 python python3.{11,12,13,14,15}; do
    if "$candidate" -c 'import sys; sys.exit(sys.version_info < (3, 11))' 2>/dev/null; then
      base=$("$candidate" -c 'import sys; print(getattr(sys, "_base_executable", sys.executable))')
      break
    fi
  done
  if [ -z "$base" ]; then
    echo "run_all.sh: Python 3.11 or newer is needed, and none is on the PATH." >&2
    exit 1
  fi
  echo "Installing the pinned packages into .venv (once; a minute or two) ..."
  "$base" -m venv --clear "$venv"
  "$venv/bin/python" -m pip install --quiet --requirement "$here/requirements.txt"
  "$venv/bin/python" -m pip install --quiet --no-deps --editable "$here"
  echo "$stamp" >"$venv/stamp"
}

python=$(command -v python || command -v python3 || true)
if [ "$python" = "$venv/bin/python" ] || ! ready "$python" "${1:-}"; then
  set_up
  python="$venv/bin/python"
fi

if [ "${1:-}" = test ]; then
  shift
  if [ "${1:-}" = --quick ]; then
    shift
    set -- -m "not slow" tests dqlib "$@"
  fi
  cd "$here"
  "$python" -m ruff check .
  "$python" -m ruff format --check .
  "$python" -m mypy
  exec "$python" -m pytest --numprocesses auto --maxprocesses 4 --dist loadscope "$@"
fi
if [ "${1:-}" = docs ]; then
  shift
  PYTHONPATH="$here${PYTHONPATH:+:$PYTHONPATH}" exec "$python" -P -m tools.website "$@"
fi
exec "$python" -m dqlib replicate --out "$(if [ "$PWD" = "$here" ]; then echo .; else echo "$here"; fi)" "$@"
