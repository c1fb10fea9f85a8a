#!/bin/bash
set -e
. /usr/local/bin/init-files.sh
. /usr/local/bin/usual-data.sh
[[ $1 == -* ]] && set -- mysqld "$@"
[ "$1" = mysqld ] || exec "$@"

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
  cp -a /opt/initial/. "$datadir"
  "$@" --skip-networking &
  server=$!
  until mysql -uroot -e 'DO 1' 2>/dev/null; do sleep 0.1; done
  mysql -uroot <<SQL
CREATE DATABASE $MYSQL_DATABASE;
CREATE USER root@'%' IDENTIFIED BY '$MYSQL_ROOT_PASSWORD';
GRANT ALL ON *.* TO root@'%';
ALTER USER root@localhost IDENTIFIED BY '$MYSQL_ROOT_PASSWORD';
SQL
  MYSQL_PWD=$MYSQL_ROOT_PASSWORD run_init_files mysql -uroot "$MYSQL_DATABASE"
  kill $server
  wait
  keep_usual_data "$datadir" "$@"
fi
# The official image leaves this link, which leads out of the volume.
ln -sfT "$socket" "$datadir/mysql.sock"
exec "$@"
