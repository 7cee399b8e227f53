import { availableParallelism } from 'node:os';
import { fileURLToPath } from 'node:url';
import { defineConfig } from 'vitest/config';

const entries = {
  'drivercore/driver': 'src/driver/index.ts',
  'drivercore/rwsem': 'src/sync/index.ts',
  'drivercore/match': 'src/match/index.ts',
  'drivercore/sim': 'src/sim/index.ts',
  'drivercore/testing': 'src/testing.ts',
  drivercore: 'src/index.ts',
};

export default defineConfig({
  resolve: {
    // The public names lead to the source, so that a test sees one copy of each class. Workers run `dist`.
    alias: Object.entries(entries).map(([name, file]) => ({
      find: new RegExp(`^${name}$`),
      replacement: fileURLToPath(new URL(file, import.meta.url)),
    })),
  },
  test: {
    include: ['test/**/*.test.ts'],
    testTimeout: 60_000,
    hookTimeout: 60_000,
    // Tests start workers of their own, but also wait a lot: two at a time pays even on two cores.
    maxWorkers: Math.max(2, Math.floor(availableParallelism() / 2)),
  },
});
