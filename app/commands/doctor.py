"""`nlpsa doctor`: find devices, and check those of a bench file."""

from collections.abc import Iterator
from typing import TYPE_CHECKING, Annotated, Any

import typer

from .. import console

if TYPE_CHECKING:
    from ...acquisition.checkup import Checkup


def doctor(
    config: Annotated[
        str | None,
        typer.Option("--config", "-c", metavar="FILE", help="Bench file whose devices are to be checked."),
    ] = None,
    as_json: console.JsonOption = False,
) -> None:
    """Find devices, and check those of a bench file.

    Lists serial ports, GenTL producers and cameras. With --config it also opens that file's devices and
    looks at one frame. It never moves the piezo, and sends nothing to a port that the file does not name.
    """
    from ...acquisition.checkup import check_up

    checkup = check_up(config)
    result = _as_json(checkup)
    # A fault of the bench file comes first, since it may be the cause of the others.
    failures = sorted(filter(None, (console.explain(problem.error) for problem in checkup.problems)))
    if failures:
        result |= {"error": failures[0].message, "exit_status": failures[0].status}
    console.finish(result, [*_connected(checkup), *_bench(checkup)], as_json)
    console.warn(checkup.warnings)
    for problem in checkup.problems:
        console.say(f"Error ({problem.subject}): {problem.error}")
    if failures:
        raise typer.Exit(failures[0].status)
    if config is None:
        console.say("Next, write a bench file with `nlpsa init`, and check it with `nlpsa doctor --config`.")
    elif not checkup.warnings:
        console.say("No problems found.")


def _connected(checkup: "Checkup") -> Iterator[str]:
    yield "Serial ports:" if checkup.ports else "Serial ports: none"
    rows = [
        [
            port.name,
            port.description,
            f"serial {port.serial}" if port.serial else "",
            f"try driver: {port.driver}" if port.driver else "",
        ]
        for port in checkup.ports
    ]
    yield from (f"  {line}" for line in console.table(rows))
    yield "GenTL producers and their cameras:" if checkup.producers else "GenTL producers: none"
    for cti, cameras in checkup.producers.items():
        yield f"  {cti}"
        if not cameras:
            yield "    does not load" if cameras is None else "    no camera"
        yield from (f"    {camera}" for camera in cameras or ())


def _bench(checkup: "Checkup") -> Iterator[str]:
    from ...config.units import format_quantity

    if (picture := checkup.picture) is not None:
        camera, (rows, columns) = picture.camera, picture.camera.shape
        exposure = picture.exposure and format_quantity(float(f"{picture.exposure:.4g}"), "duration")
        yield f"Camera: {_named(camera.name, camera.serial)}"
        yield f"  {columns} x {rows} pixels" + (f", exposure {exposure}" if exposure else "")
        yield (
            f"  brightest {picture.peak:.0f} of {camera.saturation} counts, "
            f"{100 * picture.saturated_share:.3g} % of the pixels saturated"
        )
    if (shifter := checkup.shifter) is not None:
        yield f"Shifter: {_named(shifter.name, shifter.serial)}"
        yield (
            f"  at {shifter.start:.5g} {shifter.unit}, "
            f"limits {shifter.limits[0]:g} to {shifter.limits[1]:g} {shifter.unit}"
        )


def _named(name: str, serial: str) -> str:
    return f"{name} (serial {serial})" if serial else name


def _as_json(checkup: "Checkup") -> dict[str, Any]:
    picture, shifter = checkup.picture, checkup.shifter
    return {
        "ports": [
            {"port": port.name, "description": port.description, "serial": port.serial, "driver": port.driver}
            for port in checkup.ports
        ],
        "producers": list(checkup.producers),
        "cameras": [
            {"vendor": camera.vendor, "model": camera.model, "serial": camera.serial, "cti": camera.cti}
            for cameras in checkup.producers.values()
            for camera in cameras or ()
        ],
        "camera": picture
        and {
            "name": picture.camera.name,
            "serial": picture.camera.serial,
            "shape": picture.camera.shape,
            "exposure_s": picture.exposure,
            "saturation_counts": picture.camera.saturation,
            "peak_counts": picture.peak,
            "saturated_fraction": picture.saturated_share,
        },
        "shifter": shifter
        and {
            "name": shifter.name,
            "serial": shifter.serial,
            "unit": shifter.unit,
            "limits": shifter.limits,
            "start": shifter.start,
        },
        "warnings": console.warnings_json(checkup.warnings),
        "problems": [
            {"subject": problem.subject, "message": str(problem.error)} for problem in checkup.problems
        ],
    }
