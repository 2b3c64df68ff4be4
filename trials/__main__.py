import importlib
import sys
import time

NAMES = ("network", "interlock", "calibration", "kills", "faults", "attenuators", "coverage", "link")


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
