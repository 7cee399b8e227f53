import { execFile } from 'node:child_process';
import { mkdirSync, symlinkSync, writeFileSync } from 'node:fs';
import { delimiter, dirname, join } from 'node:path';
import { expect } from 'vitest';
import { cliFile } from './cli.ts';
import { projectPath, tempFolder } from './files.ts';

/** A user's project in which this checkout and its tools are installed, by links. */
export function linkedProject(files: Record<string, string> = {}): string {
  const folder = tempFolder({ 'package.json': '{ "type": "module" }', ...files });
  const link = (name: string, target: string) => {
    const path = join(folder, 'node_modules', name);
    mkdirSync(dirname(path), { recursive: true });
    symlinkSync(target, path);
  };
  link('drivercore', projectPath(''));
  for (const name of ['@types/node', 'jsmodbus', 'pino', 'typescript', 'vitest', '.bin/tsc', '.bin/vitest']) {
    link(name, projectPath(`node_modules/${name}`));
  }
  const command = `#!/bin/sh\nexec '${process.execPath}' '${cliFile}' "$@"\n`;
  writeFileSync(join(folder, 'node_modules/.bin/drivercore'), command, { mode: 0o755 });
  return folder;
}

/** Runs `script` as a user in `folder` would, expects success, and gives its stdout. */
export async function shell(folder: string, script: string, extra: Record<string, string> = {}) {
  // What npm and vitest tell their own children would mislead the ones started here.
  const inherited = Object.entries(process.env).filter(
    ([name]) =>
      !/^(VITEST|npm_(package|lifecycle|command|config_(local_)?prefix)|DRIVERCORE_SOCKET)/.test(name),
  );
  const env = {
    ...Object.fromEntries(inherited),
    PATH: [join(folder, 'node_modules/.bin'), dirname(process.execPath), process.env.PATH].join(delimiter),
    // So that `ctl` finds only this folder's runs.
    XDG_RUNTIME_DIR: folder,
    NO_COLOR: '1',
    ...extra,
  };
  const endJobs = `trap 'kill $(jobs -p) 2>/dev/null || true' EXIT`;
  const args = ['-e', '-c', `${endJobs}\n${script}`];
  const { code, stdout, stderr } = await new Promise<{ code: number | null; stdout: string; stderr: string }>(
    (resolve) => {
      const child = execFile('bash', args, { cwd: folder, env, timeout: 280_000 }, (_, stdout, stderr) =>
        resolve({ code: child.exitCode, stdout, stderr }),
      );
      child.stdin?.end();
    },
  );
  expect(code, `${script}\n${stdout}\n${stderr}`).toBe(0);
  return stdout;
}

export const TYPE_CHECK =
  'tsc --noEmit --ignoreConfig --strict --module nodenext --target es2023 --lib es2023,esnext.disposable ' +
  '--types node --allowImportingTsExtensions';
