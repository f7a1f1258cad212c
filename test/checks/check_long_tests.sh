#!/usr/bin/env bash
# The tests that are too long for every run; test/conftest.py lists them. Options go to pytest.
exec "$(dirname "$0")/../../dev" test -m long -n 2 "$@"
