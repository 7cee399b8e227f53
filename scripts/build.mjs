// Builds `dist`. On a fresh clone it installs the dependencies first, so that no script needs a step before it.
import { spawnSync } from 'node:child_process';
import {
  chmodSync,
  existsSync,
  mkdirSync,
  readdirSync,
  readFileSync,
  renameSync,
  rmSync,
  statSync,
} from 'node:fs';
import { join } from 'node:path';
import { fileURLToPath } from 'node:url';

process.chdir(fileURLToPath(new URL('..', import.meta.url)));

function run(command, args, options) {
  // Stdout belongs to the script that follows the build.
  const { status } = spawnSync(command, args, { stdio: ['ignore', 2, 2], ...options });
  if (status !== 0) process.exit(status ?? 1);
}

/** Touches only what changed, so a host or a test that is running from `dist` never misses a file. */
function update(folder, from) {
  mkdirSync(folder, { recursive: true });
  const names = new Set(readdirSync(from));
  for (const name of readdirSync(folder)) {
    if (!names.has(name)) rmSync(join(folder, name), { recursive: true, force: true });
  }
  for (const name of names) {
    const [old, fresh] = [join(folder, name), join(from, name)];
    if (statSync(fresh).isDirectory()) update(old, fresh);
    else if (!existsSync(old) || !readFileSync(old).equals(readFileSync(fresh))) renameSync(fresh, old);
  }
}

// An installed copy comes built. npm still prepares it when a project links to it.
if (!existsSync('src')) process.exit(0);

const tsc = 'node_modules/typescript/bin/tsc';
if (!existsSync(tsc)) {
  // The npm that runs this script may have been told to install globally, or nothing at all.
  const flags = ['--include=dev', '--ignore-scripts', '--global=false', '--dry-run=false'];
  run('npm', ['ci', ...flags], { shell: process.platform === 'win32' });
}
// As deep as `dist`, so that the source maps' relative paths hold there.
const draft = `dist-${process.pid}`;
process.on('exit', () => rmSync(draft, { recursive: true, force: true }));
run(process.execPath, [tsc, '--outDir', draft]);
const { joinWorkers } = await import('./join-workers.mjs');
await joinWorkers(draft);
update('dist', draft);
chmodSync('dist/src/cli/main.js', 0o755);
