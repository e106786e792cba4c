# use_tool COMMAND REQUIREMENT goes to contracts/, and puts that command and forge on PATH.
# Each tool pins libraries that conflict with Peerwatt's, so it has an environment of its own.
use_tool() {
    cd "$(dirname "$0")/.."
    venv="$PWD/../.venv-$1"
    if [ ! -x "$venv/bin/$1" ]; then
        "${PYTHON:-python3}" -m venv "$venv"
        "$venv/bin/python" -m pip install --quiet "$2"
    fi
    PATH="$venv/bin:$(dirname "$(node -p 'require("./tools/forge.cjs").binary')"):$PATH"
}
