"""Logging is global, so each case runs in a process of its own."""

import json
import subprocess
import sys
from textwrap import dedent

PRELUDE = "import logging, warnings, structlog\nfrom dispatcher.log_setup import configure_logging\n"


def logged(code):
    result = subprocess.run([sys.executable, "-c", PRELUDE + dedent(code)], capture_output=True, text=True, check=True)
    assert result.stdout == ""
    return result.stderr.splitlines()


def test_off_a_terminal_every_source_gives_one_json_line():
    lines = logged("""
        configure_logging()
        configure_logging()
        structlog.get_logger().info("window_closed", assigned=3)
        logging.getLogger("library").error("lost %s", "a\\nnode")
        warnings.warn("misspelt")
    """)
    ours, library, warning = map(json.loads, lines)
    assert (ours["event"], ours["assigned"], ours["level"]) == ("window_closed", 3, "info")
    assert (library["event"], library["logger"]) == ("lost a\nnode", "library")
    assert "misspelt" in warning["event"]
    assert all(line["timestamp"].endswith("Z") for line in (ours, library, warning))


def test_debug_lines_and_the_routine_of_libraries_are_left_out():
    code = "configure_logging(); structlog.get_logger().debug('detail'); logging.getLogger('library').info('fetched')"
    assert logged(code) == []


def test_text_from_the_input_cannot_steer_a_terminal():
    (line,) = logged(r"configure_logging(as_json=False); structlog.get_logger().info('seen', zone='\x1b[2J\nforged')")
    assert r"\x1b[2J\nforged" in line


def test_a_traceback_shows_no_local_variable():
    text = "\n".join(
        logged("""
            def connect(password):
                raise OSError("refused")
            configure_logging(as_json=False)
            try:
                connect("s3" + "cret")
            except OSError:
                structlog.get_logger().exception("failed")
        """)
    )
    assert "OSError: refused" in text
    assert "s3cret" not in text
