"""Train an agent: the same as `dt-gym train`."""

import sys

from dt_gym.cli import main

if __name__ == "__main__":
    main(["train", *sys.argv[1:]])
