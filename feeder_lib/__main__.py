"""`python -m feeder_lib` is the command `feeder`."""

from feeder_lib.cli import main

if __name__ == "__main__":
    raise SystemExit(main())
