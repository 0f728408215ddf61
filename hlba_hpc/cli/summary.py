"""hlba summary FILE... [--json]"""

import argparse

from hlba_hpc.cli.arguments import add_replicates
from hlba_hpc.results.analysis.posterior import load_posterior
from hlba_hpc.results.analysis.summary import summarise, to_json


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add_replicates(parser)
    parser.add_argument("--json", action="store_true", help="print only JSON")


def main(options: argparse.Namespace) -> None:
    posterior = load_posterior(options.files)
    if options.json:
        print(to_json(summarise(posterior)))
    else:
        from hlba_hpc.results.report.terminal import posterior_text  # it needs pandas, and JSON doesn't

        print(posterior_text(posterior))
