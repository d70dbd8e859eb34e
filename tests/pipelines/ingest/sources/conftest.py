from tests.pipelines.ingest.sources.tables import (  # noqa: F401
    in_duckdb,
    in_mariadb,
    in_postgres,
    in_postgres_by_sqlalchemy,
    in_sqlite,
    table,
)
