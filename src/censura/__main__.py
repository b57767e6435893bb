"""Run the command line as ``python -m censura``."""

from censura.cli import main

if __name__ == "__main__":
    main(prog_name="censura")
