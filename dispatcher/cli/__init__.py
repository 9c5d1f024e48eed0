"""The `dispatcher` program."""


def main() -> None:
    from dispatcher.cli import commands
    from dispatcher.cli.application import run_program

    run_program("dispatcher", "Gives food orders to drivers, live from Kafka or from recorded logs.", commands)
