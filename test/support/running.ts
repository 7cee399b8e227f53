import { spawn } from 'node:child_process';
import { EventEmitter, once } from 'node:events';
import { onTestFinished } from 'vitest';
import { cliFile, drivercore } from './cli.ts';

/** Starts the built command in `folder`, whose runs no other test's `ctl` finds. It is killed with the test. */
export function start(folder: string, args: string[], env: Record<string, string> = {}) {
  const child = spawn(process.execPath, [cliFile, ...args], {
    cwd: folder,
    env: { ...process.env, XDG_RUNTIME_DIR: folder, ...env },
  });
  const output = { stdout: '', stderr: '' };
  const changes = new EventEmitter();
  let ended = false;
  for (const name of ['stdout', 'stderr'] as const) {
    child[name].setEncoding('utf8').on('data', (text) => {
      output[name] += text;
      changes.emit('change');
    });
  }
  const exit = once(child, 'close').then(() => {
    ended = true;
    changes.emit('change');
    return child.exitCode ?? child.signalCode;
  });
  onTestFinished(() => void child.kill('SIGKILL'));

  /** Resolves when `text` has been printed `times` times, on either stream. */
  async function prints(text: string | RegExp, times = 1): Promise<void> {
    while ((output.stdout + output.stderr).split(text).length <= times) {
      if (ended) throw new Error(`it ended without printing ${text}:\n${output.stdout}${output.stderr}`);
      await once(changes, 'change');
    }
  }
  return { child, output, exit, prints };
}

/** A `drivercore run` of `folder`'s board.yaml that is up, and a `ctl` for it. */
export async function startBoard(folder: string, args: string[] = []) {
  const run = start(folder, ['run', 'board.yaml', ...args]);
  await run.prints('the board is up');
  const ctl = (...words: string[]) =>
    drivercore(['ctl', ...words], { cwd: folder, env: { XDG_RUNTIME_DIR: folder } });
  return { ...run, ctl };
}
