"""A block for GNU Radio 3.10. `python -m despread.gnuradio` shows it to GNU Radio Companion."""

import shutil
import sys
import warnings
from pathlib import Path
from typing import Any

import numpy as np
import pmt
from gnuradio import gr
from numpy.typing import NDArray

from . import Error, Receiver, ResultWarning, Transmission
from ._codes import CodesLike

_PORT = pmt.intern("pdus")
_SYSTEM_PORT = pmt.intern("system")
# A radio's driver tags the first sample, and again the first after each overflow.
_TIME_TAG = pmt.intern("rx_time")


class receiver(gr.hier_block2):  # type: ignore[misc]
    """Finds the users in a complex stream, and posts their bits as PDUs, a bit to a byte.

    It takes the codes and options of `despread.Receiver`. A PDU is one piece of one user's transmission, and its
    metadata has the piece's numbers and words: `user`, `transmission`, `start`, `last` and so on.
    """

    def __init__(self, codes: CodesLike, **options: Any) -> None:
        super().__init__("despread receiver", gr.io_signature(1, 1, gr.sizeof_gr_complex), gr.io_signature(0, 0, 0))
        self.message_port_register_hier_out("pdus")
        self._outlet = _Outlet()
        self._sink = _Sink(self._outlet, codes, options)
        self.connect(self, self._sink)
        self.msg_connect(self._outlet, "pdus", self, "pdus")


class _Outlet(gr.basic_block):  # type: ignore[misc]
    """Owns the port. A block's subscribers are stopped before it is, so they would miss the sink's last pieces."""

    def __init__(self) -> None:
        super().__init__(name="despread outlet", in_sig=None, out_sig=None)
        self.message_port_register_out(_PORT)

    def start(self) -> bool:
        """Drops a `close` that came after the flowgraph was last stopped."""
        while self.nmsgs(_SYSTEM_PORT):
            self.delete_head_nowait(_SYSTEM_PORT)
        return True

    def close(self) -> None:
        self.post(_SYSTEM_PORT, pmt.cons(pmt.intern("done"), pmt.from_long(1)))


class _Sink(gr.sync_block):  # type: ignore[misc]
    def __init__(self, outlet: _Outlet, codes: CodesLike, options: dict[str, Any]) -> None:
        super().__init__(name="despread sink", in_sig=[np.complex64], out_sig=None)
        self._outlet = outlet
        self._codes = codes
        self._options = options
        self._receiver = Receiver(codes, **options)
        # The number of the first sample that the receiver took, once it has taken one.
        self._first: int | None = None

    def work(self, input_items: list[NDArray[np.complex64]], output_items: list[Any]) -> int:
        samples = input_items[0]
        offset = self.nitems_read(0)
        if self._first is None:
            self._first = offset
        tags = self.get_tags_in_window(0, 0, len(samples), _TIME_TAG)
        overflows = sorted({tag.offset - offset for tag in tags if tag.offset > self._first})
        for index, part in enumerate(np.split(samples, overflows)):
            if index > 0:
                self._post(self._receiver.skip())
            # An exception would end this block's thread, and leave the rest of the flowgraph waiting.
            self._post(self._receiver.push(_finite(part)))
        return len(samples)

    def stop(self) -> bool:
        """Posts the last pieces, and makes ready for another start."""
        if self._first is not None:
            try:
                self._post(self._receiver.finish())
            except Error as error:
                warnings.warn(ResultWarning(error.detail, error.code), stacklevel=1)
            self._receiver = Receiver(self._codes, **self._options)
            self._first = None
        self._outlet.close()
        return True

    def _post(self, pieces: list[Transmission]) -> None:
        for piece in pieces:
            metadata = {name: value for name, value in piece.items() if isinstance(value, int | float | str)}
            bits = pmt.init_u8vector(len(piece.bits), piece.bits.tolist())
            self._outlet.message_port_pub(_PORT, pmt.cons(pmt.to_pmt({"last": False} | metadata), bits))


def _finite(samples: NDArray[np.complex64]) -> NDArray[np.complex64]:
    finite = np.isfinite(samples)
    if finite.all():
        return samples
    warnings.warn(ResultWarning("some samples are not finite, and are taken as 0", "invalid_value"), stacklevel=1)
    return np.where(finite, samples, np.complex64(0))


def install(folder: Path) -> None:
    """Copies the block's description to a folder that GNU Radio Companion searches."""
    folder.mkdir(parents=True, exist_ok=True)
    print(shutil.copy(Path(__file__).with_name("despread_receiver.block.yml"), folder))


if __name__ == "__main__":
    install(Path(sys.argv[1]) if sys.argv[1:] else Path.home() / ".grc_gnuradio")
