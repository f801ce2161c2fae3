"""`feeder plan`: run the plan's notebook alone, and put its page and its files in place."""

import shutil
import tempfile
from datetime import datetime
from pathlib import Path

from feeder_lib.errors import InputError
from feeder_lib.report import folder, pages
from feeder_lib.report.build import Options, execute, record_of, tell, tell_kept
from feeder_lib.report.catalogue import NotebookError
from feeder_lib.report.inputs import Inputs, with_flag
from feeder_lib.report.running import Run
from feeder_lib.report.study import Study


def build_plan(study: Study, out: Path, options: Options) -> str:
    """Returns the answer in words. Until all has succeeded, `out` is not touched."""
    started = datetime.now().astimezone()
    folder.check_destination(out)
    (notebook,) = study.only
    with tempfile.TemporaryDirectory(prefix="feeder-", ignore_cleanup_errors=True) as temporary:
        scratch = Path(temporary)
        draft, inputs = scratch / "plan", Inputs(scratch / "inputs")
        run = Run(notebook, inputs.unread(notebook, study.parameters(notebook)), {})
        sums = {run: folder.checksum(notebook.path)}
        try:
            execute([run], scratch, inputs.clean, options)
        except NotebookError as error:
            if error.bad_input:
                raise InputError(with_flag(error.bad_input)) from None
            raise
        if not (answers := run.kept("recommendation")):
            raise InputError(run.left_out or f"{notebook.path} shows no answer. Use a fresh copy.")
        record = record_of(study, sums, inputs, options, started, "plan")
        draft.mkdir()
        for name, file in run.files.items():
            (draft / name).parent.mkdir(parents=True, exist_ok=True)
            shutil.copyfile(file, draft / name)
        page = pages.render(
            "plan.html",
            title=f"Switching plan for {answers[0]['network']}",
            cells=pages.page_cells(run.executed, {}, code=False),
            files=run.saved,
            record=record,
        )
        (draft / "index.html").write_text(page, "utf-8", "replace")
        (draft / "study.yaml").write_text(record["study"], "utf-8", "replace")
        aside = folder.publish(draft, out, record, inputs.files)
    for caution in answers[0]["cautions"]:
        tell(f"Check this: {caution}")
    if record["unused"]:
        tell(f"The plan does not use {', '.join(record['unused'])}.")
    tell_kept(aside)
    return str(answers[0]["text"])
