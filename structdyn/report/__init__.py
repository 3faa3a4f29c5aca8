"""Reports."""

from pathlib import Path


def write_report(run: Path) -> list[Path]:
    return []


def print_summary(run: Path) -> None:
    import json

    m = json.loads((run / "metrics.json").read_text())
    print(
        {
            k: m.get(k)
            for k in ("validation_loss", "seconds", "test", "held_out", "hidden", "masses", "small_oscillations")
        }
    )
