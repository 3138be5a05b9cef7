"""A simulator that is a program."""

import math
import os
import re
import shutil
import time
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path, PurePath

from dpmads_cli.blackbox import failures
from dpmads_cli.blackbox.call import Call, Outcome
from dpmads_cli.blackbox.launch import pipelines, shell
from dpmads_cli.blackbox.launch.command_line import Command, CommandLine, anchor_programs, why_not_started
from dpmads_cli.blackbox.launch.folder import PrivateFolder, find_files, read_templates
from dpmads_cli.blackbox.launch.formats import written
from dpmads_cli.blackbox.launch.locale import native
from dpmads_cli.blackbox.launch.placeholders import Placeholders, Values, values_of
from dpmads_cli.blackbox.launch.process import STOPPED, Process, describe_status
from dpmads_cli.blackbox.launch.spawn import Spawner
from dpmads_cli.blackbox.launch.supervisor import Supervisor
from dpmads_cli.blackbox.reading.shape import Reading, Shape, Unreadable, Wanted
from dpmads_cli.blackbox.reading.stream import BLOCK_BYTES, OutputReader
from dpmads_cli.blackbox.simulator import CommandOutcome, HeldCall
from dpmads_cli.errors import UsageError

_NOT_EXECUTABLE, _NOT_FOUND = 126, 127  # the shell's statuses


@dataclass(frozen=True)
class CommandSettings:
    """The config's keys of these names. `failures` is where failed calls are kept.

    `words` are the variables whose values are words.
    """

    command: Command
    directory: Path
    names: Sequence[str]
    outputs: Sequence[str] = ("objective",)
    pattern: str | None = None
    output_file: str | None = None
    templates: Mapping[str, str] = field(default_factory=dict)
    files: Sequence[str] = ()
    env: Mapping[str, str] = field(default_factory=dict)
    timeout: float | None = None
    failures: Path | None = None
    words: frozenset[int] = frozenset()


