import { spawn } from 'node:child_process';
import { once } from 'node:events';
import { closeSync, constants, existsSync, openSync } from 'node:fs';
import { join } from 'node:path';
import { createInterface } from 'node:readline';
import { expect, onTestFinished, type TestContext, test } from 'vitest';
import { cliFile, drivercore } from '../support/cli.ts';
import { tempFolder } from '../support/files.ts';
import { needsTool } from '../support/needs.ts';

const DEVICES = 300;

/** A `run` on a terminal whose output is stopped from the start, as by Ctrl-S. */
async function onStoppedTerminal(context: TestContext) {
  const folder = tempFolder({
    'a.mjs': `import { writeFileSync } from 'node:fs';
      export default { name: 'a', bus: 'platform',
        ops: { talk(dev) { dev.log('talking'); return 1; } },
        shutdown: (dev) => writeFileSync(dev.name, '') };`,
    'board.json': JSON.stringify({
      drivers: ['./a.mjs'],
      devices: Array.from({ length: DEVICES }, (_, n) => ({ bus: 'platform', name: `a.${n}` })),
    }),
  });
  const socat = spawn(needsTool(context, 'socat'), ['-d', '-d', 'pty,link=tty,echo=0', '-'], { cwd: folder });
  onTestFinished(() => void socat.kill('SIGKILL'));
  for await (const line of createInterface(socat.stderr)) if (line.includes('starting data transfer')) break;
  const terminal = openSync(join(folder, 'tty'), constants.O_RDWR | constants.O_NOCTTY);
  onTestFinished(() => closeSync(terminal));
  // Once the line after Ctrl-S can be read, the terminal has seen that too.
  socat.stdin.write('\x13\n');
  await once(spawn('head', ['-n1'], { stdio: [terminal, 'ignore', 'ignore'] }), 'exit');

  const args = [cliFile, 'run', 'board.json', '--socket', 'ctl.sock', '--shutdown-timeout', '600000'];
  const env = { ...process.env, NO_COLOR: '1' };
  const child = spawn(process.execPath, args, { cwd: folder, env, stdio: ['ignore', terminal, terminal] });
  onTestFinished(() => void child.kill('SIGKILL'));
  const talk = await drivercore(['ctl', '--socket', 'ctl.sock', '--wait', 'call', 'a.0', 'talk'], {
    cwd: folder,
  });
  expect(talk.stdout).toBe('1\n');
  return { folder, socat, child };
}

test('a stopped terminal holds up neither the board nor its end', { tags: 'slow' }, async (context) => {
  const { folder, child } = await onStoppedTerminal(context);
  child.kill('SIGTERM');
  expect(await once(child, 'exit')).toEqual([0, null]);
  expect(existsSync(join(folder, 'a.0'))).toBe(true);
});

test('a terminal that goes on gets what it missed, in whole lines', async (context) => {
  const { socat } = await onStoppedTerminal(context);
  socat.stdin.write('\x11');
  const lines: string[] = [];
  for await (const line of createInterface(socat.stdout)) {
    lines.push(line);
    if (line.endsWith('talking')) break;
  }
  expect(lines.filter((line) => /^a\.\d+ +platform +platform:a +a$/.test(line))).toHaveLength(DEVICES);
  expect(lines.at(-2)).toMatch(/^[\d:.]+ info +drivercore: the board is up/);
});

test('a terminal that has closed does not spoil the stop', async (context) => {
  const { folder, socat, child } = await onStoppedTerminal(context);
  socat.kill('SIGKILL');
  await once(socat, 'exit');
  child.kill('SIGHUP');
  const [, signal] = await once(child, 'exit');
  expect(signal).toBeNull();
  expect(existsSync(join(folder, 'a.0'))).toBe(true);
});
