// Builds `dist`. On a fresh clone it installs the dependencies first, so that no script needs a step before it.
import { spawnSync } from 'node:child_process';
import { chmodSync, existsSync, rmSync } from 'node:fs';
import { fileURLToPath } from 'node:url';

process.chdir(fileURLToPath(new URL('..', import.meta.url)));

function run(command, args, options) {
  // Stdout belongs to the script that follows the build.
  const { status } = spawnSync(command, args, { stdio: ['ignore', 2, 2], ...options });
  if (status !== 0) process.exit(status ?? 1);
}

const tsc = 'node_modules/typescript/bin/tsc';
if (!existsSync(tsc)) {
  run('npm', ['ci', '--include=dev', '--ignore-scripts'], { shell: process.platform === 'win32' });
}
rmSync('dist', { recursive: true, force: true });
run(process.execPath, [tsc]);
const command = 'dist/src/cli/main.js';
if (existsSync(command)) chmodSync(command, 0o755);
