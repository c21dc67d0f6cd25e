import sys

from rbscopf.cli.main import run

if __name__ == "__main__":
    sys.exit(run())
