import { availableParallelism } from 'node:os';
import { fileURLToPath } from 'node:url';
import { defaultExclude, defineConfig } from 'vitest/config';

const entries = {
  'drivercore/driver': 'src/driver/index.ts',
  'drivercore/rwsem': 'src/sync/index.ts',
  'drivercore/match': 'src/match/index.ts',
  'drivercore/sim': 'src/sim/index.ts',
  'drivercore/testing': 'src/testing.ts',
  drivercore: 'src/index.ts',
};

/** Whole files that `npm test` leaves out. In any other file, the tag `slow` does that for a test or a group. */
const slowFiles = [
  'test/**/*.slow.test.ts',
  'test/crashtest/{bundled,planted,twins}.test.ts',
  'test/hardware/qemu.test.ts',
  'test/soak/*.test.ts',
  'test/sync/torture.test.ts',
];

export default defineConfig({
  resolve: {
    // The public names lead to the source, so that a test sees one copy of each class. Workers run `dist`.
    alias: Object.entries(entries).map(([name, file]) => ({
      find: new RegExp(`^${name}$`),
      replacement: fileURLToPath(new URL(file, import.meta.url)),
    })),
  },
  test: {
    projects: [
      {
        extends: true,
        test: { name: 'quick', include: ['test/**/*.test.ts'], exclude: [...defaultExclude, ...slowFiles] },
      },
      { extends: true, test: { name: 'slow', include: slowFiles } },
    ],
    tags: [{ name: 'slow', description: 'left out of `npm test`' }],
    testTimeout: 60_000,
    hookTimeout: 60_000,
    // Tests start workers of their own, but also wait a lot: two at a time pays even on two cores.
    maxWorkers: Math.max(2, Math.floor(availableParallelism() / 2)),
  },
});
