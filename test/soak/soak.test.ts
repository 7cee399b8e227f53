import { execFile } from 'node:child_process';
import { promisify } from 'node:util';
import { expect, test } from 'vitest';
import { projectPath, tempFolder } from '../support/files.ts';

const kills = Number(process.env.SOAK_KILLS ?? 60);
const timeout = 120_000 + kills * 1000;

test.runIf(process.platform === 'linux')(
  `${kills} kills at random moments leave nothing behind`,
  { timeout },
  async () => {
    const args = [
      '--expose-gc',
      projectPath('test/soak/host.mjs'),
      tempFolder(),
      kills,
      process.env.SOAK_SEED ?? 1,
    ];
    const { stdout } = await promisify(execFile)(process.execPath, args, { timeout });
    const report = JSON.parse(stdout);
    if (process.env.SOAK_KILLS) console.log(report);

    expect(report).toMatchObject({
      wrong: [],
      unsettled: 0,
      heldLocks: 0,
      strayReferences: 0,
      ranTwice: 0,
      workersLeft: 0,
    });
    expect(report.serving).toEqual([true, true, true]);
    expect(report.ranOnce).toBeGreaterThan(0);
    // The slack is for spare workers, which may be starting at either reading. One leak a kill is far beyond it.
    const { early, late } = report;
    expect(late.threads - early.threads).toBeLessThanOrEqual(4);
    expect(late.descriptors - early.descriptors).toBeLessThanOrEqual(20);
    expect(late.heapMb - early.heapMb).toBeLessThan(4);
    expect(late.rssMb - early.rssMb).toBeLessThan(100);
  },
);
