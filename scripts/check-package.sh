#!/usr/bin/env bash
# Installs the package in each way that users do, in empty folders, and uses it from there.
set -euo pipefail
cd "$(dirname "$0")/.."
checkout=$PWD
work=$(mktemp -d)
trap 'kill $(jobs -p) 2>/dev/null || true; rm -rf "$work"' EXIT
export npm_config_audit=false npm_config_fund=false npm_config_prefer_offline=true npm_config_loglevel=error

library=jsmodbus@$(node -p "require('./package.json').devDependencies.jsmodbus")

step() { printf '\n== %s\n' "$*"; }

# The workers, a bundled driver in a process, a TypeScript driver, and each command.
use_command() {
  "$@" new blinker
  "$@" run --once blinker/board.yaml | tee tree.txt
  grep -q '1 bound' tree.txt
  "$@" crashtest blinker/driver.ts --board blinker/board.yaml
  cp "$checkout/test/package/bundled.yaml" .
  "$@" run --once bundled.yaml | tee tree.txt
  grep -q '2 devices, 2 bound' tree.txt
  echo 'alias pci:v00008086d* intel' >modules.alias
  "$@" match --aliases modules.alias pci:v00008086d00001229 | grep intel
}

use_imports() {
  cp "$checkout/test/package/consumer.ts" consumer.mts
  "$checkout/node_modules/.bin/tsc" consumer.mts --strict --module nodenext --target es2023 \
    --lib es2023,esnext.disposable --types node --typeRoots "$checkout/node_modules/@types"
  node consumer.mjs
}

# A thin driver round a published library binds from a board, and answers.
use_library() {
  cp "$checkout"/examples/libraries/modbus-tcp.ts "$checkout"/test/package/{library.yaml,instrument.mjs} .
  local -x DRIVERCORE_SOCKET=$PWD/ctl.sock
  node_modules/.bin/drivercore run library.yaml &
  node_modules/.bin/drivercore ctl --wait call meter.0 read 0 | grep 217
  kill $!
  wait $!
}

# A repository of the working tree as it is, committed or not, without anything built.
git init -q --bare "$work/repository"
snapshot=(git --git-dir="$work/repository" --work-tree=. -c user.name=check -c user.email=check@localhost)
"${snapshot[@]}" add -A
"${snapshot[@]}" commit -q -m snapshot

step 'npm pack, publint'
tarball=$work/$(npm pack --pack-destination "$work" | tail -1)
npx --no -- publint run --strict "$tarball"

step 'the tarball, in a project'
mkdir "$work/local" && cd "$work/local"
npm install --prefix . "$tarball" "$library"
if [ -e node_modules/serialport ]; then
  echo 'serialport was installed, but it is optional' >&2
  exit 1
fi
use_command npx --no -- drivercore
use_imports
use_library
npx --no -- drivercore bench lock match --duration 20 --runs 1 >/dev/null

step 'the tarball, with -g'
mkdir "$work/global" && cd "$work/global"
npm install --global --prefix "$work/prefix" "$tarball"
use_command "$work/prefix/bin/drivercore"
(cd blinker && npm install && npm run typecheck && npm test)

step 'a git URL'
mkdir "$work/git" && cd "$work/git"
npm install --prefix . "git+file://$work/repository"
use_command npx --no -- drivercore
use_imports

npm install --prefix "$work/tools" pnpm@12.30.1 @yarnpkg/cli-dist@4.18.1
PATH=$work/tools/node_modules/.bin:$PATH

step 'the tarball, with pnpm'
mkdir "$work/pnpm" && cd "$work/pnpm"
echo '{}' >package.json
pnpm add --allow-build=esbuild --store-dir "$work/pnpm-store" --reporter append-only "$tarball" "$library"
use_library

step "the tarball, with Yarn: Plug'n'Play is refused, and its advice works"
mkdir "$work/yarn" && cd "$work/yarn"
echo '{}' >package.json
YARN_NPM_REGISTRY_SERVER=$(npm config get registry)
export YARN_NPM_REGISTRY_SERVER YARN_GLOBAL_FOLDER=$work/yarn-cache
export YARN_ENABLE_TELEMETRY=0 YARN_ENABLE_IMMUTABLE_INSTALLS=0
yarn add "drivercore@file:$tarball" "$library"
cp "$checkout/test/package/bundled.yaml" .
for command in 'run --once bundled.yaml' 'crashtest drivercore/drivers/edu'; do
  (! yarn drivercore $command 2>&1) | grep 'nodeLinker: node-modules'
done
echo 'nodeLinker: node-modules' >.yarnrc.yml
yarn install
use_library

step 'the package works'
