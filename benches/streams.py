"""Continual learning: its cost, and a live daemon against its replay."""

import time

from common import Bench, Daemon, ansps, duration, row, timed


def run(bench: Bench) -> None:
    flights = bench.text("flights")
    train, replay, longer = bench.medians(
        lambda: timed(lambda: ansps("train", flights)),
        lambda: timed(lambda: ansps("replay", flights)),
        lambda: timed(lambda: ansps("replay", *[flights] * 10)),
    )
    row("Cumulative replay of flights", f"{duration(replay)}, {replay / train:.1f} times one `train`")
    row("The same, ten times as long", f"{duration(longer)}, {longer / replay:.1f} times as much")

    for window in ("all", "auto"):
        replayed = ansps("replay", flights, "--window", window)["accuracy"]
        with bench.folder() as folder, Daemon(folder, "--window", window) as daemon:
            ansps("send", flights, "--to", f"127.0.0.1:{daemon.port}", "--rate", 10_000)
            certified = timed(daemon.settle)
            live, used = (
                daemon.status()["validation"]["overall"]["accuracy"],
                daemon.metrics()["process_cpu_seconds_total"],
            )
            time.sleep(10)
            idle = (daemon.metrics()["process_cpu_seconds_total"] - used) / 10
        figures = f"accuracy {live:.2%} (replay {replayed:.2%}); certified {duration(certified)} after the end"
        row(f"Flights live at 10,000 rows a second, `--window {window}`", f"{figures}; then {idle:.1%} of a core")
