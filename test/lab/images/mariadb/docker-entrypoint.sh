#!/bin/bash
set -e
. /usr/local/bin/init-files.sh
. /usr/local/bin/usual-data.sh
[[ $1 == -* ]] && set -- mariadbd "$@"
[ "$1" = mariadbd ] || exec "$@"

# Like the official image, this runs the server's own program to check and to read its settings: at
# every start, and once more after dropping root. None of these processes is the server.
"$@" --verbose --help >/dev/null
setting() { "${@:2}" --verbose --help 2>/dev/null | awk -v name="$1" '$1 == name && /^[^ ]/ { print $2 }'; }
datadir=$(setting datadir "$@")
socket=$(setting socket "$@")

if [ "$(id -u)" = 0 ]; then
  install -d -o mysql -g mysql "${socket%/*}" "$datadir"
  find "$datadir" ! -user mysql -exec chown -h mysql: {} +
  exec setpriv --reuid mysql --regid mysql --init-groups "$0" "$@"
fi

copy_usual_data "$datadir" "$@"
if [ ! -d "$datadir/mysql" ]; then
  password=${MARIADB_ROOT_PASSWORD:-${MYSQL_ROOT_PASSWORD:-$(cat "${MARIADB_ROOT_PASSWORD_FILE:-/dev/null}")}}
  [ -z "$MARIADB_RANDOM_ROOT_PASSWORD" ] || password=$RANDOM$RANDOM$RANDOM
  cp -a /opt/initial/. "$datadir"
  "$@" --skip-networking &
  server=$!
  until mariadb -uroot -e 'DO 1' 2>/dev/null; do sleep 0.05; done
  mariadb -uroot <<SQL
CREATE DATABASE ${MARIADB_DATABASE:-app};
${MARIADB_USER:+GRANT ALL ON ${MARIADB_DATABASE:-app}.* TO '$MARIADB_USER'@'%' IDENTIFIED BY '$MARIADB_PASSWORD';}
GRANT ALL ON *.* TO root@'%' IDENTIFIED BY '$password' WITH GRANT OPTION;
DROP USER IF EXISTS root@'127.0.0.1', root@'::1';
ALTER USER root@localhost IDENTIFIED BY '$password';
SQL
  MYSQL_PWD=$password run_init_files mariadb -uroot "${MARIADB_DATABASE:-app}"
  kill $server
  wait
  keep_usual_data "$datadir" "$@"
fi
exec "$@"
