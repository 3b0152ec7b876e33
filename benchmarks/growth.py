"""How cost grows with samples, starts, data and compartments; stiff rows; memory; and Ctrl-C."""

import signal
import subprocess
import sys
import tempfile
import time
from functools import partial
from pathlib import Path

import heyoka
import numpy as np
import tomli_w
from measure import COMMAND, HERE, duration, process, ratio_row, ratio_table, row, seconds, side_by_side, table
from solving import road_runner, samples

import epithresh as et

MODELS = HERE.parent / "tests" / "data"


def saved(folder, name, tables):
    path = folder / f"{name}.toml"
    path.write_text(tomli_w.dumps(tables))
    return path


def staged(compartments):
    """An SIR model with births and deaths, whose infection has many stages."""
    stages = [f"I{i}" for i in range(compartments - 2)]
    flows = [{"to": "S", "rate": "mu"}, {"from": "S", "to": "I0", "rate": f"beta*S*({' + '.join(stages)})"}]
    flows += [
        {"from": a, "to": b, "rate": f"gamma*{len(stages)}*{a}"}
        for a, b in zip(stages, [*stages[1:], "R"], strict=True)
    ]
    start = {"S": 0.99} | dict.fromkeys(stages, 0.01 / len(stages)) | {"R": 0}
    flows += [{"from": name, "rate": f"mu*{name}"} for name in start]
    return {
        "infected": stages,
        "compartments": start,
        "parameters": {"beta": 0.5, "gamma": 0.25, "mu": 0.001},
        "flows": flows,
    }


def with_data(folder, points):
    times = np.linspace(1, 60, points)
    truth = et.simulate(saved(folder, "sir", staged(3)), times=times).values["I0"]
    values = truth + 0.002 * np.random.default_rng(0).normal(size=points)
    data = [{"observable": "I0", "time": times.tolist(), "value": values.tolist(), "sd": 0.002}]
    fit = {"estimate": {name: {"min": 0.05, "max": 2} for name in ("beta", "gamma")}, "data": data}
    return et.load(saved(folder, f"data{points}", staged(3) | {"fit": fit}))


def tenfold(folder, india):
    ratio_table("Ten times the work")
    few, many = with_data(folder, 100), with_data(folder, 1000)
    pairs = {
        "100,000 / 10,000 samples": [partial(et.sensitivity, india, samples=n, sobol=False) for n in (100_000, 10_000)],
        "1,000 / 100 starts": [partial(et.fit, india, starts=n) for n in (1000, 100)],
        "1,000 / 100 data points": [partial(et.fit, study) for study in (many, few)],
    }
    for name, works in pairs.items():
        works[1]()
        ratio_row(name, *side_by_side(3, *works), at_most=12)


def sizes(folder):
    table(
        "Larger models, over 30 days",
        "Compartments",
        "Reading",
        "Compiling",
        "One set",
        "Each of 256 sets",
        "libRoadRunner, each",
    )
    heyoka.llvm_state.set_diskcache_enabled(False)
    betas = np.linspace(0.3, 0.7, 256)
    for count in (6, 60, 500):
        path = saved(folder, f"staged{count}", staged(count))
        reading, study = seconds(partial(et.load, path)), et.load(path)
        one = partial(et.simulate, study, times=[30], rtol=1e-9, workers=1)
        first, peer = seconds(one), road_runner(study, ["beta"], betas[None, :8], [30], 1e-9)
        assert np.allclose(peer(), one(parameters={"beta": betas[:8]}).states, rtol=1e-5, atol=0)
        single, many, theirs = map(np.array, side_by_side(3, one, partial(one, parameters={"beta": betas}), peer))
        row(str(count), *map(duration, ([reading], first - single, single, many / 256, theirs / 8)))


def stiffness(india):
    table(
        "Stiff rows: the India model with a vaccination rate of a million a year", "Work", "epithresh", "libRoadRunner"
    )
    simulate, rates = partial(et.simulate, india, times=[2023], rtol=1e-9, workers=1), np.linspace(1e6, 2e6, 50)
    ours, peer = partial(simulate, parameters={"nu1": rates}), road_runner(india, ["nu1"], rates[None], [8], 1e-9)
    assert np.allclose(ours().states, peer(), rtol=1e-6, atol=0)
    row("Each stiff set", *(duration(np.array(times) / 50) for times in side_by_side(3, ours, peer)))
    plain = samples(india)
    mixed = plain | {"nu1": np.where(np.arange(100_000) % 20_000 == 7, 1e6, plain["nu1"])}
    for name, values in (("100,000 sets, none stiff", plain), ("100,000 sets, 5 of them stiff", mixed)):
        row(name, duration(side_by_side(5, partial(simulate, parameters=values))[0]), "")


def peak_memory(*arguments):
    # A child's peak counts the memory of the process that started it, so a small one stands in between.
    watcher = (
        "import resource, subprocess, sys; subprocess.run(sys.argv[1:], check=True, capture_output=True); "
        "print(resource.getrusage(resource.RUSAGE_CHILDREN).ru_maxrss)"
    )
    began = time.perf_counter()
    kilobytes = int(process(sys.executable, "-c", watcher, *COMMAND, *arguments))
    return duration([time.perf_counter() - began]), f"{kilobytes / 1000:.0f} MB"


def stopping_time(wait, *arguments):
    listen = partial(signal.signal, signal.SIGINT, signal.default_int_handler)
    child = subprocess.Popen(
        [*COMMAND, *arguments], stdout=subprocess.DEVNULL, stderr=subprocess.DEVNULL, preexec_fn=listen
    )
    time.sleep(wait)
    assert child.poll() is None, "it had already finished"
    child.send_signal(signal.SIGINT)
    return seconds(child.wait)


def whole_commands(folder):
    table("Whole commands", "Command", "Time", "Peak memory")
    million = ("sensitivity", MODELS / "hbv.toml", "--samples", "1000000")
    row("`sensitivity` of R0, a million samples", *peak_memory(*million))
    row(
        "`sensitivity` of the endemic level, a million samples",
        *peak_memory(*million, "--output", "I", "--set", "beta=5"),
    )
    process(*COMMAND, "report", "hbv-india", "-o", folder / "report")
    row("`report hbv-india`", *peak_memory("report", "hbv-india", "-o", folder / "report"))
    large = saved(folder, "large", staged(500))
    row("`analyze`, 500 compartments", *peak_memory("analyze", large))
    runs = [
        (*million, "--output", "I"),
        ("sensitivity", large, "--output", "R", "--until", "300", "--samples", "20000"),
        ("fit", HERE / "india.toml", "--starts", "200000"),
        ("analyze", large),
    ]
    longest = max(stopping_time(wait, *arguments) for arguments in runs for wait in (3, 7))
    print(f"\nThe longest wait after Ctrl-C, over {2 * len(runs)} interruptions of long runs: {duration([longest])}.")


def main():
    india = et.load(HERE / "india.toml")
    with tempfile.TemporaryDirectory() as name:
        tenfold(Path(name), india)
        sizes(Path(name))
        stiffness(india)
        whole_commands(Path(name))
