#!/bin/sh
# Stands before node, docker and docker-compose on the PATH of a command that runs on a fork.
name=${0##*/}
case "$name $*" in
node*)
  # A script may have replaced NODE_OPTIONS, and with it the preload.
  case $NODE_OPTIONS in
  *redirect.js*) ;;
  *) export NODE_OPTIONS="--require \"${0%/shims/*}/redirect.js\" $NODE_OPTIONS" ;;
  esac
  ;;
docker-compose* | docker*\ compose\ *)
  # With a fork's port in a variable, Compose would make the parent anew, to publish that port.
  eval "$REWIND_UNDO"
  ;;
esac
set -f
IFS=:
for folder in $PATH; do
  case $folder in
  */shims/"$name") ;;
  *) [ -f "$folder/$name" ] && [ -x "$folder/$name" ] && exec "$folder/$name" "$@" ;;
  esac
done
echo "$name: not found" >&2
exit 127
