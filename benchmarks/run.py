"""Print every measured figure of docs/benchmarks.md: python benchmarks/run.py [NAME ...]."""

import subprocess
import sys
from pathlib import Path

NAMES = ("speed", "peers", "fit", "tightness", "homes", "delivery", "placebo", "saving", "calibration", "rts")
NAMES += ("environment", "comfort", "sun", "schedule", "bids", "events", "adequacy", "streaming")

if __name__ == "__main__":
    chosen = sys.argv[1:] or NAMES
    if unknown := set(chosen) - set(NAMES):
        sys.exit(f"Unknown: {', '.join(unknown)}. Choose from {', '.join(NAMES)}.")
    for name in chosen:
        print(f"\n## {name}", flush=True)
        subprocess.run([sys.executable, Path(__file__).with_name(f"{name}.py")], check=True)
