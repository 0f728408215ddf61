"""Snakemake's running commentary, with the names of fits in place of job numbers."""

import logging

_IDLE_TALK = ("Select jobs to execute", "Execute ")


class Narration(logging.Filter):
    """For Snakemake's logger. Records that it doesn't know pass as they are."""

    def __init__(self) -> None:
        super().__init__()
        self._fits: dict[object, str] = {}

    def filter(self, record: logging.LogRecord) -> bool:
        fields = vars(record)
        if "jobid" in fields and (fit := dict(fields.get("wildcards") or {}).get("fit")):
            self._fits[fields["jobid"]] = fit
        elif fields.get("event") == "job_finished" and fields.get("job_id") in self._fits:
            record.msg = f"Finished {self._fits[fields['job_id']]}"
        return record.levelno != logging.INFO or not str(record.msg).startswith(_IDLE_TALK)
