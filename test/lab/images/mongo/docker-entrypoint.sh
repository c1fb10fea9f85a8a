#!/bin/bash
set -e
. /usr/local/bin/init-files.sh
. /usr/local/bin/usual-data.sh
[[ $1 == -* ]] && set -- mongod "$@"
[ "$1" = mongod ] || exec "$@"

if [ "$(id -u)" = 0 ]; then
  find /data/db /data/configdb ! -user mongodb -exec chown -h mongodb {} +
  exec setpriv --reuid mongodb --regid mongodb --init-groups "$0" "$@"
fi

shell() { HOME=/tmp/first "$(command -v mongosh mongo)" --quiet "$@"; }
init_files=$(compgen -G '/docker-entrypoint-initdb.d/*' || true)

copy_usual_data /data/db
if [ ! -e /data/db/WiredTiger ] && [ -n "$MONGO_INITDB_ROOT_USERNAME$init_files" ]; then
  pidfile=/tmp/docker-entrypoint-temp-mongod.pid
  mongod --bind_ip 127.0.0.1 --pidfilepath $pidfile --fork --logpath /tmp/first.log
  [ -z "$MONGO_INITDB_ROOT_USERNAME" ] || shell admin --eval \
    "db.createUser({ user: '$MONGO_INITDB_ROOT_USERNAME', pwd: '$MONGO_INITDB_ROOT_PASSWORD', roles: ['root'] })"
  run_init_files shell "${MONGO_INITDB_DATABASE:-test}"
  mongod --shutdown
  rm -f $pidfile
  keep_usual_data /data/db
fi
[ -z "$MONGO_INITDB_ROOT_USERNAME" ] || set -- "$@" --auth
exec "$@" --bind_ip_all
