"""A file that is cut short or has a byte changed is refused with a message, or gives the same links."""

from functools import partial

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import pardyn
from pardyn.io.formats import FORMATS
from tests import foreign, reference

pytestmark = pytest.mark.filterwarnings("ignore:.*has no checksum")

SHAPE = (2, 2, 2, 2)
FOREIGN = {
    "nersc of unknown byte order": partial(foreign.write_nersc, rows=2, floats="<f4", FLOATING_POINT="IEEE32"),
    "ildg of tmLQCD": partial(foreign.write_lime, floats=">f4", xlf_info="plaquette = 0"),
    "milc with a list": partial(foreign.write_milc, sites=np.arange(16)[::-1]),
}


class Sample:
    def __init__(self, path, name):
        self.path, self.lattice, array = path, pardyn.Lattice(SHAPE), reference.formula_field(SHAPE)
        if name in FOREIGN:
            FOREIGN[name](path, array)
        else:
            pardyn.write_links(path, pardyn.GaugeField.from_array(self.lattice, array), name)
        self.content, self.links, self.has_checksum = path.read_bytes(), self.read(), name != "openqcd"

    def read(self):
        return pardyn.read_links(self.path, self.lattice).local_array()

    def check(self, content):
        self.path.write_bytes(content)
        try:
            outcome = self.read()
        except pardyn.InputError as error:
            outcome = str(error)
        if isinstance(outcome, str):
            assert outcome.startswith(str(self.path))
        else:  # without a checksum, only unitarity and the plaquette limit the damage
            assert np.abs(outcome - self.links).max() <= (0 if self.has_checksum else 1e-4)

    def change(self, place, mask):
        self.check(self.content[:place] + bytes([self.content[place] ^ mask]) + self.content[place + 1 :])


@pytest.fixture(scope="module", params=[*FORMATS, *FOREIGN])
def sample(request, tmp_path_factory):
    return Sample(tmp_path_factory.mktemp("damage") / "links", request.param)


def places(sample):
    """Headers and trailers are a small part of a file, and get a share of their own."""
    last = len(sample.content) - 1
    return st.integers(0, last) | st.integers(0, 1700) | st.integers(last - 300, last)


@settings(max_examples=150)
@given(data=st.data(), mask=st.integers(1, 255))
def test_a_changed_byte(sample, data, mask):
    sample.change(data.draw(places(sample)), mask)


@given(data=st.data())
def test_cut_short(sample, data):
    sample.check(sample.content[: data.draw(places(sample))])


@pytest.mark.validate
def test_every_byte(sample):
    masks = np.random.default_rng(1).integers(1, 256, len(sample.content))
    for place, mask in enumerate(masks.tolist()):
        sample.change(place, mask)
        sample.check(sample.content[:place])
