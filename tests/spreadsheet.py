"""LibreOffice Calc, made to work out every formula of a workbook for itself."""

import re
import shutil
import subprocess
from zipfile import ZipFile

import fastexcel
import pytest


def without_results(path, target, changes=None):
    """A copy whose formulas carry no result. `changes` are values by sheet and then by cell."""
    names = fastexcel.read_excel(path).sheet_names
    parts = {f"xl/worksheets/sheet{at}.xml": name for at, name in enumerate(names, 1)}
    with ZipFile(path) as source, ZipFile(target, "w") as copy:
        for part in source.namelist():
            content = source.read(part)
            if part in parts:
                text = re.sub("</f><v>[^<]*</v>", "</f>", content.decode())
                for cell, value in (changes or {}).get(parts[part], {}).items():
                    text = _typed(text, cell, value)
                content = text.encode()
            copy.writestr(part, content)
    return target


def _typed(xml, cell, value):
    inner = (
        f' t="inlineStr"><is><t>{value}</t></is>' if isinstance(value, str) else f"><v>{value}</v>"
    )
    xml, found = re.subn(f'<c r="{cell}"[^>]*?(/>|>.*?</c>)', f'<c r="{cell}"{inner}</c>', xml)
    assert found == 1
    return xml


def recalculated(paths, folder):
    """Each workbook as LibreOffice saves it into the folder."""
    if not (program := shutil.which("soffice")):
        pytest.skip("LibreOffice is not installed (apt-get install libreoffice-calc)")
    profile = f"-env:UserInstallation={(folder / 'profile').as_uri()}"
    command = [program, profile, "--headless", "--convert-to", "xlsx", "--outdir", folder, *paths]
    subprocess.run(command, check=True, capture_output=True, timeout=300)
    return [folder / path.name for path in paths]
