# Sourced by the entry points. Runs /docker-entrypoint-initdb.d in the order of its names, against
# the temporary server. The arguments are the client to which SQL is piped or JavaScript is given.
run_init_files() {
  local file
  for file in /docker-entrypoint-initdb.d/*; do
    case $file in
      *.sh) if [ -x "$file" ]; then "$file"; else . "$file"; fi ;;
      *.sql) "$@" <"$file" ;;
      *.sql.gz) gunzip -c "$file" | "$@" ;;
      *.js) "$@" "$file" ;;
    esac
  done
}
