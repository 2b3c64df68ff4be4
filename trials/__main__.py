import importlib
import pkgutil
import sys
import time
from pathlib import Path

_HELPERS = ("__main__", "common", "relay", "wirings")
NAMES = [one.name for one in pkgutil.iter_modules([str(Path(__file__).parent)]) if one.name not in _HELPERS]


def main():
    if unknown := set(sys.argv[1:]) - set(NAMES):
        sys.exit(f"no trial is called {unknown.pop()}; there are: {', '.join(NAMES)}")
    passed = True
    for name in sys.argv[1:] or NAMES:
        began = time.monotonic()
        ok, text = importlib.import_module(f"trials.{name}").run()
        print(f"{name}: {'passed' if ok else 'FAILED'} in {time.monotonic() - began:.0f} s\n{text}", flush=True)
        passed &= ok
    sys.exit(0 if passed else 1)


if __name__ == "__main__":
    main()
