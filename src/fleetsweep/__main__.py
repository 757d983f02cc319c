"""`python -m fleetsweep`."""

from fleetsweep.cli import script

if __name__ == "__main__":
    script()
