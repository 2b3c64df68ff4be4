import importlib
import sys

NAMES = ("storage", "campaign", "check", "replay", "model", "canceller", "part_files", "iq_files")


def main():
    if unknown := set(sys.argv[1:]) - set(NAMES):
        sys.exit(f"no benchmark is called {unknown.pop()}; there are: {', '.join(NAMES)}")
    missed = 0
    for name in sys.argv[1:] or NAMES:
        for figure in importlib.import_module(f"benchmarks.{name}").run():
            print(figure, flush=True)
            missed += not figure.met
    sys.exit(1 if missed else 0)


if __name__ == "__main__":
    main()
