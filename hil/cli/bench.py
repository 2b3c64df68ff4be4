"""`hil sim`, `off`, `doctor` and `calibrate`."""

import contextlib
import itertools
import time
from dataclasses import asdict
from datetime import UTC, datetime
from pathlib import Path
from typing import Annotated, Any

import typer

from hil.cli.common import BenchFile, Json, Set, Simulate, ask, load_bench, print_json, tell
from hil.errors import InputError, RunError


def sim(bench: BenchFile, assignments: Set = None, as_json: Json = False) -> None:
    """Serve the bench's instruments, simulated, on 127.0.0.1 until stopped."""
    from hil.bench.parts import Parts
    from hil.bench.shutdown import SignalGuard
    from hil.bench.simulate import start_simulator

    parts = Parts(load_bench(bench, assignments))
    with start_simulator(parts, own_ports=True) as simulator, contextlib.suppress(KeyboardInterrupt):
        addresses, told = simulator.addresses, 0
        with SignalGuard().installed():
            if as_json:
                radios = {name: address for name, address in addresses.items() if name in parts.radios}
                print_json(
                    radios | {"instruments": {k: v for k, v in addresses.items() if k not in parts.radios}}, None
                )
            else:
                print("SIMULATED bench. Ctrl-C stops it. To use it, give another command:")
                print(
                    " ".join(
                        f"--set {n}.{parts.bench.instruments[n].address_key}={address}"
                        for n, address in addresses.items()
                    ),
                    flush=True,
                )
            while True:
                time.sleep(0.1)
                for overload in simulator.physics.overloads[told:]:
                    told += 1
                    tell(f"OVERLOAD: {overload}")


def off(bench: BenchFile, assignments: Set = None, as_json: Json = False) -> None:
    """Stop any run, turn the transmitters off, and put every control into its safe setting."""
    from hil.bench.off import switch_off

    problems = switch_off(load_bench(bench, assignments), ask)
    if as_json:
        print_json({"safe": not any(problems.values()), "problems": {k: v for k, v in problems.items() if v}})
    else:
        print("\n".join(f"{name}: {problem or 'safe'}" for name, problem in problems.items()))
        tell("The transmitter stays powered down for other programs too; `hil doctor --bench` says how to wake it.")
    if failed := [name for name, problem in problems.items() if problem]:
        raise RunError(f"NOT CONFIRMED SAFE: {', '.join(failed)}. Switch the amplifier off, then run `hil doctor`")


def doctor(
    bench: Annotated[Path | None, typer.Option(help="The bench file. Without it, only the libraries.")] = None,
    record: Annotated[
        Path | None, typer.Option(metavar="FILE", help="Try each instrument, and save the exchanges.")
    ] = None,
    simulate: Simulate = False,
    assignments: Set = None,
    as_json: Json = False,
) -> None:
    """Check libiio, VISA and each instrument, and say how to mend what is wrong."""
    from hil.bench.doctor import check_bench, check_libraries
    from hil.bench.transcript import transcript_text
    from hil.files import refuse_existing, write_text

    if record and not bench:
        raise InputError("--record needs the instruments' addresses; give --bench")
    refuse_existing(*filter(None, [record]))
    records: dict[str, Any] | None = {} if record else None
    instruments = check_bench(load_bench(bench, assignments), simulate, ask, records) if bench else ()
    checks = []
    for check in itertools.chain(check_libraries(), instruments):
        checks.append(check)
        if not as_json:
            print(f"{'ok' if check.ok else 'PROBLEM':8}{check.name}: {check.found}", flush=True)
            for line in check.advice:
                print(f"{'':10}{line}")
    if record:
        write_text(record, transcript_text(records or {}))
        tell(f"Transcript: {record}")
    failed = [check.name for check in checks if not check.ok]
    if as_json:
        print_json({"ok": not failed, "checks": [asdict(check) | {"fix": check.advice} for check in checks]})
    if failed:
        raise RunError(f"to mend: {', '.join(failed)}")


def calibrate(
    bench: BenchFile,
    carrier: Annotated[list[str] | None, typer.Option(metavar="HZ", help="May be repeated. Default: 1.8 GHz.")] = None,
    up_to: Annotated[str, typer.Option(metavar="DBM", help="The highest P, if the budget allows it.")] = "30 dBm",
    out: Annotated[Path | None, typer.Option(metavar="FILE", help="Default: dated, beside the bench file.")] = None,
    simulate: Simulate = False,
    assignments: Set = None,
    as_json: Json = False,
) -> None:
    """Measure the transmit power, the arms and the receiver's scale. You move the sensor when asked."""
    from hil.bench.calibrate import calibrate as measure
    from hil.files import refuse_existing, write_text
    from hil.quantities import parse_quantity

    try:
        carriers_hz = [parse_quantity(text, "Hz") for text in carrier or ["1.8 GHz"]]
        up_to_dbm = parse_quantity(up_to, "dBm")
    except ValueError as error:
        raise InputError(f"--carrier or --up-to: {error}") from None
    stem = f"calibration-{datetime.now(UTC):%Y-%m-%d}"
    names = (bench.with_name(f"{stem}{f'-{n}' * (n > 1)}.json") for n in itertools.count(1))
    out = out or next(path for path in names if not path.exists())
    refuse_existing(out)
    result = measure(load_bench(bench, assignments), carriers_hz, up_to_dbm, simulate, ask)
    write_text(out, result.model_dump_json(indent=1) + "\n")
    if as_json:
        print_json({"file": out} | result.model_dump(mode="json"))
        return
    for at in result.carriers:
        top_dbm = at.transmit.settings_db[-1] + at.transmit.values_db[-1]
        found = [f"P up to {top_dbm:.1f} dBm"]
        found += [
            f"{n} arm {arm.gain_db:.2f} dB" for n, arm in zip(("receive", "harvest"), at.arms, strict=True) if arm
        ]
        if at.rx_full_scale_dbm is not None:
            found.append(f"the ADC is full at {at.rx_full_scale_dbm:.2f} dBm")
        print(f"{'SIMULATED ' * result.simulated}{at.carrier_hz / 1e6:g} MHz: {'; '.join(found)}")
    named = out.name if out.parent.resolve() == bench.parent.resolve() else out.resolve().as_posix()
    print(f'Wrote {out}. To use it, put this under [calibration] in {bench}:\n  file = "{named}"')
