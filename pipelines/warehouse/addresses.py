"""Which warehouse an address means, if it holds an escape such as `%20`."""

from pipelines.platform import storage
from pipelines.platform.errors import UsageError
from pipelines.warehouse.tables import FORMAT_FILE, LOG


def meant_by(location: str) -> str:
    """It is decoded, unless the first release made a warehouse there.

    That release put the logs at the decoded address, and all else at the address as written.
    """
    if not storage.is_remote(location):
        return location
    location = storage.absolute(location)
    if (decoded := storage.decoded(location)) == location:
        return location
    if not storage.exists(f"{location}/{FORMAT_FILE}"):
        return decoded
    if storage.files_under(f"{location}/deliveries/{LOG}"):
        raise UsageError(
            f"deltalake cannot read the warehouse that was copied to {location}, because it takes "
            f"that for {decoded}. Move it to a name without an escape."
        )
    return location
