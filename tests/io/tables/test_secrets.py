import traceback

import pytest

from broker_plugin.errors import InputError
from broker_plugin.io.tables.inputs import blaming, without_secrets

URL = "https://me:hunter2@data.example/hats/Npix=4.parquet?token=hunter2"


@pytest.mark.parametrize("error", [FileNotFoundError(URL), ValueError(f"403, message='Forbidden', url='{URL}'")])
def test_a_remote_partition_that_fails_shows_no_password(error):
    with pytest.raises(InputError, match=r"data\.example/hats/Npix=4") as caught, blaming(without_secrets(URL)):
        raise error
    assert "hunter2" not in "".join(traceback.format_exception(caught.value))
