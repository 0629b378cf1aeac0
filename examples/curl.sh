#!/bin/sh
# Estimate the frame in a JSON file: examples/curl.sh [URL [FILE]]
set -eu
url=${1:-http://127.0.0.1:8000}
file=${2:-$(dirname "$0")/request.json}

# The key goes through standard input, because other users can read a command line.
printf '%s\n' "${CHANEST_API_KEY:+Authorization: Bearer $CHANEST_API_KEY}" |
    curl --silent --show-error --fail-with-body --noproxy '*' --globoff --write-out '\n' \
        --header @- --header 'Content-Type: application/json' --data-binary "@$file" --url "${url%/}/estimate"
