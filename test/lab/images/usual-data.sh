# Sourced by the entry points. A first start runs a temporary server, which takes seconds. For the
# settings that most tests use, that is done once, when the image is built. The arguments are the
# data directory, and the server's arguments if they have a say in what it holds.
settings_of() { env | grep -E '^(POSTGRES|MYSQL|MARIADB|MONGO_INITDB)_' | grep -v _PORT= | sort; echo "${@:2}"; }

keep_usual_data() {
  [ "$USUAL_DATA" = make ] || return 0
  cp -a "$1" /opt/usual/data
  settings_of "$@" >/opt/usual/settings
  exit
}

# Only where a test asks for it, so that the others meet the temporary server.
copy_usual_data() {
  [ "$USUAL_DATA" = copy ] && [ -z "$(ls -A "$1")" ] && [ ! -e /docker-entrypoint-initdb.d ] &&
    [ "$(settings_of "$@")" = "$(</opt/usual/settings)" ] || return 0
  cp -a /opt/usual/data/. "$1"
}
