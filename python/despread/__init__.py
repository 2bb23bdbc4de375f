"""A CDMA multiuser detector and receiver that needs no noise level.

    import despread

    test = despread.generate(chips=128, users=32, ebn0_db=7, frames=100, seed=1)
    result = despread.detect(test.codes, test.signal)
    print(result.bits, result.llr)

`detect` takes frames in which all users' symbols start on the same sample. `receive` and `Receiver` take samples as a
radio records them. Keywords are the fields of the service's routes, and attributes those of their replies.

Codes have a row for each user, and signals a row for each frame. Bit 0 is the symbol +1, and an LLR is ln P(+1)/P(−1).
Bad input raises `Error`. Doubts about a result are in its `warnings`, and are also issued as `ResultWarning`.
"""

from pkgutil import extend_path

from . import _native
from ._codes import Codes, codes
from ._detect import Detection, detect
from ._errors import Error, ResultWarning
from ._read import Recording, read
from ._receive import Receiver, Reception, Transmission, receive
from ._study import Generated, Prediction, Report, generate, simulate, theory

__version__ = _native.VERSION

# gRPC's stubs for the service are the package `despread.v1`, which this one would otherwise hide.
__path__ = extend_path(__path__, __name__)

__all__ = [
    "Codes",
    "Detection",
    "Error",
    "Generated",
    "Prediction",
    "Receiver",
    "Reception",
    "Recording",
    "Report",
    "ResultWarning",
    "Transmission",
    "codes",
    "detect",
    "generate",
    "read",
    "receive",
    "simulate",
    "theory",
]
