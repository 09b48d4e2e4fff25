"""Run all the benchmarks, or those named, and print Markdown tables."""

import argparse
import importlib

SECTIONS = ("stirring", "transport", "example2", "rivals", "coupled", "counts", "waiting", "starts")
SECTIONS += ("methods", "schemes", "convection", "coefficients", "flows", "ranks", "growth")
SECTIONS += ("memory", "check", "check_unseen", "optima", "scenarios", "geometry", "groundwater")
SECTIONS += ("spectral", "spectral_search", "spectral_growth")

parser = argparse.ArgumentParser(prog="python -m benchmarks", description=__doc__)
parser.add_argument("sections", nargs="*", metavar="SECTION", help=", ".join(SECTIONS))
chosen = parser.parse_args().sections or SECTIONS
if unknown := set(chosen) - set(SECTIONS):
    parser.error(f"unknown section {', '.join(unknown)}: choose from {', '.join(SECTIONS)}")
for section in chosen:
    print(f"\n## {section}", flush=True)
    importlib.import_module(f"benchmarks.{section}").main()
