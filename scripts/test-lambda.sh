#!/bin/sh
# Runs the end-to-end tests a second time, with every hub behind the Lambda emulator and on SeaweedFS.
# Arguments choose tests, as for test.sh.
set -eu
cd "$(dirname "$0")/.."

# Each line is a part of the names of some tests, and why a function cannot pass them.
while read -r tests _; do
    set -- "$@" --skip "$tests"
done <<END
spine::startup::                   are about the listener, signals and secret file of cairn serve
spine::crowding::                  needs one process that has many requests in hand
a_server_tells_of_silence          needs a process that runs between requests
waiting::a_held_wait               needs a hub that holds requests
a_private_certificate_needs        needs the hub's own TLS
https_needs_a_trusted_certificate  likewise
with_its_private_authority         likewise
serve_requires_a_certificate       likewise
a_directory_that_has_gone          needs a directory
behind_a_thousand_newer_events     likewise
upgrades::in_use::                 likewise
upgrades::stored::                 likewise
fuzz::hub::                        likewise
health::every_kind::               likewise
script::one_line                   follows the hub's own address, which a function takes for HTTPS, as do these five
script::nothing_runs
script::a_secret_reaches
script::each_machine
script::windows_gets
desired_state_is_edited
python_schemathesis                sends JSON that is not UTF-8, to which the emulator itself answers 500
spine::doctor::                    start no hub, as do those below
spine::store::
spine::records::
spine::quirks::
backup::
lambda::                           are behind the emulator already
END

CAIRN_TEST_LAMBDA=1 exec scripts/test.sh "$@"
