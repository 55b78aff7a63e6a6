"""The logger `tcsde`, which shows a run as its progress and a summary. Snakemake finds it by this name.

Every Snakemake in the environment imports this file, so it loads tcsde only once it is chosen.
"""

from dataclasses import dataclass, field
from logging import LogRecord

from snakemake_interface_logger_plugins.base import LogHandlerBase
from snakemake_interface_logger_plugins.settings import LogHandlerSettingsBase


@dataclass
class LogHandlerSettings(LogHandlerSettingsBase):
    show_log: bool = field(default=False, metadata={"help": "Show Snakemake's full output."})


class LogHandler(LogHandlerBase):
    writes_to_stream = writes_to_file = has_formatter = needs_rulegraph = False
    has_filter = True  # or --quiet would hide the failures

    def __post_init__(self) -> None:
        from tcsde.cli.display import Display

        common = self.common_settings
        asked = common.dryrun or common.verbose or common.printshellcmds or common.debug_dag
        self.writes_to_stream = not (asked or self.settings.show_log)  # in place of Snakemake's own logger
        self._display = Display(self.format, self.writes_to_stream, is_quiet=bool(common.quiet))

    def emit(self, record: LogRecord) -> None:
        self._display.take(record)

    def close(self) -> None:
        self._display.close()
        super().close()
