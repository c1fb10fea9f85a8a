#!/bin/bash
set -e
. /usr/local/bin/init-files.sh
. /usr/local/bin/usual-data.sh
[[ $1 == -* ]] && set -- postgres "$@"
[ "$1" = postgres ] || exec "$@"

if [ "$(id -u)" = 0 ]; then
  install -d -o postgres -g postgres -m 3775 /run/postgresql
  mkdir -p "$PGDATA"
  chmod 700 "$PGDATA"
  # Like the official image, this walks the whole data directory at every start.
  find "$PGDATA" ! -user postgres -exec chown -h postgres {} +
  [ -z "$POSTGRES_INITDB_WALDIR" ] || install -d -o postgres -m 700 "$POSTGRES_INITDB_WALDIR"
  exec setpriv --reuid postgres --regid postgres --init-groups "$0" "$@"
fi

copy_usual_data "$PGDATA"
if [ ! -s "$PGDATA/PG_VERSION" ]; then
  export PGUSER=${POSTGRES_USER:-postgres} PGHOST=/run/postgresql
  export PGPASSWORD=${POSTGRES_PASSWORD:-$(cat "${POSTGRES_PASSWORD_FILE:-/dev/null}")}
  if [ -z "$POSTGRES_USER$POSTGRES_INITDB_ARGS$POSTGRES_INITDB_WALDIR" ]; then
    # What initdb made when the image was built: it takes a second of every test otherwise.
    cp -a /opt/initial/. "$PGDATA"
  else
    initdb --no-sync -U "$PGUSER" --pwfile <(echo "${PGPASSWORD:-unused}") $POSTGRES_INITDB_ARGS \
      ${POSTGRES_INITDB_WALDIR:+--waldir "$POSTGRES_INITDB_WALDIR"}
  fi
  echo "host all all all ${POSTGRES_HOST_AUTH_METHOD:-scram-sha-256}" >>"$PGDATA/pg_hba.conf"
  printf "listen_addresses='*'\nunix_socket_directories='/run/postgresql'\n" >>"$PGDATA/postgresql.conf"
  pg_ctl -w -o "-c listen_addresses='' -c fsync=off" start
  psql -d postgres -qv password="${PGPASSWORD:-unused}" <<<"ALTER ROLE CURRENT_USER PASSWORD :'password'"
  database=${POSTGRES_DB:-$PGUSER}
  [ "$database" = postgres ] || createdb "$database"
  run_init_files psql -v ON_ERROR_STOP=1 -d "$database"
  pg_ctl -w -m fast stop
  keep_usual_data "$PGDATA"
fi
exec "$@"
