"""`jaxrcp benchmark`, with its results among those of the other benchmarks."""

import sys

import harness

from jaxrcp.cli import main

if __name__ == "__main__":
    args, others = harness.parser(__doc__).parse_known_args()
    sys.exit(main(["benchmark", "--output", str(args.out), *others]))