class CommandBlackbox:
    """Launches the command once for each call. Safe to call from several threads, and to send to a cluster."""

    def __init__(self, settings: CommandSettings) -> None:
        """Raises `UsageError` with every fault that shows without a call."""
        self._settings = settings
        self._pattern = re.compile(settings.pattern, re.MULTILINE) if settings.pattern else None
        self._supervisor = Supervisor()
        self._spawner: Spawner | None = None

        faults = _output_faults(settings, self._pattern)
        command = settings.command
        templates = read_templates(settings.templates, settings.directory, faults)
        words = [command] if isinstance(command, str) else command
        placeholders = Placeholders(
            settings.names, [*words, *(template.text for template in templates)], settings.words
        )
        self._private: PrivateFolder | None = None
        if settings.templates or settings.files or settings.output_file:
            # A command may name a template by its source, "input.tmpl", where dpmads writes "input".
            named = {PurePath(word).name for word in re.split(r"""[\s=<'"]+""", " ".join(words))}
            templates += [
                t._replace(name=name) for t in templates if (name := PurePath(t.source).name) in named - {t.name}
            ]
            files = find_files(settings.files, settings.directory, faults)
            self._private = PrivateFolder(templates, files, settings.output_file, placeholders)
            command = anchor_programs(command, settings.directory, self._private.provides)
        self._line = CommandLine(command, placeholders, bool(settings.templates))
        self._needs_x_file = "x_file" in placeholders.used
        self.takes = placeholders.takes
        self.variables_passed = placeholders.variables_passed
        self.formatted = list(placeholders.formatted)
        self.script, self.is_private = self._line.script, self._private is not None
        self.texts = [*words, *(template.text for template in templates)]

        all_read = len(templates) >= len(settings.templates)
        if not self.variables_passed and all_read and not placeholders.faults:
            faults.append(
                "blackbox.command: the simulator is never given the point; "
                "put {x}, {x_file} or each variable's name in braces in the command or a template"
            )
        if faults := faults + placeholders.faults:
            raise UsageError("\n".join(faults))

    def __call__(self, call: Call) -> Outcome:
        started = time.perf_counter()
        settings = self._settings
        held = call.shape if isinstance(call, HeldCall) else None
        words = [value for value in call.x if isinstance(value, str)] if settings.words else ()
        draws = int(call.draws) if "draws" in self.takes else 0
        reader = OutputReader(Wanted(settings.outputs, draws, held, words), self._pattern)
        process = Process(self._supervisor, settings.timeout, None if settings.output_file else reader.feed)
        values = values_of(call)
        values["config_dir"] = folder = str(settings.directory)
        scratch, arguments, reading = None, [], None
        try:
            try:
                if self._private or self._needs_x_file:
                    scratch = self._supervisor.new_folder()
                    folder = self._prepare(scratch, values, call)
                arguments = self._line.fill(values)
                fault = self._launch(process, self._line.to_launch(arguments, values), folder, call.seed)
                statuses, process.stderr = pipelines.take_reports(process.stderr) if process.stderr else ([], b"")
                if fault is None:
                    reading = self._read(reader, folder)
                    if statuses or process.stderr:
                        reading = self._unless_cut_short(reading, held, statuses, process.stderr)
            except Unreadable as error:
                fault, reading = str(error), None
            except OSError as error:
                fault = f"could not be {'started' if arguments else 'prepared'}: {error}"
            seconds = time.perf_counter() - started
            message = fault and self._report(call, fault, arguments, folder, process, scratch)
        finally:
            if scratch is not None:
                shutil.rmtree(scratch, ignore_errors=True)
        outcome = CommandOutcome(reading.values if reading else (), message, seconds, reading and reading.covariance)
        outcome.arguments, outcome.reading = arguments, reading
        return outcome

    def describe(self, outcome: CommandOutcome) -> tuple[str, str]:
        """A call's command as it would be typed, and where its numbers were found."""
        source = outcome.reading.source if outcome.reading else "nothing"
        return self._line.show(outcome.arguments), f"{self._settings.output_file or 'stdout'}: {source}"

    def stop(self) -> None:
        self._supervisor.stopping = True

    def close(self) -> None:
        self._supervisor.close()

    def __getstate__(self) -> dict[str, object]:
        return self.__dict__ | {"_spawner": None}  # a cluster worker has an environment of its own

    def _prepare(self, scratch: str, values: Values, call: Call) -> str:
        """Write the call's files, and return the folder to run in."""
        if self._needs_x_file:
            values["x_file"] = path = os.path.join(scratch, "dpmads-x.txt")
            Path(path).write_text(" ".join(map(written, call.x)) + "\n", encoding="utf-8")
        if self._private is None:
            return str(values["config_dir"])
        self._private.fill(Path(scratch), values)
        return scratch

    def _launch(self, process: Process, arguments: list[str], folder: str, seed: int) -> str | None:
        if self._spawner is None:
            self._spawner = Spawner(self._settings.env)
        words = shell.plain_words(arguments[0]) if self._line.is_shell else arguments
        if words is not None:
            try:
                return process.run(self._spawner, words, folder, seed)
            except OSError as error:
                if error.filename != words[0]:
                    raise
        # The shell also runs built-ins and scripts without a #! line, and gives a missing program its usual status.
        script = arguments if self._line.is_shell else ['exec "$@"', "sh", *arguments]
        return process.run(self._spawner, [shell.SHELL, "-c", *script], folder, seed)

    def _read(self, reader: OutputReader, folder: str) -> Reading:
        name = self._settings.output_file
        try:
            if name is not None:
                with open(os.path.join(folder, native(name)), "rb") as file:
                    while block := file.read(BLOCK_BYTES):
                        reader.feed(block)
            return reader.result()
        except FileNotFoundError:
            raise Unreadable(f"exited with status 0 but wrote no {name} (blackbox.output_file) in its folder") from None
        except (Unreadable, OSError) as error:
            raise Unreadable(f"exited with status 0, but its {name or 'stdout'} is unreadable: {error}") from None

    def _unless_cut_short(self, reading: Reading, held: Shape | None, piped: list[int], stderr: bytes) -> Reading:
        """A program of the command failed, and the shell went on. Some do so at every call, and mean no harm."""
        statuses = piped or ([] if "||" in self.script else pipelines.deaths(stderr))
        new = [status for status in statuses if held is None or status not in held.statuses]
        if not new or not all(map(math.isfinite, reading.values)):
            return reading
        ending = f"a program {'before a | ' if piped else ''}in the command {describe_status(new[-1])}"
        if held or (piped and new[-1] > 128):
            raise Unreadable(f"printed a number, but {ending}. If that is harmless, write it as (PROGRAM || true)")
        doubt = f"at the start point, {ending}. That is taken as its normal way to end"
        return reading._replace(shape=replace(reading.shape, statuses=tuple(new)), doubts=(*reading.doubts, doubt))

    def _report(
        self, call: Call, fault: str, arguments: list[str], folder: str, process: Process, scratch: str | None
    ) -> str:
        message = f"The simulator {fault}."
        if fault == STOPPED:
            return message
        command = self._line.show(arguments) if arguments else ""
        if process.status in (_NOT_EXECUTABLE, _NOT_FOUND) and (cause := why_not_started(command, folder)):
            message += f" {cause}"
        if command:
            place = "a private folder; it holds only blackbox.templates and blackbox.files" if self._private else folder
            message += f"\n  command: {command}\n  run in:  {place}"
        message += failures.last_lines("end of stderr", process.stderr)
        if process.status == 0 or not process.stderr:
            message += failures.last_lines("end of stdout", process.stdout)
        streams = {"stdout.txt": process.stdout, "stderr.txt": process.stderr}
        return failures.keep(self._settings.failures, call, message, streams, scratch)


def _output_faults(settings: CommandSettings, pattern: re.Pattern[str] | None) -> list[str]:
    faults = []
    if pattern is not None and pattern.groups > len(settings.outputs) and "|" not in pattern.pattern:
        faults.append(
            f"blackbox.pattern: has {pattern.groups} groups and blackbox.outputs has {len(settings.outputs)}; "
            "write a group that is not an output as (?:...)"
        )
    if settings.output_file is not None:
        path = PurePath(settings.output_file)
        if path.is_absolute() or ".." in path.parts or "{" in settings.output_file or not path.parts:
            faults.append(
                f'blackbox.output_file: "{path}" is not a plain name such as "out.txt". Each call runs in a private '
                "folder, and must write the file there"
            )
        elif path in map(PurePath, settings.templates.values()):
            faults.append(f'blackbox.output_file: "{path}" is also a template; have the simulator write another file')
    return faults
