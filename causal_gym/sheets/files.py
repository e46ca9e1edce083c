"""Which reader a sheet's file needs. The content decides, never the file's name."""

import io
import zipfile
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import IO

from causal_gym.errors import CausalGymError, listing
from causal_gym.formats.source import unpacker_for
from causal_gym.sheets.frames import Frame, frame_reader
from causal_gym.sheets.grids import MAX_SHEET_BYTES, Grid, blocks, too_large
from causal_gym.sheets.texts import text_grids
from causal_gym.sheets.workbooks import OLD_EXCEL, worksheets

_ZIP, _OPENING = b"PK\x03\x04", 256


class SheetFile:
    """A path that can be read several times, even if it is a pipe. `frames` are a statistical program's."""

    def __init__(self, path: Path) -> None:
        if path.is_dir():
            raise CausalGymError(f"{path} is a folder, not a sheet.")
        self.path, self._worksheets, self.frames = path, list[Grid](), list[Frame]()
        with path.open("rb") as first:
            self._piped = None if path.is_file() else b"".join(blocks(first, path))
        with self.reading():
            with self._stored() as file:
                self._opening = file.read(10)
                if self._opening.startswith(OLD_EXCEL) or (
                    self._opening.startswith(_ZIP) and self._is_workbook(file)
                ):
                    self._worksheets = worksheets(file, path)
                    return
            with self._unpacked() as file:
                reader = frame_reader(file.read(_OPENING))
            if reader:
                with self._unpacked() as file:
                    self.frames = reader(b"".join(blocks(file, path)), path)

    def grids(self, words: list[str]) -> list[Grid]:
        """The readings of a workbook or a text. `words` that it should hold help to tell its encoding."""
        return self._worksheets or text_grids(self._unpacked, self.path, words)

    @contextmanager
    def reading(self) -> Iterator[None]:
        """Around all use of the file: whatever a damaged one leads its libraries into becomes our error."""
        try:
            yield
        except CausalGymError:
            raise
        except MemoryError:
            raise CausalGymError(
                f"There is not enough memory to read {self.path}. Remove the columns that are not needed."
            ) from None
        except BaseException as error:
            # A panic in Rust is no Exception, and has no class that could be imported.
            if not isinstance(error, Exception) and type(error).__name__ != "PanicException":
                raise
            cause = "it is encrypted" if "encrypted" in str(error) else str(error)[:200].rstrip(".")
            raise CausalGymError(
                f"{self.path} is damaged, cut off, locked with a password or stored in a way that is not "
                f"read ({cause or type(error).__name__}). Open it in the program that made it, and save it "
                "as CSV."
            ) from error

    def _stored(self) -> IO[bytes]:
        return self.path.open("rb") if self._piped is None else io.BytesIO(self._piped)

    @contextmanager
    def _unpacked(self) -> Iterator[IO[bytes]]:
        with self._stored() as file:
            if self._opening.startswith(_ZIP):
                archive = zipfile.ZipFile(file)
                yield archive.open(_members(archive)[0])
            else:
                yield unpacker(file) if (unpacker := unpacker_for(self._opening)) else file

    def _is_workbook(self, file: IO[bytes]) -> bool:
        """Whether a zip file is a workbook. Otherwise it must hold one sheet."""
        archive = zipfile.ZipFile(file)
        if sum(member.file_size for member in archive.infolist()) > MAX_SHEET_BYTES:
            raise too_large(self.path)
        names = _members(archive)
        if any(name.startswith("xl/") or name == "content.xml" for name in names):
            return True
        if len(names) != 1:
            raise CausalGymError(
                f"{self.path} is no Excel workbook, and holds [{listing(names)}]. Export it as CSV."
            )
        return False


def _members(archive: zipfile.ZipFile) -> list[str]:
    return [name for name in archive.namelist() if not name.endswith("/") and not name.startswith("__MACOSX")]
