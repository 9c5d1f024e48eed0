"""The broker's jars, resolved once into the user's cache."""

import os
import shutil
import subprocess
import sys
import tempfile
from collections.abc import Iterable
from pathlib import Path

from platformdirs import user_cache_path

VERSION = "4.4.0"

_COPY_DEPENDENCIES = "org.apache.maven.plugins:maven-dependency-plugin:3.6.1:copy-dependencies"
_POM = f"""\
<project>
  <modelVersion>4.0.0</modelVersion>
  <groupId>local</groupId><artifactId>broker</artifactId><version>1</version><packaging>pom</packaging>
  <dependencies>
    <dependency>
      <groupId>org.apache.kafka</groupId><artifactId>kafka_2.13</artifactId><version>{VERSION}</version>
    </dependency>
    <dependency><groupId>org.slf4j</groupId><artifactId>slf4j-simple</artifactId><version>1.7.36</version></dependency>
  </dependencies>
</project>
"""


class BrokerError(Exception):
    """The broker cannot be fetched or started."""


def find_program(name: str, package: str) -> str:
    path = shutil.which(name)
    if path is None:
        raise BrokerError(f"{name} is not on PATH: install {package}, or set KAFKA_BOOTSTRAP_SERVERS")
    return path


def jar_folder() -> Path:
    folder = user_cache_path("meal-dispatcher") / f"kafka-{VERSION}"
    if not folder.is_dir():
        _resolve_into(folder)
    return folder


def compile_plugins(sources: Iterable[Path], into: Path) -> None:
    """Debian's JRE has no `javac` command, but it has the compiler's module."""
    javac = [find_program("java", "Java 17 or later"), "--module", "jdk.compiler/com.sun.tools.javac.Main"]
    class_path = os.pathsep.join(map(str, jar_folder().glob("*.jar")))
    command = [*javac, "-proc:none", "-cp", class_path, "-d", str(into), *map(str, sources)]
    result = subprocess.run(command, capture_output=True, text=True, check=False)
    if result.returncode:
        raise BrokerError(
            f"the broker's plugins did not compile, which may need a JDK:\n{result.stdout}{result.stderr}"
        )


def _resolve_into(folder: Path) -> None:
    maven = find_program("mvn", "Maven")
    print(f"Fetching Apache Kafka {VERSION} with Maven, once.", file=sys.stderr)
    folder.parent.mkdir(parents=True, exist_ok=True)
    with tempfile.TemporaryDirectory(dir=folder.parent) as scratch:
        (Path(scratch) / "pom.xml").write_text(_POM)
        command = [maven, "-q", "-B", _COPY_DEPENDENCIES, "-DoutputDirectory=jars", "-DincludeScope=runtime"]
        result = subprocess.run(command, cwd=scratch, capture_output=True, text=True, check=False)
        # The folder appears whole or not at all, so of two processes that race, the loser uses the winner's.
        if result.returncode and not folder.is_dir():
            raise BrokerError(f"Maven could not fetch Kafka:\n{result.stdout}{result.stderr}")
        try:
            (Path(scratch) / "jars").rename(folder)
        except OSError:
            if not folder.is_dir():
                raise
