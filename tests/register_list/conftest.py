from functools import partial

import pytest

from tests.register_list.lists import Imported


@pytest.fixture
def imported(tmp_path):
    return partial(Imported, tmp_path)
