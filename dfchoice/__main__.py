"""Lets `python -m dfchoice` run the command line."""

from dfchoice.cli.main import main

if __name__ == "__main__":
    main(prog_name="dfchoice")
