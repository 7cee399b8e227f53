import { execFile } from 'node:child_process';
import { pathToFileURL } from 'node:url';
import { promisify } from 'node:util';
import { expect, test } from 'vitest';
import { projectPath } from '../support/files.ts';
import { workshop } from './support.ts';

const { save, examine } = workshop();

test('memory that nothing adds to measures the same each time', async () => {
  const agent = pathToFileURL(projectPath('dist/src/crashtest/agent/memory.js'));
  const script = save(
    'still.mjs',
    `import 'node:v8'; // Loading it later would leave garbage in the first reading.
    import { measure } from '${agent.href}';
    console.log(JSON.stringify(Array.from({ length: 60 }, () => measure().bytes)));`,
  );
  const { stdout } = await promisify(execFile)(process.execPath, ['--expose-gc', script]);
  const readings: number[] = JSON.parse(stdout);
  // V8 keeps more as it warms up, so it is a fall that shows a reading to have been too high.
  const falls = readings.slice(1).map((bytes, at) => readings[at] - bytes);
  expect(Math.max(...falls)).toBeLessThan(24 * 1024);
});

test('memory that is taken once while a device is idle excuses no leak in its resume', async () => {
  const file = save(
    'late-table.mjs',
    `let table, timer;
    export default { name: 'late-table', bus: 'pci', idTable: [{ vendor: 0x1af4, device: 0x7001 }],
      async resume(dev) {
        await dev.allocDma(65536);
        // Only the second of two waits with no sleep between them gets this far.
        timer = setTimeout(() => (table ??= new Uint8Array(1 << 18)), 18_000);
      },
      suspend: () => clearTimeout(timer),
      remove: () => clearTimeout(timer),
    };`,
  );
  const { findings } = await examine(file, { replay: 'cycle:0' });
  expect(findings).toMatchObject([{ kind: 'leak', file, line: 4 }]);
});

test('a replayed cycle goes on when its first probe moves the driver to a process', async () => {
  const file = save(
    'mover.mjs',
    "export default { name: 'mover', bus: 'platform', probe: () => void process.umask(0o077) };",
  );
  expect(await examine(file, { replay: 'cycle:0' })).toMatchObject({ passed: true });
});
