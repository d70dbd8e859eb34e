"""Who signs on Azure. One way to sign in is chosen here, and each library renews its own tokens."""

import os

from pipelines.platform.errors import UsageError, keep_secret

CONNECTION_STRING = "AZURE_STORAGE_CONNECTION_STRING"

# Each option with its variables, in the spellings of Microsoft's tools and of the libraries.
_VARIABLES = {
    "account_name": "STORAGE_ACCOUNT_NAME STORAGE_ACCOUNT",
    "endpoint": "STORAGE_ENDPOINT ENDPOINT",
    "use_emulator": "STORAGE_USE_EMULATOR",
    "token": "STORAGE_TOKEN",
    "account_key": "STORAGE_ACCOUNT_KEY STORAGE_ACCESS_KEY STORAGE_MASTER_KEY STORAGE_KEY",
    "sas_key": "STORAGE_SAS_TOKEN STORAGE_SAS_KEY",
    "client_id": "STORAGE_CLIENT_ID CLIENT_ID",
    "client_secret": "STORAGE_CLIENT_SECRET CLIENT_SECRET",
    "tenant_id": "STORAGE_TENANT_ID TENANT_ID STORAGE_AUTHORITY_ID AUTHORITY_ID",
    "authority_host": "STORAGE_AUTHORITY_HOST AUTHORITY_HOST",
    "federated_token_file": "FEDERATED_TOKEN_FILE",
    "use_azure_cli": "USE_AZURE_CLI",
    "msi_endpoint": "MSI_ENDPOINT IDENTITY_ENDPOINT",
}
_IN_CONNECTION_STRING = {
    "accountname": "account_name",
    "accountkey": "account_key",
    "sharedaccesssignature": "sas_key",
    "blobendpoint": "endpoint",
    "usedevelopmentstorage": "use_emulator",
}
# The libraries read the variables too. This is their own order, so none can prefer another way.
_WAYS = (
    {"token"},
    {"account_key"},
    {"federated_token_file", "client_id", "tenant_id"},
    {"client_secret", "client_id", "tenant_id"},
    {"sas_key"},
    {"use_azure_cli"},
)
_MANAGED_IDENTITY = {"client_id", "msi_endpoint"}
_OF_ONE_ACCOUNT = {"account_key", "sas_key"}
_PLACE = {"account_name", "endpoint", "use_emulator", "authority_host"}
_SECRETS = "token", "account_key", "sas_key", "client_secret"


def options(account: str | None) -> dict[str, str]:
    """`account` is the one that the address names, if any."""
    given = _from_connection_string() | _from_variables()
    keep_secret(*map(given.get, _SECRETS))
    if "endpoint" in given:
        given["endpoint"] = given["endpoint"].rstrip("/")
    way = next((way for way in _WAYS if way <= given.keys()), _MANAGED_IDENTITY)
    if way is _MANAGED_IDENTITY and given.keys() & {"client_secret", "federated_token_file"}:
        raise UsageError("To sign in to Azure, also set AZURE_CLIENT_ID and AZURE_TENANT_ID.")
    if account:
        own = given.get("account_name", account)
        if own != account and ("endpoint" in given or way & _OF_ONE_ACCOUNT):
            raise UsageError(
                f"The address is in the storage account `{account}`, but the key or endpoint in "
                f"the AZURE_ variables is that of `{own}`. Use one account, or sign in with an "
                "identity that may use both."
            )
        given["account_name"] = account
    if not given.keys() & {"account_name", "use_emulator"}:
        raise UsageError(
            f"No Azure storage account is named. Set AZURE_STORAGE_ACCOUNT_NAME or "
            f"{CONNECTION_STRING}, or write abfss://container@account.dfs.core.windows.net/folder."
        )
    own_path = f"/{given.get('account_name')}"
    if way & _OF_ONE_ACCOUNT and (endpoint := given.get("endpoint", "")).endswith(own_path):
        # This is Azurite, which cannot start a listing at a name, as deltalake would ask it to.
        # The libraries take an emulator's address only from this variable.
        os.environ["AZURITE_BLOB_STORAGE_URL"] = endpoint.removesuffix(own_path)
        given["use_emulator"] = "true"
    return {_spelling(name): value for name, value in given.items() if name in way | _PLACE}


def _from_variables() -> dict[str, str]:
    found = {"msi_endpoint": os.environ.get("IDENTITY_ENDPOINT")}
    for option, names in _VARIABLES.items():
        values = (os.environ.get(f"AZURE_{name}") for name in names.split())
        found[option] = next(filter(None, values), found.get(option))
    return {option: v for option, v in found.items() if v and v.lower() not in ("false", "0")}


def _from_connection_string() -> dict[str, str]:
    if not (text := os.environ.get(CONNECTION_STRING)):
        return {}
    pairs = (pair.strip().partition("=") for pair in text.split(";"))
    fields = {name.lower(): value for name, _, value in pairs if value}
    found = {option: fields[f] for f, option in _IN_CONNECTION_STRING.items() if f in fields}
    if not found:
        raise UsageError(f"{CONNECTION_STRING} is not of the form AccountName=...;AccountKey=...")
    if endpoint := found.get("endpoint"):
        found.setdefault("account_name", endpoint.partition("://")[2].partition(".")[0])
    elif "account_name" in found and "endpointsuffix" in fields:
        found["endpoint"] = f"https://{found['account_name']}.blob.{fields['endpointsuffix']}"
    return found


def _spelling(option: str) -> str:
    is_general = option in ("federated_token_file", "use_azure_cli", "msi_endpoint")
    return f"azure_{option}" if is_general else f"azure_storage_{option}"
