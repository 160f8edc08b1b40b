"""All that a user's program can lean on, as plain data. Run it to pin a release: it prints interface.json."""

import dataclasses
import inspect
import json

import pyro
import typer

import nlosloc
from nlosloc.commands.app import app


def _parameters(function):
    """The names that can be given by position, those that must be given, and all."""
    found = inspect.signature(function).parameters.values()
    return {
        "positional": [p.name for p in found if p.kind == p.POSITIONAL_OR_KEYWORD],
        "required": [p.name for p in found if p.default is p.empty and p.kind != p.VAR_KEYWORD],
        "names": [p.name for p in found],
    }


def _members(value):
    fields = [field.name for field in dataclasses.fields(value)] if dataclasses.is_dataclass(value) else []
    return sorted(name for name in {*fields, *dir(value)} if not name.startswith("_"))


def _sites(model):
    return sorted(pyro.poutine.trace(model).get_trace().nodes)


def offered():
    ((event, _),) = nlosloc.simulate("corridor")
    fix = nlosloc.locate(event)
    check = fix.check_sensors()
    public = {name: getattr(nlosloc, name) for name in nlosloc.__all__}
    callables = {name: value for name, value in public.items() if name not in ("InputError", "InputWarning")}
    callables |= {name: getattr(fix, name) for name in ("to_dict", "to_arviz", "plot", "check_sensors")}
    values = {"event": event, "row": event.measurements[0], "fix": fix, "region": fix.region, "mode": fix.modes[0]}
    values |= {"path": fix.sensors[0], "draws": fix.draws, "check": check, "priors": nlosloc.Priors()}
    calibration = nlosloc.calibrate([each for each, _ in nlosloc.simulate("corridor", 4)])
    callables |= {f"calibration.{name}": getattr(calibration, name) for name in ("save", "table", "to_arviz", "plot")}
    callables["loo"], values["calibration"] = fix.loo, calibration
    wall = {"type": "Feature", "geometry": {"type": "LineString", "coordinates": [[0, 500], [400, 500]]}}
    city = nlosloc.read_map({"type": "FeatureCollection", "features": [wall]})
    validation = nlosloc.validate([event], map_events=0, nuts=0)
    commands = typer.main.get_command(app).commands
    return {
        "names": list(public),
        "calls": {name: _parameters(value) for name, value in callables.items()},
        "members": {name: _members(value) for name, value in values.items()}
        | {"map": [field.name for field in dataclasses.fields(city) if field.repr]},
        "tables": {
            "calibration": list(calibration.table()),
            "calibration draws": sorted(calibration.to_arviz()["posterior"].data_vars),
            "validation": list(validation),
            "validation attrs": sorted(validation.attrs),
        },
        "flags": {name: [o for p in each.params for o in p.opts + p.secondary_opts] for name, each in commands.items()},
        "sites": {"paper": _sites(nlosloc.paper_model(event)), "scene": _sites(nlosloc.scene_model(event))},
        "diagnostics": {
            method: sorted(nlosloc.locate(event, method).diagnostics)
            for method in ("posterior", "line-of-sight", "em", "distributed-em", "quadrature", "tdoa-only")
        },
    }


if __name__ == "__main__":
    print(json.dumps(offered(), indent=1))
