/// <reference types="node" />
import { type ChildProcess, fork } from 'node:child_process';
import { once } from 'node:events';
import type { DriverOptions, Fault } from 'drivercore';
import { afterAll, expect, onTestFailed } from 'vitest';

export interface Outcome {
  /** What the call that set off the fault rejected with. */
  error?: { code: string; message: string };
  fault?: Fault;
  isolation: string;
}

function nextMessage(child: ChildProcess): Promise<unknown> {
  return new Promise((resolve, reject) => {
    const died = (code: unknown, signal: unknown) =>
      reject(new Error(`the host died: ${String(signal ?? code)}`));
    child.once('exit', died).once('message', (message) => {
      child.off('exit', died);
      resolve(message);
    });
  });
}

/** Gives a function that has the faulty driver fail in a child host, and checks what must hold after any fault. */
export function arena(execArgv: string[] = []) {
  let host: ChildProcess | undefined;
  afterAll(async () => {
    if (!host) return;
    host.disconnect();
    expect(await once(host, 'exit')).toEqual([0, null]);
  });
  return async (fault: string, at: string, options: DriverOptions): Promise<Outcome> => {
    onTestFailed(() => {
      host?.kill('SIGKILL');
      host = undefined;
    });
    if (!host) await nextMessage((host = fork(new URL('arena.mjs', import.meta.url), { execArgv })));
    host.send({ fault, at, options });
    const outcome = await nextMessage(host);
    expect(outcome).not.toHaveProperty('broken', expect.anything());
    expect(outcome).toMatchObject({ echo: 'again', state: 'running', bystander: { failures: [] } });
    expect(outcome).not.toHaveProperty('bystander.answers', 0);
    // SAFETY: it is what `play` in arena.mjs sends.
    return outcome as Outcome;
  };
}
