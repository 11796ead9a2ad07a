"""The `ansps` command."""

import signal
import sys

from . import _core


def main() -> None:
    # Python's own handler would only set a flag that the command never looks at.
    if signal.getsignal(signal.SIGINT) is signal.default_int_handler:
        signal.signal(signal.SIGINT, signal.SIG_DFL)
    sys.exit(_core.run(["ansps", *sys.argv[1:]]))


if __name__ == "__main__":
    main()
