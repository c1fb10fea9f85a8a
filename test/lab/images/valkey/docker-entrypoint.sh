#!/bin/bash
set -e
[[ $1 == -* || $1 == *.conf ]] && set -- valkey-server "$@"
[ "$1" = valkey-server ] || exec "$@"
find . ! -user valkey -exec chown -h valkey {} +
# The official image is built with protected mode off.
exec setpriv --reuid valkey --regid valkey --init-groups "$@" --protected-mode no
