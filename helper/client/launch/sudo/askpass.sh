#!/bin/sh
# SUDO_ASKPASS takes a program without arguments, and the editor's Node may be Electron.
ELECTRON_RUN_AS_NODE=1 exec "$REWIND_ASKPASS_NODE" "${0%.sh}.js" "$REWIND_ASKPASS_SOCKET" "$1"
