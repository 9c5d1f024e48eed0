"""The `dispatcher-sim` program."""


def main() -> None:
    from dispatcher.cli.application import run_program
    from producers.cli import commands

    run_program(
        "dispatcher-sim",
        "Makes events for the dispatcher: simulated days, imported spreadsheets, played logs.",
        commands,
    )
