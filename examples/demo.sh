#!/bin/sh
# Plays the whole story against a throwaway server: enrol, approve, grant, check, suspend, resume, revoke.
# It stops at the first step that ends otherwise than it should. To try an installed command, give its path.
set -eu

main=${1:-$(dirname "$0")/../dist/src/main.js}
[ -f "$main" ] || { echo "There is no $main. Run: make demo" >&2; exit 1; }
main=$(cd "$(dirname "$main")" && pwd)/$(basename "$main")

# The demo must not reach a real server, or touch real profiles.
for name in $(env | sed -n 's/^\(CERTGATE_[A-Z0-9_]*\)=.*/\1/p'); do unset "$name"; done
work=$(mktemp -d "${TMPDIR:-/tmp}/certgate-demo.XXXXXX")
export CERTGATE_HOME="$work/profiles"
server=

finish() {
  if [ -n "$server" ]; then
    kill "$server" 2>/dev/null || true
    wait "$server" || true
  fi
  cd /
  rm -rf "$work"
}
trap finish EXIT
trap 'exit 130' HUP INT PIPE TERM
cd "$work"

step() { printf '\n== %s\n' "$*"; }

# Shows a command, runs it, and holds it to the exit code given first. Its output is also left in $output.
expect() {
  wanted=$1
  shift
  printf '$ certgate %s\n' "$*"
  code=0
  output=$(node "$main" "$@" 2>&1) || code=$?
  printf '%s\n' "$output" | sed '/^Next: /d; /^      certgate /d; s/^/  /'
  [ "$code" = "$wanted" ] || { echo "The demo failed: the exit code is $code, and should be $wanted." >&2; exit 1; }
}
run() { expect 0 "$@"; }
denied() { expect 3 "$@"; }
refused() { expect 4 "$@"; }

# These lie below the range from which the kernel gives ports to outgoing connections.
read -r mtls public http <<PORTS
$(node --input-type=module -e '
  import { createServer } from "node:net";
  const ports = new Set();
  while (ports.size < 3) {
    const [port, probe] = [10000 + Math.floor(Math.random() * 22000), createServer()];
    await new Promise((next) => probe.on("error", next).listen(port, "127.0.0.1", () => probe.close(next, ports.add(port))));
  }
  console.log([...ports].join(" "));')
PORTS

step 'A server starts, and makes its database, its CA and its first admin'
set -- serve --data-dir data --mtls-port "$mtls" --public-port "$public" --http-port "$http"
printf '$ certgate %s &\n' "$*"
: >server.out
node "$main" "$@" >server.out 2>server.log &
server=$!
until grep -q 'CA fingerprint' server.out; do
  kill -0 "$server" 2>/dev/null || { cat server.log >&2; exit 1; }
  sleep 0.2
done
sed '/^$/,$d; s/^/  /' server.out
root=$(sed -n 's/.*CA fingerprint *//p' server.out)
export CERTGATE_URL="https://localhost:$mtls" CERTGATE_PUBLIC_URL="https://localhost:$public"
run profile set --ca data/ca.pem --cert data/admin.pem --key data/admin-key.pem

step 'The admin makes a volume, and an identity for the storage service that holds it'
run volume-group create lab
run volume create results --volume-group lab
run identity create nas --kind service --role storage_service --approve
run cert issue nas --out nas

step 'A machine makes a key and enrols. It trusts the server by the fingerprint of its root'
run --profile node-1 enroll node-1 --ca-fingerprint "$root"
key=$(printf '%s\n' "$output" | sed -n 's/.*--fingerprint //p')

step 'The admin sees it waiting, compares the fingerprint and approves it'
run identity list --state pending
run identity approve node-1 --fingerprint "$key"

step 'The machine collects its certificate, and is known by it'
run --profile node-1 enroll node-1 --ca-fingerprint "$root" --wait
run --profile node-1 whoami

may_write='--cert nas/cert.pem --key nas/key.pem access check --certificate profiles/node-1/cert.pem --volume results --permission write'
# shellcheck disable=SC2086
ask() { "$1" $may_write; }

step 'The storage service asks whether that certificate may write: not until an AccessPolicy says so'
ask denied
run access grant --identity node-1 --volume results --permissions read,write --expires 30d
ask run

step 'A suspension holds for the very next request, and so does its end'
run identity suspend node-1 --reason lost
ask denied
run identity resume node-1
ask run

step 'A revocation is final'
run identity revoke node-1
ask denied
refused --profile node-1 whoami

step 'Each change is in the audit log, which shows if it is tampered with'
run audit list --target identity:node-1
run audit verify

printf '\nThat is the whole story. To have a server of your own, run: make run\n'
